"""The analog baselines: one function on one channel use.

A reading becomes u in [0, 1], and a device sends u^p − μ, where μ is the mean of u^p over all
readings. The receiver knows μ and how many devices got through, and so recovers y = Σ u^p plus
noise. Without coherence a device sends the power u^p.

With p = 1 that gives the mean and the sum. The maximum is the p-norm, cut to the range, and the
minimum is its mirror image. `analog_calibrated` answers E[function | y] for the same signal. The
paper states none of this; the choices are ours.
"""

import numpy as np

from tbma._common.arrays import Floats, Integers
from tbma.channel._effects import NoiseStd
from tbma.schemes._setup import Setup, Simulation

_EXTREMES = ("min", "max")
_POWERS = 2.0 ** np.arange(0, 9.1, 0.25)
_CENTRING_READINGS = 2**16
_TUNING_READINGS = 2**17
_CALIBRATING_READINGS = 2**20
_LEAST_ROUNDS = 400
_MOST_KNOTS = 24
_ROUNDS_PER_KNOT = 200
_TRACE = 1e-60  # keeps equal readings from giving signals without energy


class Analog:
    """Computes the setup's one function with the power p."""

    def __init__(self, setup: Setup, power: float, sample: Floats) -> None:
        (self._function,) = setup.functions
        self._power, self._devices = power, setup.devices
        self._coherent = setup.channel.fading != "noncoherent"
        self._origin, self._span = setup.low, setup.high - setup.low
        if self._function == "min":
            self._origin, self._span = setup.high, -self._span
        self._centre = self._terms(sample).mean() if self._coherent else 0.0
        self._knots = self._factors = np.empty(0)

    def send(self, readings: Floats) -> Floats:
        terms = self._terms(readings)
        amplitudes = terms - self._centre if self._coherent else np.sqrt(terms)
        return np.asarray(amplitudes[..., None] + _TRACE)

    def receive(
        self, received: Floats, devices: Integers, noise_std: NoiseStd
    ) -> dict[str, Floats]:
        total = self._total(received, devices)
        if not self._factors.size:
            return {self._function: self._plain(total, devices)}
        plain, clues = self._clues(total, devices)
        return {self._function: plain + np.einsum("ar,a->r", clues, self._factors)}

    def calibrate(self, rounds: Simulation) -> None:
        """Fit E[function | y] by least squares, as the plain answer and a broken line."""
        truth = rounds.truth[self._function]
        known = ~np.isnan(truth)
        total, devices = self._total(rounds.received, rounds.devices)[known], rounds.devices[known]
        if len(total) < 10:
            return
        # A line with as many knots as a table has rounds would learn them by heart.
        different = min(len(total), 10 * len(np.unique(truth)))
        knots = min(_MOST_KNOTS, different // _ROUNDS_PER_KNOT)
        shares = np.sin(np.linspace(0, np.pi / 2, knots)) ** 2  # dense in the tails
        self._knots = np.unique(np.quantile(total, shares))
        plain, clues = self._clues(total, devices)
        products = np.einsum("ar,br->ab", clues, clues)  # the normal equations
        targets = np.einsum("ar,r->a", clues, truth[known] - plain)
        self._factors = np.linalg.lstsq(products, targets, rcond=1e-12)[0]

    def error(self, rounds: Simulation) -> float:
        """Return the squared error in all these rounds."""
        results = self.receive(rounds.received, rounds.devices, rounds.noise_std)
        return float(np.nansum((results[self._function] - rounds.truth[self._function]) ** 2))

    def _terms(self, readings: Floats) -> Floats:
        """Return u^p."""
        return np.asarray(((readings - self._origin) / self._span).clip(0, 1) ** self._power)

    def _total(self, received: Floats, devices: Integers) -> Floats:
        """Return y."""
        return np.asarray(received[..., 0] + devices * self._centre)

    def _plain(self, total: Floats, devices: Integers) -> Floats:
        if self._function in _EXTREMES:
            return np.asarray(self._origin + self._span * total.clip(0, 1) ** (1 / self._power))
        mean = self._origin + self._span * total / devices
        return np.asarray(mean if self._function == "mean" else mean * devices)

    def _clues(self, total: Floats, devices: Integers) -> tuple[Floats, Floats]:
        """Return the plain answer, and the fit's terms (A, R). A ramp rises from knot to knot."""
        possible = total.clip(-devices, 2 * devices)  # so that no spike of noise is extrapolated
        plain = self._plain(possible, devices)
        scale = self._devices if self._function == "sum" else 1
        lines = [(plain / scale - self._origin) / self._span, possible / devices]
        lines += [possible / self._devices, devices / self._devices, np.ones(len(total))]
        ramps = ((total - self._knots[:-1, None]) / np.diff(self._knots)[:, None]).clip(0, 1)
        return plain, np.vstack([*lines, ramps])


def analog(setup: Setup, calibrated: bool = False) -> Analog:
    """Return the scheme with the best p for this SNR and channel."""
    sample = setup.sample(max(1, _CENTRING_READINGS // setup.devices))

    def rounds_of(readings: int) -> int:
        return max(_LEAST_ROUNDS if calibrated else 4, readings // setup.devices)

    def error(scheme: Analog) -> float:
        rounds = setup.simulate(scheme.send, rounds_of(_TUNING_READINGS))
        if calibrated:
            scheme.calibrate(rounds)
        return scheme.error(rounds)

    if setup.functions[0] in _EXTREMES:
        best = min((Analog(setup, power, sample) for power in _POWERS), key=error)
    else:
        best = Analog(setup, 1.0, sample)
    if calibrated:
        best.calibrate(setup.simulate(best.send, rounds_of(_CALIBRATING_READINGS)))
    return best
