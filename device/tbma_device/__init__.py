"""TBMA devices: `run_device` attaches a sensor, and `Client` makes single requests.

`tbma_device.files` reads sensor files.
"""

from tbma_device._client import Client, Seats
from tbma_device._run import run_device

__all__ = ["Client", "Seats", "run_device"]
