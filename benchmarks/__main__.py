"""Usage: python -m benchmarks [NAME...]. Each prints what it measured beside its yardstick."""

import importlib
import os
import platform
import sys

import numpy as np

USUAL = (
    *("detector", "receivers", "schemes", "power_control", "aggregation", "reports"),
    *("rounds", "scale", "neighbours", "replay", "replicas", "commands"),
)
ALL = (*USUAL, "longevity")

names = sys.argv[1:] or USUAL
if unknown := set(names) - set(ALL):
    sys.exit(f"unknown benchmark {', '.join(unknown)}; choose from {', '.join(ALL)}")
print(f"{os.cpu_count()} cores, Python {platform.python_version()}, NumPy {np.__version__}")
for name in names:
    module = importlib.import_module(f"benchmarks.{name}")
    print(f"\n{module.__doc__.splitlines()[0]}", flush=True)
    module.main()
