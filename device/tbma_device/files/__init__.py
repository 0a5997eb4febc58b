"""Sensor files as people have them: delimited text, JSON, xlsx and arrays, packed or not.

`read_files` turns files into one reading per device and round; `inspect_files` tells how it would.
What was assumed is logged at INFO, and what may be wrong at WARNING.

A file travels one way: bytes -> table of text cells -> numbers and times -> devices -> rounds.
On the way, `_checks` asks whether the result makes sense.
"""

from tbma_device.files._basics.options import FileOptions
from tbma_device.files._read import inspect_files, read_files
from tbma_device.files._readings import Inspection, Readings

__all__ = ["FileOptions", "Inspection", "Readings", "inspect_files", "read_files"]
