"""Schemes and channels as a user would write them."""

import numpy as np

from tbma.detectors import sic
from tbma.histograms import quantize

ANALOG_MSE = 1 / 6000
"""A²/(6gK²) at 10 dB, for ten devices."""


class Amplitude:
    def __init__(self, setup):
        self.setup = setup

    def send(self, readings):
        return readings[..., None]

    def receive(self, received, devices, noise_std):
        return {"mean": received[..., 0] / devices}


class OneHot(Amplitude):
    def send(self, readings):
        return 3 * np.eye(self.setup.bins)[quantize(self.setup.quantizer, readings)]

    def receive(self, received, devices, noise_std):
        return sic(received / 3, devices)


def variant(base=Amplitude, **members):
    """Return a scheme called Mine that differs from `base` in these methods."""
    methods = {name: staticmethod(x) if callable(x) else x for name, x in members.items()}
    return type("Mine", (base,), methods)


def scaled(factor):
    return variant(
        send=lambda readings: factor * readings[..., None],
        receive=lambda received, devices, _: {"mean": (received[..., 0] / factor).real / devices},
    )


def noise_of(draw):
    """Return a channel that adds `draw(generator, shape)` times σ."""

    def channel(signals, noise_std, generator):
        total = signals.sum(axis=-2)
        return total + noise_std * draw(generator, total.shape)

    return channel


gaussian = noise_of(lambda generator, shape: generator.normal(size=shape))
