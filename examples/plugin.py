"""A detector and a function of your own.

tbma demo --plugin examples/plugin.py --functions mean,iqr
tbma demo --plugin examples/plugin.py --functions mean --detector linear
"""

import numpy as np

from tbma import plugins


@plugins.detector
def linear(received, devices, noise_std):
    """Take each bin at its word, and spread what is missing from K evenly. Counts are weights."""
    missing = devices - received.sum(axis=-1)
    return received + missing[..., None] / received.shape[-1]


@plugins.function
def iqr(readings, axis=-1):
    """The interquartile range."""
    lower, upper = np.quantile(readings, [0.25, 0.75], axis=axis)
    return upper - lower
