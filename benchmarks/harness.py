"""What the benchmarks share: timing, a server on disk, and a small load generator."""

import asyncio
import contextlib
import json
import re
import tempfile
import time

import uvloop

from tbma.limits import MAX_BATCH
from tests.live import Network, Processes


def show(what, figure, beside=""):
    print(f"  {what:<58}{figure:>14}   {beside}", flush=True)


def best_seconds(*calls, repeats=7):
    """Time the calls in turn, so that a busy moment hits all alike. Return each one's best."""
    best = [float("inf")] * len(calls)
    for _ in range(repeats):
        for index, call in enumerate(calls):
            start = time.perf_counter()
            call()
            best[index] = min(best[index], time.perf_counter() - start)
    return best


@contextlib.contextmanager
def served():
    """Yield the processes and a server whose SQLite file is flushed on every commit."""
    with tempfile.TemporaryDirectory() as folder, Processes() as processes:
        server = processes.serve(f"sqlite:///{folder}/bench.db")
        server.folder = folder
        yield processes, server


@contextlib.contextmanager
def joined(server, members, **settings):
    """Yield a network with the members d0, d1 and so on."""
    with Network(server.url, devices=members, **settings) as net:
        for start in range(0, members, MAX_BATCH):
            net.join(*(f"d{n}" for n in range(start, min(members, start + MAX_BATCH))))
        yield net


def one_hot(device, bins=128):
    return {"device": f"d{device}", "symbol": [int(n == device % bins) for n in range(bins)]}


def short(device, bins=128):
    return {"device": f"d{device}", "index": device % bins}


def encode(body):
    return json.dumps(body, separators=(",", ":")).encode()


def post(net, round, body):
    """Return the bytes of a request with an encoded body."""
    head = f"POST /v1/networks/{net.name}/rounds/{round}/symbols HTTP/1.1\r\nHost: localhost\r\n"
    return f"{head}Content-Length: {len(body)}\r\n\r\n".encode() + body


def blast(conversations):
    """Play each (port, requests) on a connection of its own, and return the seconds for all."""

    async def talk(port, requests):
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        for request in requests:
            writer.write(request)
            head = await reader.readuntil(b"\r\n\r\n")
            body = await reader.readexactly(int(re.search(rb"content-length: (\d+)", head)[1]))
            assert head.startswith(b"HTTP/1.1 200"), body
        writer.close()

    async def main():
        start = time.perf_counter()
        await asyncio.gather(*(talk(*conversation) for conversation in conversations))
        return time.perf_counter() - start

    return uvloop.run(main())


def single_rate(nets, ports, count, round=0):
    """Return new one-hot reports a second over 64 connections, spread over networks and ports."""
    conversations = [(ports[lane % len(ports)], []) for lane in range(64)]
    for n in range(count):
        request = post(nets[n % 64 % len(nets)], round, encode(one_hot(n)))
        conversations[n % 64][1].append(request)
    return count / blast(conversations)
