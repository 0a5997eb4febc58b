"""Aggregating 20 clients' float32 updates at 4 bins and 10 dB, in CPU time."""

import time
import tracemalloc
from functools import partial

import numpy as np

from benchmarks.harness import show
from tbma.aggregation import aggregate

GENERATOR = np.random.default_rng(1)
NONCOHERENT = {"fading": "noncoherent", "antennas": 4}
OTHERS = {
    "median": {"function": "median"},
    "mean, inverted fading": {"channel": {"fading": "rayleigh"}},
    "mean, analog": {"scheme": "analog"},
    "mean, digits:4 of 16 bins": {"scheme": "digits:4", "bins": 16},
    "mean, map": {"detector": "map"},
    "mean, bayes": {"detector": "bayes"},
    "mean, ml with 4 non-coherent antennas": {"detector": "ml", "channel": NONCOHERENT},
}


def cpu_seconds(call):
    start = time.process_time()
    call()
    return time.process_time() - start


def least(*calls, repeats):
    return np.min([list(map(cpu_seconds, calls)) for _ in range(repeats)], axis=0)


def main():
    large = GENERATOR.standard_normal((20, 10**7), dtype=np.float32)
    updates, buffer = large[:, : 10**6].copy(), np.empty(10**5)
    send = partial(aggregate, generator=GENERATOR)
    ours, allocating, drawing, tenfold = least(
        partial(send, updates),
        partial(GENERATOR.random, updates.shape),
        # Into one small array, since fresh memory can cost more than the numbers.
        lambda: [GENERATOR.random(out=buffer) for _ in range(updates.size // buffer.size)],
        partial(send, large),
        repeats=5,
    )
    beside = f"a uniform per value: {ours:.2f} s against {drawing:.3f} s"
    show("mean of 1,000,000 parameters", f"{ours / drawing:.1f}x", beside)
    show("", f"{ours / allocating:.1f}x", "the same uniforms as one new array")
    show("10,000,000 parameters", f"{tenfold / ours:.1f}x", "the time of 1,000,000")
    tracemalloc.start()
    output = send(large).value.nbytes
    working = tracemalloc.get_traced_memory()[1] - output
    tracemalloc.stop()
    show("their working memory", f"{working / 1e6:.0f} MB")
    for name, options in OTHERS.items():
        (seconds,) = least(partial(send, updates, **options), repeats=2)
        show(f"{name}, 1,000,000", f"{seconds / drawing:.1f}x", f"the uniforms: {seconds:.2f} s")
