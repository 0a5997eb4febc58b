"""Aggregating 20 clients' float32 updates at 4 bins and 10 dB, in CPU time."""

import time
import tracemalloc
from functools import partial

import numpy as np

from benchmarks.harness import show
from tbma.aggregation import aggregate
from tbma.channel import noise_std

GENERATOR = np.random.default_rng(1)
NONCOHERENT = {"fading": "noncoherent", "antennas": 4}
BEAM = {"fading": "rayleigh", "power_control": "mmse", "antennas": 4}
OTHERS = {
    "median": {"function": "median"},
    "mean, inverted fading": {"channel": {"fading": "rayleigh"}},
    "mean, one fading, mmse with 4 antennas": {"channel": BEAM, "fading_per": "update"},
    "mean, analog": {"scheme": "analog"},
    "mean, digits:4 of 16 bins": {"scheme": "digits:4", "bins": 16},
    "mean, map": {"detector": "map"},
    "mean, bayes": {"detector": "bayes"},
    "mean, ml with 4 non-coherent antennas": {"detector": "ml", "channel": NONCOHERENT},
}


class Projected:
    block = 16

    def __init__(self, setup):
        self.basis = np.linalg.qr(np.random.default_rng(1).normal(size=(16, 4)))[0]

    def send(self, readings):
        return readings @ self.basis

    def receive(self, received, devices, noise_std):
        return {"mean": received @ self.basis.T / devices[..., None]}


class Codebook:
    """The nearest of 64 codewords, each with a channel use of its own."""

    block = 16

    def __init__(self, setup):
        self.values = np.random.default_rng(1).normal(0, 0.5, (64, 16))

    def send(self, readings):
        distances = (self.values**2).sum(axis=1) - 2 * readings @ self.values.T
        return np.eye(64)[distances.argmin(axis=-1)]

    def receive(self, received, devices, noise_std):
        return np.rint(received).clip(0)


def by_hand(scheme, updates, rounds):
    """Clip and send so many blocks at a time, keep their sums, and add noise once Ē is known."""
    built, clients, sums, energy = scheme(None), len(updates), [], 0.0
    limit = 3 * np.median(np.sqrt(np.einsum("kp,kp->k", updates, updates) / updates.shape[1]))
    blocks = updates.reshape(clients, -1, scheme.block).swapaxes(0, 1)
    for start in range(0, len(blocks), rounds):
        signals = built.send(blocks[start : start + rounds].clip(-limit, limit).astype(float))
        energy += (signals**2).sum() / (clients * len(blocks))
        sums.append(signals.sum(axis=1))
    std, means = noise_std(10) * np.sqrt(energy / scheme.block), []
    for total in sums:
        received = total + GENERATOR.normal(0, std, total.shape)
        found = built.receive(received, np.full(len(total), clients), std)
        if not isinstance(found, dict):
            found = {"mean": found @ built.values / found.sum(axis=1, keepdims=True)}
        means.append(found["mean"])
    return np.concatenate(means).ravel()


def compare(scheme, updates):
    """Time both ways, once they are seen to make the same error."""
    send = partial(aggregate, updates, scheme=scheme, generator=GENERATOR)
    loops = [partial(by_hand, scheme, updates, rounds) for rounds in (400, 4_000)]
    errors = [np.var(it - updates.mean(axis=0)) for it in (send().value, loops[0]())]
    assert abs(errors[0] / errors[1] - 1) < 0.01
    ours, *theirs = least(send, *loops, repeats=3)
    beside = f"its author's own loop: {ours:.2f} s against {min(theirs):.2f} s"
    show(f"{scheme.__name__} blocks of 16, 1,000,000", f"{ours / min(theirs):.1f}x", beside)


def working_memory(call):
    tracemalloc.start()
    output = call().value.nbytes
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return f"{(peak - output) / 1e6:.0f} MB"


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
    show("their working memory", working_memory(partial(send, large)))
    show("the same in blocks of 16", working_memory(partial(send, large, scheme=Projected)))
    for scheme in (Projected, Codebook):
        compare(scheme, updates)
    for name, options in OTHERS.items():
        (seconds,) = least(partial(send, updates, **options), repeats=2)
        show(f"{name}, 1,000,000", f"{seconds / drawing:.1f}x", f"the uniforms: {seconds:.2f} s")
