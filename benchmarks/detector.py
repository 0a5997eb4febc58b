"""The detectors, against NumPy drawing the same batch's noise and against the paper's loop."""

from functools import partial

import numpy as np

from benchmarks.harness import best_seconds, show
from tbma.channel import noise_std, transmit
from tbma.detectors import DETECTORS, map_histogram, ml, sic, sic_literal

GENERATOR = np.random.Generator(np.random.PCG64(1))
NONCOHERENT = {"fading": "noncoherent"}


def received(devices, bins, snr_db, rounds=None):
    sent = GENERATOR.multinomial(devices, np.full(bins, 1 / bins), rounds)
    return sent + GENERATOR.normal(0, noise_std(snr_db), sent.shape)


def main():
    for devices, snr_db in [(10, 14), *((10**n, 6) for n in range(1, 7))]:
        batch = received(devices, 128, snr_db, 10_000)
        ours, noise = best_seconds(
            partial(sic, batch, devices), partial(GENERATOR.standard_normal, batch.shape)
        )
        what = f"sic on 10,000 rounds, K = {devices:,}, N = 128, {snr_db} dB"
        show(what, f"{ours / noise:.2f}x", f"the noise's {noise * 1e3:.1f} ms")
    for snr_db in (15, 6):
        one = received(10**5, 1024, snr_db)
        assert (sic(one, 10**5) == sic_literal(one, 10**5)).all()
        ours, literal = best_seconds(
            lambda x=one: [sic(x, 10**5) for _ in range(100)], partial(sic_literal, one, 10**5)
        )
        what = f"sic on one round, K = 100,000, N = 1,024, {snr_db} dB"
        beside = f"faster: {ours * 1e4:.0f} us against {literal * 1e3:.0f} ms"
        show(what, f"{literal / ours * 100:,.0f}x", beside)
    noise = partial(GENERATOR.standard_normal, (2000, 128))
    batch, learn = received(10, 128, 10, 2000), DETECTORS["map"].detect
    _, memory = learn(batch, 10, noise_std(10), None)
    indices = GENERATOR.integers(128, size=(2000, 10))
    energies = transmit(indices, 128, 20, GENERATOR, NONCOHERENT).received
    learning, exact, drawing = best_seconds(
        partial(learn, batch, 10, noise_std(10), memory),
        partial(ml, energies, 10, noise_std(20), NONCOHERENT),
        noise,
    )
    for what, seconds in (("map with its learning", learning), ("non-coherent ml", exact)):
        show(f"{what}, 2,000 rounds, K = 10, N = 128", f"{seconds / drawing:.0f}x", "the noise")
    prior = np.full(128, 1 / 128)
    few, many = best_seconds(
        *(partial(map_histogram, received(k, 128, 10, 200), k, 0.22, prior) for k in (10, 10**6))
    )
    show("map, K = 1,000,000 against K = 10", f"{many / few:.1f}x")
