"""The table of detectors, built-in and plugged, and the one form in which they are called."""

from __future__ import annotations

import copy
import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tbma._arguments.scalars import shown
from tbma._arguments.user_code import as_plugin_error, by_name, name_of, returned
from tbma._common.arrays import Counts, Floats, Integers
from tbma.channel._settings import Channel
from tbma.detectors._learnt_prior import detect_and_learn, learnt_prior
from tbma.detectors._likelihoods import is_coherent
from tbma.detectors._map import map_histogram
from tbma.detectors._posterior import as_prior, check_table, likeliest, ml
from tbma.detectors._sic import as_rows, sic
from tbma.errors import InvalidInputError, PluginError

_MOST_COUNT = 2.0**40


@dataclasses.dataclass(frozen=True)
class Detector:
    """A detector as the server and the sweeps call it. `Detector(f, learns=True)` has a memory.

    `f` then takes the memory as a fourth argument, None at first, and returns (counts, memory).
    The rows of `received` are then independent networks, and each call is their next round.
    """

    detect: Callable[[Floats, Integers, Any, Floats | None], tuple[Counts, Floats | None]]
    """(received, transmitters, noise_std, memory) -> (histogram, memory for the next round).

    The first round's memory is None. `noise_std` is a number, or (...) under power control.
    """
    learns: bool = False
    """Whether it has a memory. If so, a batch holds parallel networks, not successive rounds."""

    def on(self, channel: Channel) -> Receiver:
        """Return this detector as it works on a channel.

        Args:
            channel: Its settings.
        """
        return as_detector(self)[1].on(channel)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Receiver(Detector):
    """A detector in the table: ours, or a user's behind a guard."""

    builtin: str | None = None
    """Its name, if it is ours."""
    code: Any = None
    """The user's callable, if it is theirs."""
    tune: Callable[[Channel], Receiver] | None = None
    """From a channel to this detector on it, if it depends on the channel."""
    prior: Callable[[Floats | None, tuple[int, ...]], Floats] | None = None
    """From a memory to the prior (..., N), if its results are posterior means."""
    uses_table: bool = False
    """Whether it works on a table of K × N likelihoods, which is costly, and limited in size."""
    fallback: str | None = None
    """The detector that takes over a live round which is too large for the table."""

    def on(self, channel: Channel) -> Receiver:
        return self if self.tune is None else self.tune(channel)

    def check_size(self, devices: int, bins: int) -> None:
        if self.uses_table:
            check_table(self.builtin or "bayes", devices, bins)


def rounding(received: ArrayLike) -> Integers:
    """Round each bin and clip it at 0: maximum likelihood for a receiver that does not know K.

    It is the nearest-lattice-point projection of Martinez-Gost, Pérez-Neira and Lagunas,
    arXiv:2605.10565.

    >>> rounding([0.6, -0.7, 1.9]).tolist()
    [1, 0, 2]

    Args:
        received: The noisy sums, (..., N).

    Returns:
        Whole counts (..., N), which need not add up to K.

    Raises:
        InvalidInputError: If they are not finite numbers.
    """
    rows, _, shape = as_rows(received, 0)
    return np.maximum(np.rint(rows), 0).astype(np.int64).reshape(shape)


def _ml(channel: Channel) -> Receiver:
    if is_coherent(channel):
        return dataclasses.replace(DETECTOR_TABLE["sic"], tune=_ml)
    return Receiver(
        lambda received, devices, std, _: (ml(received, devices, std, channel), None),
        builtin="ml",
        tune=_ml,
        uses_table=True,
        fallback="sic",
    )


def _bayes(channel: Channel) -> Receiver:
    detect = functools.partial(detect_and_learn, functools.partial(likeliest, channel=channel))
    return Receiver(
        detect,
        learns=True,
        builtin="bayes",
        tune=_bayes,
        prior=learnt_prior,
        uses_table=True,
        fallback="map",
    )


def bayes(prior: ArrayLike) -> Detector:
    """Return the detector `bayes` with a known prior (N,), in place of the one that it learns.

    >>> bayes([0.1, 0.9]).detect([0.55, 0.45], 1, 0.3, None)[0].tolist()
    [0, 1]

    Args:
        prior: A weight for each bin. They need not add up to 1.
    """

    def prior_in_shape(_: object, shape: tuple[int, ...]) -> Floats:
        return as_prior(prior, shape)

    def tune(channel: Channel) -> Receiver:
        def known_prior(received: Floats, devices: Integers, std: Any, _: object) -> Any:
            chances = prior_in_shape(None, np.shape(received))
            return likeliest(received, devices, std, chances, channel=channel), None

        return Receiver(
            known_prior,
            tune=tune,
            prior=prior_in_shape,
            uses_table=True,
            fallback="sic",
            code=known_prior,
        )

    return tune(Channel())


DETECTOR_TABLE = {
    "sic": Receiver(lambda received, devices, *_: (sic(received, devices), None), builtin="sic"),
    "rounding": Receiver(lambda received, *_: (rounding(received), None), builtin="rounding"),
    "map": Receiver(functools.partial(detect_and_learn, map_histogram), learns=True, builtin="map"),
}
"""`tbma.plugins` adds to it."""
DETECTOR_TABLE |= {"ml": _ml(Channel()), "bayes": _bayes(Channel())}


def get_detector(name: str) -> Receiver:
    """Return the detector of this name.

    >>> histogram, memory = get_detector("sic").detect([0.2, 1.7], 2, 0.1, None)
    >>> histogram.tolist(), memory
    ([0, 2], None)

    Args:
        name: A key of `DETECTORS`.

    Raises:
        InvalidInputError: If there is none.
    """
    if not isinstance(name, str) or name not in DETECTOR_TABLE:
        raise InvalidInputError(
            f"unknown detector {ascii(name)[:80]}; choose from {', '.join(DETECTOR_TABLE)}"
        )
    return DETECTOR_TABLE[name]


def as_detector(given: Any, name: str | None = None) -> tuple[str, Receiver]:
    """Return the name and the receiver for a name in the table, a callable or a `Detector`."""
    if given is sic or given is rounding or given is ml:
        given = given.__name__
    if isinstance(given, str):
        return name or str(given), get_detector(given)
    if isinstance(given, Receiver):
        listed = next((key for key, entry in DETECTOR_TABLE.items() if entry is given), None)
        return name or listed or given.builtin or name_of(given.code), given
    code = given.detect if isinstance(given, Detector) else given
    if not callable(code):
        raise InvalidInputError(
            f"a detector is a name, a callable or a Detector, not {shown(given)}"
        )
    name = name or name_of(code)
    takes_memory = isinstance(given, Detector)
    learns = takes_memory and given.learns
    detect = functools.partial(_call_own, f"detector {name!a}", code, takes_memory, learns)
    return name, Receiver(detect, learns=learns, code=code)


def as_detectors(given: Any) -> dict[str, Receiver]:
    """Return the receivers for names, callables and `Detector`s: one, several, or a mapping."""
    return by_name("detector", given, as_detector)


def _call_own(
    who: str,
    code: Any,
    takes_memory: bool,
    learns: bool,
    received: Floats,
    devices: Integers,
    std: Any,
    memory: Any,
) -> tuple[Counts, Any]:
    """Call a user's detector on copies."""
    with as_plugin_error(who):
        arguments = np.array(received), np.array(devices), copy.copy(std)
        found = code(*arguments, memory) if takes_memory else (code(*arguments), None)
    if not (isinstance(found, tuple) and len(found) == 2):
        raise PluginError(f"{who} returned {shown(found)}, and not (counts, memory)")
    counts, next_memory = found
    counts_are_a_pair = isinstance(counts, tuple) and len(counts) == 2 and np.ndim(counts[0]) > 0
    if not learns and (next_memory is not None or counts_are_a_pair):
        raise PluginError(f"{who} returned a memory, which is kept only if it has learns=True")
    counts = returned(who, counts, np.shape(received)).astype(np.float64)
    counts[np.asarray(devices) == 0] = 0  # such a round has no result
    return as_counts(who, counts), next_memory


def as_counts(who: str, counts: Counts) -> Counts:
    """Check the counts from a user's code. They become integers if they are all whole."""
    if not (abs(counts) < _MOST_COUNT).all():
        raise PluginError(f"{who} returned counts that are not finite, or are beyond ±2^40")
    whole = (counts >= 0).all() and (counts == np.rint(counts)).all()
    return counts.astype(np.int64) if whole else counts.astype(np.float64)
