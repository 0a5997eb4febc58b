"""One scheme at work: from the devices' readings, over the air, to each function's result."""

import logging
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from tbma._arguments.scalars import shown
from tbma._arguments.user_code import as_plugin_error, returned
from tbma._common.arrays import Floats
from tbma.channel._effects import NO_STRESS, Stress, std_of
from tbma.channel._fading import Spending
from tbma.channel._paths import powers
from tbma.detectors._table import as_counts
from tbma.errors import InvalidInputError, PluginError
from tbma.functions import check_function, of_histogram
from tbma.functions._table import Functions
from tbma.histograms import centres, count, quantize
from tbma.schemes._setup import Setup
from tbma.schemes._table import Scheme
from tbma.schemes._transmitter import Heard, Transmitter

_log = logging.getLogger(__name__)
_PEEKED_ROUNDS = 64


class Outcome(NamedTuple):
    results: dict[str, Floats]
    """By function (R,), with NaN if nobody was heard, or the scheme does not compute it."""
    wrong: Floats
    """(R,): 1 where the scheme counts the quantizer's bins, and not as they were sent."""


class Link:
    """A scheme, built for one setup. Measure its energy with `transmitter`, and then `play`."""

    def __init__(self, name: str, scheme: Scheme, setup: Setup, functions: Functions) -> None:
        self._who, self._setup, self._functions = f"scheme {name!a}", setup, functions
        with as_plugin_error(self._who):
            self._built = scheme.build(setup)
        self.calibrates = setup._sampled
        """Whether it has looked at readings beforehand."""
        self.spending = Spending()
        self.computes: set[str] = set()
        """The functions for which `receive` has given results so far."""
        self.counts_bins = False
        """Whether it has given counts of the quantizer's bins."""
        for method in ("send", "receive"):
            if not callable(getattr(self._built, method, None)):
                raise PluginError(
                    f"{self._who} returned {shown(self._built)}, which has no method {method}"
                )
        send, example = self._built.send, setup.sample(1)
        self.transmitter = Transmitter(self._who, send, setup.channel, setup.snr_db, example)

    @property
    def uses_quantizer(self) -> bool:
        """Whether the scheme, or the reading of its counts, has needed the bins or the range."""
        return self._setup._quantizer_used or self.counts_bins

    def warn_of_peeking(self, warn: Callable[[str], None] = _log.warning) -> None:
        """Warn if `send` lets a device see the others' readings."""
        setup, rounds = self._setup, min(_PEEKED_ROUNDS, self.transmitter.block)
        if self.transmitter.peeks(setup.sample(rounds), setup.sample(rounds), setup.generator):
            warn(
                f"With {self._who}, a device's signal depends on the other devices' readings, "
                "which no radio knows, so its results are probably too good. Take constants from "
                "setup.sample, and let send work on each reading alone."
            )

    def play(
        self, readings: Floats, generator: Any, gains: Any, stress: Stress = NO_STRESS
    ) -> Outcome:
        """Play rounds (R, K) with their gains."""
        results = {name: np.full(len(readings), np.nan) for name in self._functions}
        wrong = np.zeros(len(readings))
        for heard in self.transmitter.transmit(readings, generator, gains, stress):
            if heard.transmit_energies is not None and stress == NO_STRESS:
                self.spending.add(heard.transmit_energies, powers(heard.signals))
            if not heard.devices.any():
                continue
            some = slice(None) if heard.devices.all() else heard.devices > 0
            outcome = self._receive(heard, some, strict=stress == NO_STRESS)
            for name, values in outcome.results.items():
                results[name][heard.rounds][some] = values
            wrong[heard.rounds][some] = outcome.wrong
        return Outcome(results, wrong)

    def probe(self) -> None:
        """Learn what it computes, from a round that counts as heard whatever the fading."""
        (heard,) = self.transmitter.transmit(self._setup.sample(1), self._setup.generator, None)
        self._receive(heard._replace(devices=heard.devices.clip(1)), slice(None), strict=False)

    def _receive(self, heard: Heard, rounds: Any, strict: bool) -> Outcome:
        who, devices = f"receive of {self._who}", heard.devices[rounds]
        std = std_of(heard.noise_std, rounds)
        with as_plugin_error(who):
            found = self._built.receive(heard.received[rounds], devices, std)
        if not isinstance(found, Mapping):
            return self._of_counts(who, found, heard.readings[rounds])
        results = {}
        for name, key in self._keys(who, found).items():
            results[name] = returned(f"{who}, for {key!a},", found[key], devices.shape)
            if strict and not np.isfinite(results[name]).all():
                raise PluginError(f"{who} returned NaN or infinity for {key!a}")
        self.computes.update(results)
        return Outcome(results, np.zeros(len(devices)))

    def _keys(self, who: str, found: Mapping[Any, Any]) -> dict[str, Any]:
        """Return the key of each wanted function that has a result. Others may come along."""
        keys = {
            name: function.builtin if function.builtin in found else name
            for name, function in self._functions.items()
            if name in found or function.builtin in found
        }
        strangers = [key for key in found if key not in keys.values() and not _is_function(key)]
        if strangers or not keys:
            raise PluginError(
                f"{who} returned results for {shown(strangers or list(found))}, but the "
                f"functions are {shown(list(self._functions))}"
            )
        return keys

    def _of_counts(self, who: str, found: Any, readings: Floats) -> Outcome:
        quantizer, levels = self._setup._quantizer, getattr(self._built, "values", None)
        values = centres(quantizer) if levels is None else self._checked(levels)
        counts = returned(who, found, None)
        if counts.shape != (len(readings), len(values)):
            raise PluginError(
                f"{who} returned the shape {counts.shape}, and neither counts "
                f"{len(readings), len(values)} nor results such as {{'mean': …}}"
            )
        counts = as_counts(who, counts)
        results = of_histogram(self._functions, values, counts)
        self.computes.update(results)
        self.counts_bins = levels is None
        if not self.counts_bins:
            return Outcome(results, np.zeros(len(readings)))
        sent = count(quantize(quantizer, readings), quantizer.bins)
        return Outcome(results, (counts != sent).any(axis=-1).astype(np.float64))

    def _checked(self, levels: Any) -> Any:
        values = returned(f"values of {self._who}", levels, None)
        if values.ndim != 1 or not np.isfinite(values).all():
            raise PluginError(f"values of {self._who} must be a finite number for each level")
        return values


def _is_function(name: Any) -> bool:
    try:
        check_function(name)
    except InvalidInputError:
        return False
    return True
