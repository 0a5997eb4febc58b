"""The one door through which `tbma_lab` reaches this package's private parts."""

from tbma_device._lines import Lines
from tbma_device._loop import Fleet
from tbma_device._run import default_id, device_ids, run_fleet
from tbma_device._sources import Source, Synthetic, Table

__all__ = [
    "Fleet",
    "Lines",
    "Source",
    "Synthetic",
    "Table",
    "default_id",
    "device_ids",
    "run_fleet",
]
