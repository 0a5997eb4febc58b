"""The command's start, and reading a large file."""

import random
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

from benchmarks.harness import best_seconds, show
from tests.support import TBMA

run = partial(subprocess.run, check=True, stdout=subprocess.DEVNULL)
MEASURED = """
import atexit, tbma_lab._cli.app
atexit.register(lambda: print(open("/proc/self/status").read()))
tbma_lab._cli.app.main()
"""


def inspect(path, *options):
    """Return the seconds and megabytes of `tbma inspect`."""
    start = time.perf_counter()
    status = subprocess.check_output([sys.executable, "-c", MEASURED, "inspect", path, *options])
    return time.perf_counter() - start, int(status.split(b"VmHWM:")[1].split()[0]) * 1024 / 1e6


def main():
    ours, python = best_seconds(
        partial(run, [*TBMA, "--help"]), partial(run, [sys.executable, "-c", ""])
    )
    show("tbma --help", f"{ours * 1e3:.0f} ms", f"{ours / python:.1f}x an empty Python")
    readings = random.Random(1)
    shapes = {
        "a column": [],
        "long form, timed": ["--device-column", "id", "--time-column", "time"],
    }
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "readings.csv")
        for rows in (100_000, 1_000_000):
            with path.open("w") as file:
                file.write("time,id,value\n")
                for row in range(rows):
                    moment = time.strftime("%Y-%m-%d %H:%M:%S", time.gmtime(1.7e9 + row // 10))
                    file.write(f"{moment},s{row % 10},{readings.gauss(20, 3):.2f}\n")
            for shape, options in shapes.items():
                seconds, memory = inspect(path, "--column", "value", *options)
                show(f"inspect {rows:,} rows, {shape}", f"{seconds:.2f} s", f"{memory:.0f} MB")
        with path.open("w") as file:
            file.write(",".join(["time", *(f"s{device}" for device in range(10))]) + "\n")
            for minute in range(525_600):
                moment = time.strftime("%Y-%m-%d %H:%M", time.gmtime(1.7e9 + minute * 60))
                file.write(moment + "".join(f",{readings.gauss(20, 3):.2f}" for _ in range(10)))
                file.write("\n")
        seconds, memory = inspect(path, "--time-column", "time")
        show("inspect a year of minutes, ten sensors", f"{seconds:.2f} s", f"{memory:.0f} MB")
