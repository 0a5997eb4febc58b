"""Random streams that depend on a seed and a position, never on what was drawn before."""

import hashlib
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tbma._common.arrays import Floats


def stream(seed: int, *position: int) -> np.random.Generator:
    """Return the generator at `position` under `seed`, such as that of one round."""
    return np.random.Generator(np.random.PCG64(np.random.SeedSequence(seed, spawn_key=position)))


def skip_uniforms(generator: np.random.Generator, count: int) -> None:
    """Leave a generator where drawing this many uniform numbers would, if possible by a jump."""
    bits = getattr(generator, "bit_generator", None)
    if isinstance(bits, np.random.PCG64) and not bits.state["has_uint32"]:  # a jump would drop it
        bits.advance(count)
    else:
        generator.uniform(size=count)


def device_uniforms(generator: np.random.Generator, devices: Sequence[str], draws: int) -> Floats:
    """Return (draws, K) numbers in (0, 1), each a keyed hash of a device's id.

    A generator per device would cost tens of microseconds each.
    """
    key = generator.bytes(16)
    digests = b"".join(
        hashlib.blake2b(key + device.encode(), digest_size=8 * draws).digest() for device in devices
    )
    return _as_uniforms(np.frombuffer(digests, dtype="<u8").reshape(len(devices), draws).T)


def following_uniforms(seeds: Floats, positions: range) -> Floats:
    """Return (K, positions) numbers in (0, 1), from a SplitMix64 stream for each of K seeds."""
    steps = np.array(positions, dtype=np.uint64) + 1
    words: Any = seeds.view(np.uint64)[:, None] + steps * 0x9E3779B97F4A7C15
    words = (words ^ (words >> 30)) * 0xBF58476D1CE4E5B9
    words = (words ^ (words >> 27)) * 0x94D049BB133111EB
    return _as_uniforms(words ^ (words >> 31))


def _as_uniforms(words: NDArray[np.uint64]) -> Floats:
    return ((words >> 12).astype(np.float64) + 0.5) * 2.0**-52
