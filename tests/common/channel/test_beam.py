"""The beam, against a grid, known optima, and searches that take far longer."""

import numpy as np
import pytest
from scipy import optimize

from tbma.channel import max_min_beam
from tests.channels import rayleigh


def weakest_db(h):
    beam = max_min_beam(h)
    assert np.linalg.norm(beam, axis=-1) == pytest.approx(1)
    return 20 * np.log10(abs((beam.conj()[..., None, :] * h).sum(axis=-1)).min(axis=-1))


def faded(shape, spread_db=0, seed=1):
    """Return Rayleigh channels behind path losses that are uniform in decibels."""
    generator = np.random.default_rng(seed)
    return rayleigh(generator, shape) * 10 ** (-generator.uniform(0, spread_db / 20, (shape[1], 1)))


@pytest.mark.parametrize(
    ("shape", "thorough_db", "allowed_db"),
    [
        ((2000, 10, 4), -0.8, 0.35),
        ((400, 100, 2), -12.7, 0.7),
        ((200, 100, 8), -4.6, 0.7),
        ((20, 1000, 8), -13.2, 1.5),
    ],
)
def test_it_is_close_to_64_searches_of_80_steps(shape, thorough_db, allowed_db):
    assert -0.2 < thorough_db - weakest_db(faded(shape)).mean() < allowed_db


@pytest.mark.parametrize("spread_db", [0, 40])
@pytest.mark.parametrize(("devices", "allowed_db"), [(10, 0.25), (100, 0.8)])
def test_it_is_close_to_a_grid_for_two_antennas(devices, allowed_db, spread_db):
    h = faded((30, devices, 2), spread_db)
    # A spiral covers the sphere of all beams evenly.
    share, phase = (np.arange(10_000) + 0.5) / 10_000, np.arange(10_000) * np.pi * (3 - 5**0.5)
    grid = np.stack([np.sqrt(share), np.sqrt(1 - share) * np.exp(1j * phase)])
    best_db = np.array([20 * np.log10(abs(each @ grid).min(axis=0).max()) for each in h])
    assert -0.1 < np.mean(best_db - weakest_db(h)) < allowed_db


def solved_db(h, generator, starts=16):
    """Make ‖a‖ least while every |aᴴh_k| is 1 or more, with SciPy."""
    h = h / np.linalg.norm(h, axis=1).min()

    def margins(a):
        return abs(h @ a.view(complex)) ** 2 - 1

    found = []
    for start in generator.normal(size=(starts, 2 * h.shape[1])):
        limits = {"type": "ineq", "fun": margins}
        a = optimize.minimize(lambda a: a @ a, start, jac=lambda a: 2 * a, constraints=limits).x
        found.append((margins(a).min() + 1) / (a @ a))
    return 10 * np.log10(max(found))


@pytest.mark.slow
@pytest.mark.parametrize("spread_db", [20, 60])
@pytest.mark.parametrize(("devices", "antennas", "allowed_db"), [(10, 4, 0.35), (25, 3, 0.5)])
def test_it_is_close_to_a_solver_under_path_loss(devices, antennas, allowed_db, spread_db):
    h, generator = faded((16, devices, antennas), spread_db), np.random.default_rng(2)
    least_db = 20 * np.log10(np.linalg.norm(h, axis=-1).min(axis=-1))
    best_db = least_db + [solved_db(each, generator) for each in h]
    assert -0.2 < np.mean(best_db - weakest_db(h)) < allowed_db


@pytest.mark.parametrize(
    ("h", "best"),
    [
        (np.eye(4), 0.5),
        (np.eye(3, 256), 3**-0.5),
        (np.diag([1, 100j]), 1 / np.hypot(1, 0.01)),
        (np.outer([1, -2, 0.5j] * 100, np.exp(0.7j * np.arange(16))), 0.5 * 4),
        ([[3, 4j]], 5),
        ([[2], [-0.5]], 0.5),
    ],
    ids=["orthogonal", "many antennas", "unequal", "line of sight", "one device", "one antenna"],
)
def test_known_optima(h, best):
    assert weakest_db(np.array(h)) == pytest.approx(20 * np.log10(best), abs=0.25)


def test_neither_the_other_rounds_nor_the_scale_nor_the_order_matter():
    h = faded((50, 100, 4), 20)
    beams = max_min_beam(h)
    assert max_min_beam(h[7]).tolist() == beams[7].tolist()
    assert max_min_beam(1e-20 * h[:, ::-1]) == pytest.approx(beams, abs=1e-6)
