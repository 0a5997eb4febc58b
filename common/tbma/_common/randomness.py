"""Random streams that depend on a seed and a position, never on what was drawn before."""

import hashlib
from collections.abc import Sequence

import numpy as np

from tbma._common.arrays import Floats


def stream(seed: int, *position: int) -> np.random.Generator:
    """Return the generator at `position` under `seed`, such as that of one round."""
    return np.random.Generator(np.random.PCG64(np.random.SeedSequence(seed, spawn_key=position)))


def device_uniforms(generator: np.random.Generator, devices: Sequence[str], draws: int) -> Floats:
    """Return (draws, K) numbers in (0, 1), each a keyed hash of a device's id.

    A generator per device would cost tens of microseconds each.
    """
    key = generator.bytes(16)
    digests = b"".join(
        hashlib.blake2b(key + device.encode(), digest_size=8 * draws).digest() for device in devices
    )
    words = np.frombuffer(digests, dtype="<u8").reshape(len(devices), draws).T
    return ((words >> 12).astype(np.float64) + 0.5) * 2.0**-52
