"""Transmit schemes: what devices send, and what the receiver makes of the sum.

A scheme is a class, or any callable, that takes a `Setup` and returns an object like this:

    class Amplitude:
        def __init__(self, setup): ...

        def send(self, readings):  # (..., K)
            return readings[..., None]  # (..., K, L), real or complex

        def receive(self, received, devices, noise_std):  # (..., L), (...), σ
            return {"mean": received[..., 0] / devices}

`receive` returns results by function, or counts (..., N) of the quantizer's bins. If the object has
`values`, the counts are of those levels. Fractional counts are weights, so a mean divides by their
sum: let them add up to `devices`.

The noise is set by the signals' measured mean energy, so a scheme never normalises: `received` and
`noise_std` are in its own units. `noise_std` is one number, or under `align`, `mmse` and a user's
policy an array (...) with each round's own.

In `aggregate` and Flower, a scheme whose class has the attribute `block = D` gets D consecutive
parameters at once. Its readings are then (..., K, D), its results (..., D), and its `values` the
codewords (N, D) that it counts. A function applies to each of the D coordinates. A block is one
round, with one signal from each client. `snr_db` stays the energy for each parameter, so signals
of the mean energy Ē get noise of the variance Ē·σ²/D. A policy is told σ, as for any scheme.
"""

from tbma.schemes._setup import Setup, Simulation
from tbma.schemes._table import scheme_names

__all__ = ["Setup", "Simulation", "scheme_names"]
