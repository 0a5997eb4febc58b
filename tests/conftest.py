import collections
import contextlib
import gc
import os
import signal

import pytest
from hypothesis import HealthCheck, settings

from tbma import plugins
from tbma_server import running
from tests.live import DATABASES, Network, Processes, new_postgres
from tests.support import STOP_SIGNALS, WINDOWS, plugged_names

settings.register_profile(
    "seeded", derandomize=True, deadline=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")

# They need PostgreSQL, a browser, a proxy, containers, and git with the history.
SLOW_FIXTURES = {"postgres", "browser", "daemon", "project", "release"}
# A newer Python or library may announce a change. That fails only the gate; any other warning
# fails everywhere. Some libraries use a category of their own, so the last one goes by the text.
DEPRECATIONS = [":DeprecationWarning", ":PendingDeprecationWarning", ":FutureWarning", ".*deprecat"]


def pytest_configure(config):
    if not os.environ.get("TBMA_TEST_STRICT"):
        for deprecation in DEPRECATIONS:
            config.addinivalue_line("filterwarnings", f"default:{deprecation}")
    # Hypothesis cannot see who holds its generator once `pytest_collection` has frozen the holder.
    config.addinivalue_line("filterwarnings", "ignore:It looks like `register_random` was passed")
    if not WINDOWS:
        _let_signals_through()


def _let_signals_through():
    """Let signals reach the processes that tests start, however pytest itself was started.

    A script's `&` ignores SIGINT, and `nohup` ignores SIGHUP. A child inherits that its parent
    ignores or blocks a signal, but not a handler, so a handler that does nothing stays with us.
    """
    for number in STOP_SIGNALS:
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [number])
        if signal.getsignal(number) is signal.SIG_IGN:
            is_ctrl_c = number == signal.SIGINT
            signal.signal(number, signal.default_int_handler if is_ctrl_c else lambda *_: None)


@pytest.hookimpl(tryfirst=True)  # before -m selects
def pytest_collection_modifyitems(items):
    """Mark as slow whatever uses such a fixture, itself or through another."""
    for item in items:
        if SLOW_FIXTURES.intersection(item.fixturenames):
            item.add_marker(pytest.mark.slow)


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """Keep the garbage collector from walking all that is imported, again and again."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.enable()


def pytest_terminal_summary(terminalreporter):
    """Sum the skipped tests by their reason."""
    reasons = (report.longrepr[2] for report in terminalreporter.stats.get("skipped", []))
    for reason, count in collections.Counter(reasons).most_common():
        terminalreporter.line(f"{count} skipped: {reason.removeprefix('Skipped: ')}")


@pytest.fixture(autouse=True, scope="session")
def _no_settings_from_the_users_shell():
    with pytest.MonkeyPatch.context() as patch:
        for name in list(os.environ):
            if name.startswith("TBMA_") and not name.startswith("TBMA_TEST_"):
                patch.delenv(name)
        yield


@pytest.fixture
def postgres():
    with new_postgres() as address:
        yield address


@pytest.fixture(params=DATABASES)
def database(request, tmp_path):
    """The address of an empty database of each kind."""
    if request.param == "postgres":
        return request.getfixturevalue("postgres")
    return f"sqlite:///{tmp_path / 'tbma.db'}"


@pytest.fixture(scope="module")
def url():
    """A live server that a module's tests share."""
    with running() as address:
        yield address


@pytest.fixture
def processes():
    with Processes() as started:
        yield started


@pytest.fixture
def network(url):
    """Create a network of its own on the shared server, and return a client for it."""
    with contextlib.ExitStack() as stack:
        yield lambda **settings: stack.enter_context(Network(url, **settings))


@pytest.fixture
def unplugged():
    """Forget what the test plugs in."""
    yield
    for name in plugged_names():
        plugins.remove(name)
