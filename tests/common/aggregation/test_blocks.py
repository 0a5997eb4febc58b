"""Schemes that take blocks of parameters, against a closed form and against loops."""

import logging
import re
import tracemalloc
from functools import partial

import numpy as np
import pytest

from tbma.aggregation import aggregate
from tbma.errors import InvalidInputError, LimitError, PluginError
from tbma_lab.sweep import sweep
from tests.own_code import Amplitude, gaussian, variant

WORDS = np.random.default_rng(5).integers(-3, 4, (12, 3)) / 2 + [
    [0, 0, 0.01 * n] for n in range(12)
]
"""Different codewords, whose first two coordinates have many ties."""


class Projected:
    block = 16

    def __init__(self, setup, uses=4):
        self.basis = np.linalg.qr(setup.generator.normal(size=(16, uses)))[0]

    def send(self, readings):
        return 7 * readings @ self.basis

    def receive(self, received, devices, noise_std):
        return {"mean": received @ self.basis.T / (7 * devices[..., None])}


class Paired(Projected):
    """Two real channel uses go as one complex one."""

    def send(self, readings):
        return super().send(readings).view(complex)

    def receive(self, received, devices, noise_std):
        return super().receive(np.ascontiguousarray(received).view(float), devices, noise_std)


class Whole(Amplitude):
    block = 4

    def send(self, readings):
        return readings

    def receive(self, received, devices, noise_std):
        return {"mean": received / devices[..., None]}


class Nearest(Amplitude):
    block, values = 3, WORDS

    def send(self, readings):
        distances = ((readings[..., None, :] - WORDS) ** 2).sum(axis=-1)
        return np.eye(len(WORDS))[distances.argmin(axis=-1)]

    def receive(self, received, devices, noise_std):
        return np.rint(received).clip(0)


def normal(*shape):
    return np.random.default_rng(1).normal(size=shape)


def quantized(updates):
    """Replace each block of each client by its nearest codeword, one at a time."""
    rows = []
    for update in updates.reshape(len(updates), -1):
        filled, row = [*update, 0, 0], []
        for start in range(0, len(update), 3):
            row += list(min(WORDS, key=lambda word: np.linalg.norm(word - filled[start:][:3])))
        rows.append(row[: len(update)])
    return np.reshape(rows, updates.shape)


@pytest.mark.parametrize(
    ("scheme", "channel"), [(Projected, None), (Paired, None), (Projected, gaussian)]
)
@pytest.mark.parametrize(
    ("clients", "uses", "snr_db"), [(5, 4, -20), (5, 4, 10), (2, 16, 0), (200, 8, -25)]
)
def test_a_projection_has_the_mse_of_the_closed_form(scheme, channel, clients, uses, snr_db):
    updates = normal(clients, 32_000).astype(np.float32)
    options = {"snr_db": snr_db, "limit": 10, "channel": channel, "generator": 1}
    result = aggregate(updates, scheme=partial(scheme, uses=uses), **options)
    share, variance = uses / 16, 0.5 / 10 ** (snr_db / 10)
    mse = (1 - share) / clients + share**2 * variance / clients**2
    assert np.mean((result.value - updates.mean(axis=0)) ** 2) == pytest.approx(mse, rel=0.04)
    assert (result.channel_uses, result.value.dtype) == (2_000 * uses, np.float32)


@pytest.mark.parametrize("shape", [(), (2,), (3,), (7, 11)])
@pytest.mark.parametrize(
    ("function", "twin"),
    [("mean", np.mean), ("median", np.median), ("max", np.max), ("std", np.std), (np.ptp, np.ptp)],
)
def test_a_vector_quantizer_gives_the_function_of_the_codewords(shape, function, twin):
    updates = normal(6, *shape)
    result = aggregate(updates, scheme=Nearest, function=function, limit=9, snr_db=30, generator=1)
    assert result.value == pytest.approx(twin(quantized(updates), axis=0))
    assert result.channel_uses == 12 * -(-updates[0].size // 3)


def test_counts_may_be_fractions_and_a_block_without_any_is_zero():
    def receive(received, devices, noise_std):
        return np.outer(np.arange(len(devices)), [1.5, -0.5, *[0] * 10])

    mean = 1.5 * WORDS[0] - 0.5 * WORDS[1]
    for function in ("mean", "sum"):  # the counts add up to 1
        scheme = variant(Nearest, receive=receive)
        value = aggregate(normal(2, 6), scheme=scheme, function=function, generator=1).value
        assert value == pytest.approx([0, 0, 0, *mean])


def test_weights_apply_before_the_codebook():
    updates, weights = normal(4, 50), np.array([6, 0, 2, 1])
    result = aggregate(updates, scheme=Nearest, weights=weights, limit=9, snr_db=30, generator=1)
    scaled = (updates * weights[:, None] / 3)[weights > 0]
    assert result.value == pytest.approx(quantized(scaled).mean(axis=0))


@pytest.mark.parametrize("block", [1, 7, 5_000, 100_000])
def test_blocks_keep_their_places_across_chunks(block):
    updates = [it.T for it in normal(9, 211, 199)]
    result = aggregate(
        updates, scheme=variant(Whole, block=block), snr_db=None, limit=9, generator=1
    )
    np.testing.assert_allclose(result.value, np.mean(updates, axis=0), atol=1e-9)
    assert result.channel_uses == block * -(-211 * 199 // block)


def test_a_block_has_one_draw_of_the_channel():
    updates = np.repeat(2.0 ** np.arange(3)[:, None], 4_000, axis=1)
    channel = {"fading": "rayleigh", "fading_threshold": 0.8}
    result = aggregate(updates, scheme=Whole, channel=channel, snr_db=None, limit=9, generator=1)
    blocks = result.value.reshape(-1, 4).round(6)
    assert (blocks == blocks[:, :1]).all()
    assert set(blocks[:, 0]) == {0, 1, 2, 4, 1.5, 2.5, 3, 2.333333}
    assert np.mean(blocks[:, 0] == 0) == pytest.approx((1 - np.exp(-0.64)) ** 3, abs=0.03)


def test_under_mmse_whole_blocks_equal_single_parameters():
    channel = {"fading": "rayleigh", "power_control": "mmse"}
    updates, settings = normal(10, 40_000), {"limit": 99, "generator": 1, "channel": channel}
    blocks, singles = (aggregate(updates, scheme=it, **settings) for it in (Whole, "analog"))
    errors = [np.var(it.value - updates.mean(axis=0)) for it in (blocks, singles)]
    assert errors[0] == pytest.approx(errors[1], rel=0.08)
    assert blocks.transmit_energy == pytest.approx(singles.transmit_energy, rel=0.03)


def test_a_policy_and_the_receiver_are_told_a_parameters_noise():
    told = []

    def halving(h, noise_std):
        told.append(noise_std)
        return 0.5 / h[..., 0], np.full((len(h), 1), 2)

    def receive(received, devices, noise_std):
        assert noise_std == pytest.approx(np.full(len(devices), 2 * std))
        return {"mean": received / 5}

    updates, channel = 3 * normal(5, 20_000), {"fading": "rayleigh", "power_control": halving}
    std = np.sqrt(np.mean(updates**2) * 0.05)  # as if each parameter were sent alone
    scheme = variant(Whole, receive=receive)
    result = aggregate(updates, scheme=scheme, channel=channel, limit=99, generator=1)
    assert np.std(result.value - updates.mean(axis=0)) == pytest.approx(2 * std / 5, rel=0.02)
    assert told == pytest.approx([np.sqrt(0.05)] * len(told))


def test_samples_and_simulations_are_of_whole_blocks():
    setups = []

    def build(setup):
        setups.append(setup)
        return Whole(setup)

    build.block = 4
    updates = np.arange(1.0, 19).reshape(3, 6)
    aggregate(updates, scheme=build, snr_db=None, limit=32, generator=1)
    (setup,) = setups
    blocks = np.pad(updates, [(0, 0), (0, 2)]).reshape(3, 2, 4).swapaxes(0, 1)
    assert np.unique(setup.sample(50), axis=0).tolist() == blocks.tolist()
    rounds = setup.simulate(lambda readings: readings, 20)
    assert rounds.truth["mean"].shape == (20, setup.block)
    assert rounds.received / 3 == pytest.approx(rounds.truth["mean"])


@pytest.mark.parametrize("size", [0, 5])
def test_updates_of_zero_cost_their_channel_uses(size):
    result = aggregate(np.zeros((3, size)), scheme=Projected, generator=1)
    assert (result.value.tolist(), result.channel_uses) == ([0] * size, 4 if size else 0)


def test_a_client_may_see_its_whole_block_but_not_the_others(caplog):
    caplog.set_level(logging.WARNING)
    aggregate(normal(5, 800), scheme=Projected, limit=9, generator=1)
    assert not caplog.text
    peeking = variant(Whole, send=lambda readings: readings - readings.mean(axis=-2, keepdims=True))
    aggregate(normal(5, 800), scheme=peeking, limit=9, generator=1)
    assert "depends on the other devices" in caplog.text


def test_memory_does_not_grow_with_the_tensor():
    def working(size):
        updates = np.ones((8, size), np.float32)
        tracemalloc.start()
        aggregate(updates, scheme=Projected, generator=1)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak - updates[0].nbytes

    assert working(800_000) < 1.1 * working(80_000)


@pytest.mark.parametrize("block", [0, -4, 2.5, "16", True, (4, 4), property(lambda _: 4)])
def test_a_bad_block_is_refused(block):
    with pytest.raises(InvalidInputError, match=r"block of scheme 'Mine' .* \(\.\.\., K, D\)"):
        aggregate(normal(2, 8), scheme=variant(Whole, block=block), generator=1)


def test_a_block_too_large_for_memory_is_refused():
    with pytest.raises(LimitError, match="block = 1,000,000,000,000 for 2 clients"):
        aggregate(normal(2, 8), scheme=variant(Whole, block=10**12), generator=1)


@pytest.mark.parametrize(
    ("scheme", "message"),
    [
        (variant(Whole, send=lambda it: it[..., None]), "(1, 2, 4, 1), and not (1, 2, L)"),
        (variant(Whole, send=lambda it: it[..., 0]), "(1, 2), and not (1, 2, L)"),
        (variant(Whole, receive=lambda it, *_: {"mean": it[:, 0]}), "not the shape (3, 4)"),
        (variant(Whole, receive=lambda it, *_: it), "the attribute values, (N, 4)"),
        (variant(Nearest, values=WORDS.T), "shape (N, 3), and has the shape (3, 12)"),
        (variant(Nearest, values=WORDS[:, 0]), "shape (N, 3), and has the shape (12,)"),
        (variant(Nearest, values=WORDS * np.nan), "must be finite codewords"),
        (variant(Nearest, values=WORDS[:5]), "(4, 12), and neither counts (4, 5)"),
        (lambda setup: Projected(setup), "block = 16 only once it is built"),
    ],
)
def test_a_wrong_shape_is_told_the_right_one(scheme, message):
    with pytest.raises(PluginError, match=re.escape(message)):
        aggregate(normal(2, 12), scheme=scheme, generator=1)


def test_a_scheme_of_single_readings_may_use_the_name_block_for_itself():
    class Chunked(Amplitude):
        def __init__(self, setup):
            self.block = 64

    for scheme in (Chunked, variant(block=lambda: None)):
        result = aggregate([[1.0], [3.0]], scheme=scheme, snr_db=None, generator=1)
        assert result.value == pytest.approx([2])


@pytest.mark.parametrize("scheme", [Projected, {"short": partial(Projected, uses=2)}])
def test_a_sweep_refuses_blocks_and_points_to_aggregate(scheme):
    with pytest.raises(InvalidInputError, match=r"block = 16, .* tbma\.aggregation\.aggregate"):
        sweep(schemes=scheme, snr_db=10)
