"""Functions of a histogram of vectors, for each of their coordinates."""

import math

import numpy as np

from tbma._common.arrays import Counts, Floats
from tbma.functions import of_histogram
from tbma.functions._table import Function

_CELLS = 2**18  # numbers that are sorted at a time


def of_codewords(name: str, function: Function, codewords: Floats, counts: Counts) -> Floats:
    """From N codewords (N, D) and their counts (R, N) to the function's results (R, D)."""
    if function.builtin == "mean":
        size = counts.sum(axis=1, keepdims=True)
        return np.asarray(counts @ codewords / np.where(size > 0, size, np.nan))
    # A round has far fewer devices than there are codewords, so only those that occur are sorted.
    most = max(1, np.count_nonzero(counts, axis=1).max())
    occurring = np.argsort(counts == 0, axis=1, kind="stable")[:, :most]
    counts = np.take_along_axis(counts, occurring, axis=1)
    parts = math.ceil(counts.size * codewords.shape[1] / _CELLS)
    results = [
        of_histogram({name: function}, coordinates[:, occurring], counts)[name]
        for coordinates in np.array_split(codewords.T, min(parts, codewords.shape[1]))
    ]
    return np.concatenate(results).T
