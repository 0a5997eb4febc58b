"""TBMA devices: `run_device` attaches a sensor, and `running_devices` several in the background.

`Client` makes single requests, and `tbma_device.files` reads sensor files.
"""

from tbma_device._client import Client, Seats
from tbma_device._run import RunningDevices, run_device, running_devices

__all__ = ["run_device", "running_devices", "RunningDevices", "Client", "Seats"]
