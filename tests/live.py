"""Real servers, processes and databases for tests."""

import contextlib
import itertools
import os
import re
import secrets
import socket
import subprocess
from pathlib import Path

import httpx
import pytest
import sqlalchemy as sa

from tests.support import TBMA, need

DATABASES = ["sqlite", pytest.param("postgres", marks=pytest.mark.slow)]

_names = (f"n{number}" for number in itertools.count())


def administer_postgres(*statements):
    address = os.environ.get("TBMA_TEST_POSTGRES")
    need(address, "TBMA_TEST_POSTGRES, the URL of a PostgreSQL where tests may create databases")
    url = sa.make_url(address)
    engine = sa.create_engine(
        url.set(drivername="postgresql+psycopg"),
        isolation_level="AUTOCOMMIT",
        poolclass=sa.NullPool,
    )
    with engine.connect() as connection:
        for statement in statements:
            connection.exec_driver_sql(statement)
    return url


@contextlib.contextmanager
def new_postgres(options=""):
    name = f"tbma_test_{secrets.token_hex(6)}"
    url = administer_postgres(f"CREATE DATABASE {name} {options}")
    try:
        yield url.set(database=name).render_as_string(hide_password=False)
    finally:
        administer_postgres(f"DROP DATABASE {name} WITH (FORCE)")


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def read_until(stream, pattern):
    """Return the match in the first line that has one."""
    seen = []
    for line in stream:
        seen.append(line)
        if match := re.search(pattern, line):
            return match
    raise AssertionError(f"{pattern!r} never came in: {''.join(seen)}")


def peak_megabytes(pid):
    status = Path(f"/proc/{pid}/status")
    need(status.exists(), "Linux's /proc")
    return int(re.search(r"VmHWM:\s+(\d+)", status.read_text())[1]) * 1024 / 1e6


class Processes(contextlib.ExitStack):
    """Starts `tbma` commands, and kills those that are left at the end."""

    def start(self, *arguments, env=None, **options):
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        process = subprocess.Popen(
            [*TBMA, *map(str, arguments)],
            encoding="utf-8",
            env=os.environ | (env or {}),
            **pipes | options,
        )
        self.enter_context(process)
        self.callback(process.kill)
        return process

    def serve(self, database, port=0, *more, **options):
        """Return the process of a server that takes connections, with its `url` and `port`."""
        server = self.start("serve", "--database", database, "--port", port, *more, **options)
        server.url, server.port = read_until(server.stderr, r"on (http://[\d.]+:(\d+))").groups()
        return server

    def device(self, network, *arguments, **options):
        where = "--server", network.server, "--network", network.name
        return self.start("device", *where, "--interval", 0, *arguments, **options)


class Network(httpx.Client):
    """A client for one network. Given settings, it creates it, with a generous deadline."""

    def __init__(self, server, name=None, **settings):
        self.server, self.name = server, name or next(_names)
        self.url = f"{server}/v1/networks/{self.name}"
        super().__init__(base_url=self.url, timeout=70, trust_env=False, verify=False)
        self._settings = settings

    def __enter__(self):
        super().__enter__()
        if self._settings:
            self.put(self.url, json={"deadline_s": 600} | self._settings).raise_for_status()
        return self

    def read(self, path="", **parameters):
        return self.get(path or self.url, params=parameters).raise_for_status().json()

    def join(self, *devices):
        return self.post("/devices", json={"devices": devices}).raise_for_status().json()["slots"]

    def report(self, round, wait=0, **indices):
        reports = [{"device": device, "index": index} for device, index in indices.items()]
        return self.post(f"/rounds/{round}/symbols", params={"wait": wait}, json=reports)

    def report_rounds(self, first, devices, indices, **more):
        body = {"first": first, "devices": list(devices), "indices": indices} | more
        return self.post("/rounds/batch/symbols", json=body)

    def until(self, state):
        """Return the network once it is in `state`. Each look waits a little for the open round."""
        for _ in range(1200):
            if (found := self.read())["state"] == state:
                return found
            self.get(f"/rounds/{found['open_round']}", params={"wait": 0.05})
        raise AssertionError(f"still {found['status']}")

    def closed(self, round):
        """Wait for a round, and return it whole."""
        whole = self.read(f"/rounds/{round}", wait=60)
        assert whole["state"] == "closed"
        return whole

    def outcomes(self, rounds):
        """Return what must not depend on how the rounds came about."""
        return [self.closed(round) | {"closed_at": None} for round in range(rounds)]
