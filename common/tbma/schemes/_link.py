"""One scheme at work: from the devices' readings, over the air, to each function's result."""

import logging
from collections.abc import Callable, Mapping
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from tbma._arguments.scalars import shown
from tbma._arguments.user_code import as_plugin_error, returned
from tbma._common.arrays import Floats
from tbma.channel._beam import powers
from tbma.channel._effects import NO_STRESS, Impairments, Stress, std_of
from tbma.channel._fading import Spending
from tbma.detectors._table import as_counts
from tbma.errors import InvalidInputError, PluginError
from tbma.functions import check_function, of_histogram
from tbma.functions._codewords import of_codewords
from tbma.functions._table import Functions
from tbma.histograms import centres, count, quantize
from tbma.schemes._setup import Setup
from tbma.schemes._table import Scheme
from tbma.schemes._transmitter import Heard, Transmitter

_log = logging.getLogger(__name__)
_PEEKED_ROUNDS = 64


class Outcome(NamedTuple):
    results: dict[str, Floats]
    """By function, (R,) or for blocks (R, D). NaN if nobody was heard, or it is not computed."""
    wrong: Floats
    """(R,): 1 where the scheme counts the quantizer's bins, and not as they were sent."""


class Link:
    """A scheme, built for one setup. Measure its energy with `transmitter`, and then `play`."""

    def __init__(
        self,
        name: str,
        scheme: Scheme,
        setup: Setup,
        functions: Functions,
        held: Impairments | None = None,
    ) -> None:
        """`held` is for the `Transmitter`."""
        self._who, self._setup, self._functions = f"scheme {name!a}", setup, functions
        self._shape = (scheme.block,) if scheme.block else ()  # of a reading, and of a result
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
        if scheme.block:
            self._check_block()
        send, example = self._built.send, setup.sample(1)
        try:
            self.transmitter = Transmitter(
                self._who, send, setup.channel, setup.snr_db, example, held
            )
        except PluginError:
            self._check_block()  # it may have expected blocks, and declared that too late
            raise

    def _check_block(self) -> None:
        block = getattr(self._built, "block", None)
        if isinstance(block, Integral) and block != self._setup.block:
            raise PluginError(
                f"{self._who} has block = {block} only once it is built; for readings "
                f"(..., K, {block}) in aggregate, set that on the class or function that you pass"
            )

    @property
    def uses_quantizer(self) -> bool:
        """Whether the scheme, or the reading of its counts, has needed the bins or the range."""
        return self._setup._quantizer_used or self.counts_bins

    def warn_of_peeking(self, warn: Callable[[str], None] = _log.warning) -> None:
        """Warn if `send` lets a device see the others' readings."""
        setup, rounds = self._setup, min(_PEEKED_ROUNDS, self.transmitter.rounds_at_once)
        if self.transmitter.peeks(setup.sample(rounds), setup.sample(rounds), setup.generator):
            warn(
                f"With {self._who}, a device's signal depends on the other devices' readings, "
                "which no radio knows, so its results are probably too good. Take constants from "
                "setup.sample, and let send work on each reading alone."
            )

    def play(
        self, readings: Floats, generator: Any, gains: Any, stress: Stress = NO_STRESS
    ) -> Outcome:
        """Play rounds (R, K), or (R, K, D), with their gains (R, K)."""
        results = {name: np.full((len(readings), *self._shape), np.nan) for name in self._functions}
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
            return self._of_counts(who, found, heard, rounds)
        results, shape = {}, (len(devices), *self._shape)
        for name, key in self._keys(who, found).items():
            results[name] = returned(f"{who}, for {key!a},", found[key], shape)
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

    def _of_counts(self, who: str, found: Any, heard: Heard, rounds: Any) -> Outcome:
        values, counts = self._values(who), returned(who, found, None)
        shape = len(heard.devices[rounds]), len(values)
        if counts.shape != shape:
            raise PluginError(
                f"{who} returned the shape {counts.shape}, and neither counts {shape} nor results "
                "such as {'mean': …}"
            )
        counts, functions = as_counts(who, counts), self._functions
        if self._shape:
            results = {
                name: of_codewords(name, it, values, counts) for name, it in functions.items()
            }
        else:
            results = of_histogram(functions, values, counts)
        self.computes.update(results)
        self.counts_bins = getattr(self._built, "values", None) is None
        if not self.counts_bins:
            return Outcome(results, np.zeros(len(counts)))
        quantizer, readings = self._setup._quantizer, heard.readings
        if heard.transmit_energies is not None:  # only those on the air can be counted
            readings = np.where(heard.transmit_energies, readings, np.nan)
        sent = count(quantize(quantizer, readings[rounds]), quantizer.bins)
        return Outcome(results, (counts != sent).any(axis=-1).astype(np.float64))

    def _values(self, who: str) -> Any:
        """Return what the scheme counts: levels (N,), or for blocks codewords (N, D)."""
        given, block = getattr(self._built, "values", None), self._setup.block
        if given is None and block:
            raise PluginError(
                f"{who} returned no results such as {{'mean': …}} in the shape (..., {block}); "
                f"counts (..., N) need the codewords as the attribute values, (N, {block})"
            )
        if given is None:
            return centres(self._setup._quantizer)
        values = returned(f"values of {self._who}", given, None)
        if block and not (values.shape[1:] == (block,) and np.isfinite(values).all()):
            raise PluginError(
                f"values of {self._who} must be finite codewords in the shape (N, {block}), "
                f"and has the shape {values.shape}"
            )
        if not block and not (values.ndim == 1 and np.isfinite(values).all()):
            raise PluginError(f"values of {self._who} must be a finite number for each level")
        return values


def _is_function(name: Any) -> bool:
    try:
        check_function(name)
    except InvalidInputError:
        return False
    return True
