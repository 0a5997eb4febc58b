"""From the devices' bins to a sum for each bin."""

import math
from typing import Any

import numpy as np

from tbma._common.arrays import Floats, Integers

SILENT = -1
"""Stands in an array of bins for a device that has no reading."""


def tally(indices: Integers, bins: int, weights: Floats | None = None) -> Any:
    """Count the devices (..., K) in each bin (..., N), or sum their weights."""
    batch = indices.shape[:-1]
    rows, width = math.prod(batch), bins + 1  # the extra first column takes the silent devices
    cells_of_bin_0 = np.arange(1, rows * width, width)[:, None]
    cells = indices.reshape(rows, indices.shape[-1]) + cells_of_bin_0
    if weights is None:  # counts do not depend on the order, so take the one in memory
        sums = np.bincount(cells.ravel("K"), minlength=rows * width)
    else:
        sums = np.bincount(cells.ravel(), weights.ravel(), minlength=rows * width)
    dtype = np.int64 if weights is None else np.float64
    return sums.astype(dtype, copy=False).reshape(*batch, width)[..., 1:]
