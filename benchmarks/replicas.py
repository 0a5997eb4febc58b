"""PostgreSQL with one replica and with two, against SQLite."""

import contextlib
import os
import time

from benchmarks.harness import joined, served, show, single_rate
from tests.live import Network, new_postgres

REPORTS = 19_200


def measure(processes, servers):
    """Return reports a second into one network and into eight, and rounds a second."""
    rates = []
    for networks in (1, 8):
        with contextlib.ExitStack() as stack:
            nets = [stack.enter_context(joined(servers[0], REPORTS + 1)) for _ in range(networks)]
            rates.append(single_rate(nets, [server.port for server in servers], REPORTS))
    with Network(servers[0].url, devices=10) as net:
        for n in range(10):
            net.server = servers[n % len(servers)].url
            processes.device(net, "--rounds", 351)
        net.closed(50)
        start = time.perf_counter()
        net.closed(350)
        return *rates, 300 / (time.perf_counter() - start)


def main():
    if "TBMA_TEST_POSTGRES" not in os.environ:
        print("  skipped: set TBMA_TEST_POSTGRES to a PostgreSQL where it may create databases")
        return
    with new_postgres() as database, served() as (processes, sqlite):
        replicas = [processes.serve(database) for _ in range(2)]
        setups = {"SQLite": [sqlite], "one replica": replicas[:1], "two replicas": replicas}
        results = {name: measure(processes, servers) for name, servers in setups.items()}
    works = "reports a second, one network", "reports a second, 8 networks", "rounds a second"
    for index, work in enumerate(works):
        for name, rates in results.items():
            ratio = rates[index] / results["SQLite"][index]
            show(f"{work}: {name}", f"{ratio:.2f}x", f"{rates[index]:,.0f}")
