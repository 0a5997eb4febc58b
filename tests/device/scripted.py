"""Servers on loopback that give the answers of a script."""

import asyncio
import contextlib

JSON = b"HTTP/1.1 200 OK\r\nContent-Type: application/json\r\n"
WHOLE = JSON + b"Content-Length: 3\r\n\r\n[1]"


def answer(status, *headers, body=""):
    lines = [f"HTTP/1.1 {status} X", *headers, f"Content-Length: {len(body)}", "", body]
    return "\r\n".join(lines).encode()


@contextlib.asynccontextmanager
async def scripted(*answers, tls=None, keep=False, linger=False, step=1):
    """Give the answers in turn, `step` bytes at a time. None is no answer.

    It hangs up after each, unless told to `keep` the connection, or to `linger` as nginx does.
    """
    answers, requests = list(answers), []

    async def serve(reader, writer):
        with contextlib.closing(writer), contextlib.suppress(ConnectionError, EOFError):
            while True:
                requests.append(await reader.readuntil(b"\r\n\r\n"))
                if (answer := answers.pop(0)) is None:
                    await reader.read()
                for start in range(0, len(answer or b""), step):
                    writer.write(answer[start : start + step])
                    await writer.drain()
                    await asyncio.sleep(0)
                while linger and await reader.read(2**16):
                    pass
                if not keep:
                    break

    async with await asyncio.start_server(serve, "127.0.0.1", 0, ssl=tls) as server:
        yield f"127.0.0.1:{server.sockets[0].getsockname()[1]}", requests
