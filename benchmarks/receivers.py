"""Live rounds with `ml` and `bayes`, against `sic` on the same server."""

import itertools
from functools import partial

import numpy as np

from benchmarks.harness import best_seconds, joined, served, show

NONCOHERENT = {"fading": "noncoherent"}


def play(net, numbers, rounds, devices, bins):
    generator = np.random.default_rng(1)
    for round in itertools.islice(numbers, rounds):
        indices = enumerate(generator.integers(bins, size=devices).tolist())
        answer = net.report(round, wait=60, **{f"d{n}": index for n, index in indices})
        assert answer.json()["state"] == "closed"


def seconds_a_round(stack, server, rounds, devices, bins, *settings):
    calls = []
    for each in settings:
        net = stack.enter_context(joined(server, devices, bins=bins, seed=1, **each))
        calls.append(partial(play, net, itertools.count(), rounds, devices, bins))
    return [seconds / rounds for seconds in best_seconds(*calls, repeats=3)]


def main():
    with served() as (stack, server):
        for name, channel in (("the paper's channel", {}), ("non-coherent", NONCOHERENT)):
            pair = [{"detector": it, "snr_db": 10, "channel": channel} for it in ("sic", "bayes")]
            plain, bayes = seconds_a_round(stack, server, 100, 10, 128, *pair)
            beside = f"sic's {plain * 1e3:.1f} ms"
            show(f"bayes, K = 10, N = 128, 10 dB, {name}", f"{bayes / plain:.1f}x", beside)
        cases = [("sic", {}), ("bayes", {}), ("ml", NONCOHERENT), ("bayes", NONCOHERENT)]
        settings = [{"detector": it, "snr_db": 10, "channel": channel} for it, channel in cases]
        plain, *others = seconds_a_round(stack, server, 3, 1000, 1024, *settings)
        for (detector, channel), seconds in zip(cases[1:], others, strict=True):
            what = f"{detector}, K = 1,000, N = 1,024, 10 dB{', non-coherent' * bool(channel)}"
            show(what, f"{seconds / plain:.0f}x", f"{seconds:.2f} s a round")
