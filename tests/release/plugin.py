"""A user's plug-in, written against the second release."""

import numpy as np

from tbma import plugins


@plugins.detector(learns=True)
def habitual(received, devices, noise_std, memory):
    """Lean towards the earlier rounds, so that a lost memory gives other counts."""
    usual = received if memory is None else 0.8 * memory + 0.2 * received
    return np.rint(0.6 * received + 0.4 * usual).clip(0), usual


@plugins.function
def iqr(readings, axis=-1):
    lower, upper = np.quantile(readings, [0.25, 0.75], axis=axis)
    return upper - lower
