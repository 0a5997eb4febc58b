"""A real sensor: this machine's load average, for three rounds. Usage: sensor.py [SERVER]"""

import os
import sys

import httpx

from tbma_device import run_device

if __name__ == "__main__":
    server = sys.argv[1] if len(sys.argv) > 1 else "http://127.0.0.1:8000"
    settings = {"devices": 1, "low": 0, "high": 16, "functions": ["mean", "max"]}
    httpx.put(f"{server}/v1/networks/load", json=settings).raise_for_status()
    run_device(
        lambda: os.getloadavg()[0],
        server=server,
        network="load",
        rounds=3,
        on_round=lambda summary: print(summary["round"], summary["results"]),
    )
