"""Type-based multiple access: quantizer, channel, detectors, functions and theory.

Import what you need from the submodules. This file imports nothing, so that a device can use
`tbma.quantizer` and `tbma.errors` without loading NumPy.
"""

__version__ = "0.4.0"
