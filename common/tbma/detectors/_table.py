"""The table of detectors, built-in and plugged, and the one form in which they are called."""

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
from tbma.detectors._learnt_prior import learning, learnt_prior
from tbma.detectors._map import map_histogram
from tbma.detectors._posterior import as_prior, check_table, likeliest, ml
from tbma.detectors._sic import as_rows, sic
from tbma.errors import InvalidInputError, PluginError

_MOST_COUNT = 2.0**40


@dataclasses.dataclass(frozen=True)
class Detector:
    """A detector as the server and the sweeps call it. `Detector(f, learns=True)` has a memory."""

    detect: Callable[[Floats, Integers, float, Floats | None], tuple[Counts, Floats | None]]
    """(received, transmitters, noise_std, memory) -> (histogram, memory for the next round).

    The first round's memory is None.
    """
    learns: bool = False
    """Whether it has a memory. If so, a batch holds parallel networks, not successive rounds."""

    def on(self, channel: Channel) -> "Receiver":
        """Return this detector as it works on `channel`."""
        return as_detector(self)[1].on(channel)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Receiver(Detector):
    """A detector in the table: ours, or a user's behind a guard."""

    builtin: str | None = None
    """Its name, if it is ours."""
    code: Any = None
    """The user's callable, if it is theirs."""
    tune: Callable[[Channel], "Receiver"] | None = None
    prior: Callable[[Floats | None, tuple[int, ...]], Floats] | None = None
    """From a memory to the prior (..., N), if its results are posterior means."""
    fallback: str | None = None
    """If it works on a table: the detector that takes over beyond a table's size."""

    def on(self, channel: Channel) -> "Receiver":
        return self if self.tune is None else self.tune(channel)

    def check_size(self, devices: int, bins: int) -> None:
        if self.fallback:
            check_table(self.builtin or "bayes", devices, bins)


def rounding(received: ArrayLike) -> Integers:
    """Round each bin and clip it at 0: maximum likelihood for a receiver that does not know K.

    It is the nearest-lattice-point projection of Martinez-Gost, Pérez-Neira and Lagunas,
    arXiv:2605.10565.

    >>> rounding([0.6, -0.7, 1.9]).tolist()
    [1, 0, 2]
    """
    rows, _, shape = as_rows(received, 0)
    return np.maximum(np.rint(rows), 0).astype(np.int64).reshape(shape)


def _ml(channel: Channel) -> Receiver:
    if channel.fading != "noncoherent":
        return dataclasses.replace(DETECTOR_TABLE["sic"], tune=_ml)
    return Receiver(
        lambda received, devices, std, _: (ml(received, devices, std, channel), None),
        builtin="ml",
        tune=_ml,
        fallback="sic",
    )


def _bayes(channel: Channel) -> Receiver:
    detect = functools.partial(learning, functools.partial(likeliest, channel=channel))
    return Receiver(
        detect, learns=True, builtin="bayes", tune=_bayes, prior=learnt_prior, fallback="map"
    )


def bayes(prior: ArrayLike) -> Detector:
    """Return the detector `bayes` with a known prior (N,), in place of the one that it learns."""

    def known(_: object, shape: tuple[int, ...]) -> Floats:
        return as_prior(prior, shape)

    def tune(channel: Channel) -> Receiver:
        def known_prior(received: Floats, devices: Integers, std: float, _: object) -> Any:
            chances = known(None, np.shape(received))
            return likeliest(received, devices, std, chances, channel=channel), None

        return Receiver(known_prior, tune=tune, prior=known, fallback="sic", code=known_prior)

    return tune(Channel())


DETECTOR_TABLE = {
    "sic": Receiver(lambda received, devices, *_: (sic(received, devices), None), builtin="sic"),
    "rounding": Receiver(lambda received, *_: (rounding(received), None), builtin="rounding"),
    "map": Receiver(functools.partial(learning, map_histogram), learns=True, builtin="map"),
}
"""`tbma.plugins` adds to it."""
DETECTOR_TABLE |= {"ml": _ml(Channel()), "bayes": _bayes(Channel())}


def get_detector(name: str) -> Receiver:
    """Return the detector of this name."""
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
        listed = next((key for key, it in DETECTOR_TABLE.items() if it is given), None)
        return name or listed or given.builtin or name_of(given.code), given
    code = given.detect if isinstance(given, Detector) else given
    if not callable(code):
        raise InvalidInputError(
            f"a detector is a name, a callable or a Detector, not {shown(given)}"
        )
    name, remembers = name or name_of(code), isinstance(given, Detector)
    learns = remembers and given.learns
    detect = functools.partial(_call, f"detector {name!a}", code, remembers, learns)
    return name, Receiver(detect, learns=learns, code=code)


def as_detectors(given: Any) -> dict[str, Receiver]:
    """Return the receivers for names, callables and `Detector`s: one, several, or a mapping."""
    return by_name("detector", given, as_detector)


def _call(
    who: str,
    code: Any,
    remembers: bool,
    learns: bool,
    received: Floats,
    devices: Integers,
    std: float,
    memory: Any,
) -> tuple[Counts, Any]:
    """Call a user's detector on copies."""
    with as_plugin_error(who):
        arguments = np.array(received), np.array(devices), std
        found = code(*arguments, memory) if remembers else (code(*arguments), None)
    if not (isinstance(found, tuple) and len(found) == 2):
        raise PluginError(f"{who} returned {shown(found)}, and not (counts, memory)")
    paired = isinstance(found[0], tuple) and len(found[0]) == 2 and np.ndim(found[0][0]) > 0
    if not learns and (found[1] is not None or paired):
        raise PluginError(f"{who} returned a memory, which is kept only if it has learns=True")
    counts = returned(who, found[0], np.shape(received)).astype(np.float64)
    counts[np.asarray(devices) == 0] = 0  # such a round has no result
    return as_counts(who, counts), found[1]


def as_counts(who: str, counts: Counts) -> Counts:
    """Check the counts from a user's code. They become integers if they are all whole."""
    if not (abs(counts) < _MOST_COUNT).all():
        raise PluginError(f"{who} returned counts that are not finite, or are beyond ±2^40")
    whole = (counts >= 0).all() and (counts == np.rint(counts)).all()
    return counts.astype(np.int64) if whole else counts.astype(np.float64)
