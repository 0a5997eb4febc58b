"""The test suite itself, started as scripts and the gate start it."""

import os
import shlex
import signal
import subprocess
import sys

import pytest

from tests import support


@support.needs_signals
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP"])
def test_a_signal_reaches_a_child(name):
    number = getattr(signal, name)
    with subprocess.Popen(["cat"], stdin=subprocess.PIPE) as child:
        child.send_signal(number)
    assert child.returncode == -number


@pytest.mark.slow
@support.needs_signals
def test_also_in_the_background_of_a_script_that_ignores_signals():
    test = f"{__file__}::test_a_signal_reaches_a_child"
    command = shlex.join([sys.executable, "-m", "pytest", "-q", "-pno:cacheprovider", test])
    script = f"trap '' HUP TERM; {command} & wait $!"
    done = subprocess.run(["sh", "-c", script], capture_output=True, text=True)
    assert "3 passed" in done.stdout, done.stdout


@pytest.mark.parametrize(
    ("folder", "in_the_gate", "outcome"),
    [
        (None, False, pytest.skip),
        (None, True, pytest.fail),
        ("", True, pytest.skip),
        (os.devnull, False, pytest.skip),
        (os.devnull, True, pytest.fail),
    ],
)
def test_a_missing_sensor_file_is_named(monkeypatch, folder, in_the_gate, outcome):
    monkeypatch.setattr(support, "DATA", folder)
    monkeypatch.setenv("TBMA_TEST_NO_SKIPS", "1" if in_the_gate else "")
    with pytest.raises((pytest.skip.Exception, pytest.fail.Exception), match="wind") as raised:
        support.shared("data/wind.csv")
    assert raised.type is outcome.Exception


@pytest.mark.slow
@pytest.mark.parametrize(("strict", "outcome"), [("", "1 failed, 2 passed"), ("1", "3 failed")])
def test_a_deprecation_fails_only_the_gate(tmp_path, strict, outcome):
    (tmp_path / "test_it.py").write_text(
        "from warnings import warn\n"
        "def test_by_category(): warn('soon', DeprecationWarning)\n"
        "def test_by_text(): warn('This is deprecated')\n"
        "def test_any_other(): warn('overflow', RuntimeWarning)\n"
    )
    command = [sys.executable, "-m", "pytest", "-c", "pyproject.toml", "-ptests.conftest", tmp_path]
    environment = os.environ | {"TBMA_TEST_STRICT": strict}
    done = subprocess.run(
        command, cwd=support.ROOT, env=environment, capture_output=True, text=True
    )
    assert f"= {outcome}" in done.stdout
