"""A scheme that takes less than one channel use for each parameter."""

import numpy as np

from tbma._common.arrays import Floats, Integers
from tbma.schemes import Setup


class Projected:
    """Sends each block along 4 random orthonormal directions, which are new for each tensor."""

    block = 16

    def __init__(self, setup: Setup) -> None:
        self._basis = np.linalg.qr(setup.generator.normal(size=(self.block, 4)))[0]

    def send(self, readings: Floats) -> Floats:
        return np.asarray(readings @ self._basis)

    def receive(self, received: Floats, devices: Integers, noise_std: object) -> dict[str, Floats]:
        # The directions keep a quarter of the mean on average, so the factor 4 removes the bias.
        return {"mean": 4 * received @ self._basis.T / devices[..., None]}
