"""A small network's slowest round beside a very large one, against its median."""

import contextlib
import itertools
import os
import resource
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from statistics import median

from benchmarks.harness import joined, show
from tbma.limits import MAX_BATCH, MAX_BODY_BYTES, MAX_PAGE
from tests.live import Network, Processes, new_postgres, peak_megabytes

MOST_BYTES, MOST_CPU_S = 6 * 2**30, 900


def cap():
    resource.setrlimit(resource.RLIMIT_AS, (MOST_BYTES, MOST_BYTES))
    resource.setrlimit(resource.RLIMIT_CPU, (MOST_CPU_S, MOST_CPU_S))


@contextlib.contextmanager
def capped_server(kind):
    with contextlib.ExitStack() as stack:
        if kind == "PostgreSQL":
            database = stack.enter_context(new_postgres())
        else:
            database = f"sqlite:///{stack.enter_context(tempfile.TemporaryDirectory())}/bench.db"
        processes = stack.enter_context(Processes())
        yield processes, processes.serve(database, preexec_fn=cap)


def beside(server, what, work):
    """Play rounds of one device without a pause, for as long as `work` takes."""
    with joined(server, 1) as small, ThreadPoolExecutor(1) as pool:
        rounds, latencies = itertools.count(), []
        small.report(next(rounds), d0=0)
        done = pool.submit(work)
        while not done.done():
            start = time.perf_counter()
            small.report(next(rounds), d0=0).raise_for_status()
            latencies.append(time.perf_counter() - start)
        done.result()
    slowest, usual = max(latencies), median(latencies)
    facts = f"{slowest * 1e3:.0f} ms; median {usual * 1e3:.1f} ms"
    show(what, f"{slowest / usual:.0f}x", f"{facts}; server {peak_megabytes(server.pid):.0f} MB")


def dead(kind, members):
    def miss_four_deadlines():
        for round in range(4):
            assert large.report(round, wait=60, d0=0).json()["state"] == "closed"

    with capped_server(kind) as (_, server), joined(server, members, deadline_s=1) as large:
        beside(server, f"{kind}: {members:,} members miss four deadlines", miss_four_deadlines)
        beside(server, f"{kind}: deleting them", lambda: (large.delete(large.url), time.sleep(5)))


def healthy(kind, members=10**6):
    def two_rounds():
        processes.device(large, "--count", members, "--batch", preexec_fn=cap)
        for _ in range(10):
            if large.get("/rounds/1", params={"wait": 60}).json().get("state") == "closed":
                break
        assert [it["reported"] for it in large.read("/rounds")["items"][:2]] == [members] * 2

    with capped_server(kind) as (processes, server), Network(server.url, devices=members) as large:
        beside(server, f"{kind}: {members:,} devices join and report twice", two_rounds)


def listing(kind, members=10**6):
    def walk():
        start, query = time.perf_counter(), {}
        for _ in range(members // MAX_PAGE):
            query = {"after": large.read("/rounds/0/devices", **query)["next_after"]}
            seconds.append(time.perf_counter() - start)
        assert query == {"after": None}

    seconds, fading = [], {"fading": "rayleigh"}
    with capped_server(kind) as (_, server), joined(server, members, channel=fading) as large:
        for start in range(0, members, MAX_BATCH):
            large.report(0, **{f"d{n}": 0 for n in range(start, start + MAX_BATCH)})
        large.closed(0)
        beside(server, f"{kind}: listing a round of {members:,} devices", walk)
    show("  its first page", f"{seconds[0]:.1f} s", f"all {len(seconds):,}: {seconds[-1]:.0f} s")


def large_bodies():
    bins = MAX_BODY_BYTES // MAX_BATCH // 2 - 20
    symbol = b"1" + b",0" * (bins - 1)
    reports = (b'{"device":"d%d","symbol":[%b]}' % (n, symbol) for n in range(MAX_BATCH))
    body = b"[%b]" % b",".join(reports)

    def post():
        for round in range(5):
            large.post(f"/rounds/{round}/symbols", content=body).raise_for_status()

    with capped_server("SQLite") as (_, server), joined(server, MAX_BATCH, bins=bins) as large:
        beside(server, "SQLite: bodies of 16 MiB", post)


def main():
    kinds = ["SQLite", "PostgreSQL"][: 1 + ("TBMA_TEST_POSTGRES" in os.environ)]
    for kind in kinds:
        dead(kind, 200_000)
        dead(kind, 10**6)
        healthy(kind)
        listing(kind)
    large_bodies()
