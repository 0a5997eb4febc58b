"""Real proxies and poolers on loopback, configured as the manual says."""

import contextlib
import os
import re
import shutil
import socket
import subprocess
import tempfile
import time
from pathlib import Path

import pytest
import sqlalchemy as sa

from tests.live import free_port
from tests.support import ROOT, need

PGBOUNCER = """
[databases]
* = host={url.host} port={upstream}
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = {port}
unix_socket_dir =
auth_type = trust
auth_file = users
{settings}
"""


@pytest.fixture(scope="session")
def manual():
    """The manual's configurations, by their language."""
    return dict(
        re.findall(r"```(\w+)\n(.*?)```", (ROOT / "docs/proxies.md").read_text(), re.DOTALL)
    )


@pytest.fixture
def daemon():
    """Start a program with a configuration, and return once it listens on a port.

    It runs in a folder of its own, and not as root, which PgBouncer refuses.
    """
    with contextlib.ExitStack() as stack:

        def start(name, *arguments, files, port):
            program = shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin")
            need(program, name)
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            for file, text in files.items():
                (folder / file).write_text(text)
            if user := "nobody" if os.getuid() == 0 else None:
                for path in (folder, *folder.iterdir()):
                    shutil.chown(path, user)
            process = subprocess.Popen([program, *arguments], cwd=folder, user=user)
            stack.enter_context(process)
            stack.callback(process.terminate)
            while process.poll() is None:
                with contextlib.suppress(ConnectionError):
                    return socket.create_connection(("127.0.0.1", port)).close()
                time.sleep(0.01)
            return pytest.fail(f"{name} did not start")

        yield start


@pytest.fixture
def pooler(daemon):
    """Start a pooler with these settings, and return each address as it leads through that."""

    def start(settings, *addresses):
        urls, port = [sa.make_url(address) for address in addresses], free_port()
        upstream = urls[0].port or 5432
        text = PGBOUNCER.format(url=urls[0], upstream=upstream, port=port, settings=settings)
        users = "".join(f'"{url.username}" "{url.password or ""}"\n' for url in urls)
        daemon("pgbouncer", "ini", files={"ini": text, "users": users}, port=port)
        return [url.set(host="127.0.0.1", port=port).render_as_string(False) for url in urls]

    return start


@pytest.fixture
def pooled(postgres, pooler, manual):
    """The address of an empty database behind the manual's pooler."""
    return pooler(manual["ini"], postgres)[0]
