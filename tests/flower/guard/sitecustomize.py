"""On PYTHONPATH, this keeps every Python process on loopback and from installing anything.

It refuses whatever else is tried, and writes each decision to the file that GUARD_LOG names.
"""

import os
import sys


def _decide(allowed, what):
    with open(os.environ["GUARD_LOG"], "a") as log:
        log.write(f"{'allowed' if allowed else 'refused'} {what}\n")
    if not allowed:
        raise PermissionError(f"this test forbids {what}")


def _audit(event, arguments):
    if event in ("socket.connect", "socket.sendto", "socket.bind"):
        if isinstance(address := arguments[1], tuple):
            _decide(address[0] in ("127.0.0.1", "::1"), f"{event} {address[0]}")
    elif event in ("socket.getaddrinfo", "socket.gethostbyname"):
        _decide(arguments[0] in ("127.0.0.1", "::1"), f"{event} {arguments[0]}")
    elif event == "subprocess.Popen":
        words = [os.path.basename(str(it)) for it in arguments[1]]
        _decide(not {"uv", "pip"} & set(words), f"{event} {words[0]}")


if __name__ == "sitecustomize":
    sys.addaudithook(_audit)
