"""What tests of every package share."""

import contextlib
import io
import json
import logging
import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from tbma import plugins
from tbma.detectors import DETECTORS
from tbma.functions import function_names
from tbma.schemes import scheme_names
from tbma_lab._cli import main

ROOT = Path(__file__).resolve().parent.parent
DATA = os.environ.get("TBMA_TEST_DATA")
WINDOWS = sys.platform == "win32"
TBMA = [sys.executable, "-m", "tbma_lab"]
STOP_SIGNALS = [
    it for it in signal.Signals if it.name[3:] in ("INT", "TERM", "HUP", "QUIT", "BREAK")
]


def need(available, what):
    """Skip for lack of `what`, or fail where `.ci/run` has promised to provide it."""
    if not available:
        (pytest.fail if os.environ.get("TBMA_TEST_NO_SKIPS") else pytest.skip)(f"needs {what}")


def unix_only(what):
    """Return a mark that skips a test on Windows, which lacks `what`."""
    return pytest.mark.skipif(WINDOWS, reason=f"needs {what}, which Windows lacks")


needs_signals = unix_only("signals from one process to another")
needs_shell = unix_only("a POSIX shell")


def shared(relative):
    """Return the path of other people's sensor files, which are no part of the project.

    An empty `TBMA_TEST_DATA` says that this machine has none, so even `.ci/run` may skip.
    """
    wanted = f"{relative} in the folder that TBMA_TEST_DATA names"
    if DATA == "":
        pytest.skip(f"needs {wanted}")
    need(DATA and Path(DATA, relative).exists(), wanted)
    return Path(DATA, relative)


def blocks(page, language):
    """Return the code blocks in one language on a page of the manual."""
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)


def reference_values():
    """Return error probabilities and MSEs that were computed without this project's code."""
    return json.loads((ROOT / "tests/reference.json").read_text("utf-8"))


def run_tbma(*arguments, status=0, **options):
    """Run the command in a process of its own, and check its exit status."""
    command = [*TBMA, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=300, **options)
    return _checked(done, status)


def call_tbma(*arguments, status=0, cwd=".", env=None, traceback=False):
    """Like `run_tbma`, but in this process, which saves a second or two. `env` adds variables.

    It cannot show what only a process has: signals, standard input, its imports and its memory.
    `traceback` allows one, as the command prints for a user's own code.
    """
    command = ["tbma", *map(str, arguments)]
    stdout, stderr = (io.TextIOWrapper(io.BytesIO(), "utf-8") for _ in range(2))
    with pytest.MonkeyPatch.context() as patch, _restoring_the_process(), _logging_to(stderr):
        patch.chdir(cwd)
        for name, value in (env or {}).items():
            patch.setenv(name, str(value))
        patch.setattr(sys, "argv", command)
        patch.setattr(sys, "path", list(sys.path))
        patch.setattr(sys, "stdout", stdout)
        patch.setattr(sys, "stderr", stderr)
        with pytest.raises(SystemExit) as ending:
            main()
    done = subprocess.CompletedProcess(command, ending.value.code, _text(stdout), _text(stderr))
    return _checked(done, status, traceback)


def plugged_names():
    """The names of detectors, functions and schemes. `plugins.remove` spares the built-in ones."""
    return {*DETECTORS, *function_names(), *scheme_names()}


def _checked(done, status, traceback=False):
    assert done.returncode == status, done.stderr
    assert traceback or "Traceback" not in done.stderr
    return done


def _text(stream):
    stream.seek(0)
    return stream.read()


@contextlib.contextmanager
def _restoring_the_process():
    """Undo what a command does to signals and to the plug-ins."""
    handlers = {number: signal.getsignal(number) for number in STOP_SIGNALS}
    names = plugged_names()
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for name in plugged_names() - names:
            plugins.remove(name)


@contextlib.contextmanager
def _logging_to(stream):
    """Stand in for the command's handler, which it does not add beside pytest's."""
    loggers = [logging.getLogger(name) for name in ("tbma_device", "tbma_lab", "tbma_server")]
    levels = {logger: logger.level for logger in loggers}
    handler = logging.StreamHandler(stream)
    logging.root.addHandler(handler)
    try:
        yield
    finally:
        logging.root.removeHandler(handler)
        for logger, level in levels.items():
            logger.setLevel(level)
