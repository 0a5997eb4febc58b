"""Matters of the operating system: open files, output, and how a process is told to stop."""

import contextlib
import io
import os
import signal
import sys
import threading


def raise_open_files_limit() -> int:
    """Allow this process as many open files as it may have, and return that number."""
    if sys.platform == "win32":
        return sys.maxsize
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    for wanted in (hard, 2**20, 10_240):  # macOS refuses its own unlimited hard limit
        if wanted > soft:
            with contextlib.suppress(ValueError, OSError):
                resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
                return wanted
    return soft


def write_utf8_on_windows() -> None:
    """Make redirected output what it is elsewhere. The local code page lacks most characters."""
    if sys.platform == "win32" and not os.environ.get("PYTHONIOENCODING"):
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):
                stream.reconfigure(encoding="utf-8", errors=stream.errors)


def interrupt_on_termination() -> None:
    """Treat SIGTERM and a closed terminal like Ctrl-C, so that cleaning up runs for them too."""
    for name in ("SIGTERM", "SIGHUP"):
        if (number := getattr(signal, name, None)) and signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, signal.default_int_handler)


def follow_parent() -> None:
    """Say that this process is ready, and wait for the parent's word to start.

    It then gets a SIGTERM when the pipe from the parent ends, which even a SIGKILL brings about.
    Load NumPy first, if at all: on Windows it hangs in loading while a thread reads that pipe.
    """

    def watch() -> None:
        os.read(0, 1)
        os.kill(os.getpid(), signal.SIGTERM)

    with contextlib.suppress(OSError):  # the parent has gone
        os.write(1, b"\n")
    os.read(0, 1)
    threading.Thread(target=watch, daemon=True).start()
