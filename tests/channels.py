"""Fadings and policies as a user would write them."""

import math

import numpy as np


def rayleigh(generator, shape):
    return (generator.normal(size=shape) + 1j * generator.normal(size=shape)) / math.sqrt(2)


def forgetful(h, noise_std):
    """`align` for one antenna, but the weakest device is that of the whole batch."""
    weakest = abs(h).min()
    return weakest / h[..., 0], np.full((len(h), 1), 1 / weakest)
