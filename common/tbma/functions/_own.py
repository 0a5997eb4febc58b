"""A user's function: how it is called, and the warning if it needs an order that is lost."""

import collections
import contextlib
import inspect
import logging
from typing import Any

import numpy as np

from tbma._arguments.user_code import as_plugin_error, returned
from tbma._common.arrays import Floats
from tbma.errors import PluginError
from tbma.functions._multiset import Multiset, expanded

_log = logging.getLogger("tbma.functions")
_warned_of: collections.deque[Any] = collections.deque(maxlen=64)
_PROBED_ROUNDS = 16
_REPEATS = 16  # by chance, two such samples lie apart once in 3e8 times
_JITTER = 1e-3  # of the readings' range: far above rounding, and far below a change of order
_ROUNDING = 1e-6  # a relative change that float32 arithmetic can cause
_NO_ORDER = (
    "warning: %s depends on the order of the readings, but a histogram has no order: there it "
    "gets them in ascending order. For a weighted sum, weight at the devices: scale each reading "
    "by K*w before quantizing and take the mean, or use aggregate(weights=), or a scheme of your "
    "own whose send weights. If you mean ranks, sort the readings in the function."
)


class OwnFunction:
    """Computes `code(readings)`, or `code(readings, axis=-1)`, of each round of a multiset."""

    def __init__(self, name: str, code: Any) -> None:
        self._who, self._code = f"function {name!a}", code
        self._rounds_to_probe = _PROBED_ROUNDS
        self._batched = False
        with contextlib.suppress(TypeError, ValueError):  # not every built-in has a signature
            self._batched = "axis" in inspect.signature(code).parameters

    def __call__(self, data: Multiset) -> Floats:
        results = np.full(np.size(data.size), np.nan)
        for rounds, readings in expanded(data):
            results[rounds] = self._of_rounds(readings)
        if data.readings is None and self._rounds_to_probe > 0:
            self._warn_if_order_matters(data)
        return results.reshape(np.shape(data.size))

    def _of_rounds(self, readings: Floats) -> Any:
        """From readings (R, K) to results (R,)."""
        who, code = self._who, self._code
        with as_plugin_error(who):
            found = code(readings, axis=-1) if self._batched else [code(row) for row in readings]
        if self._batched:
            return returned(who, found, (len(readings),))
        return [value if isinstance(value, float) else returned(who, value, ()) for value in found]

    def _warn_if_order_matters(self, histograms: Multiset) -> None:
        """Try the first rounds whose readings differ backwards, and shuffled."""
        for _, readings in expanded(histograms):
            uneven = readings[readings[:, 0] < readings[:, -1]]
            for ascending in uneven[: max(self._rounds_to_probe, 0)]:
                generator = np.random.default_rng(max(self._rounds_to_probe, 0))
                self._rounds_to_probe -= 1
                orders = np.arange(len(ascending))[::-1], generator.permutation(len(ascending))
                if any(self._changes(ascending, order, generator) for order in orders):
                    self._rounds_to_probe = 0
                    self._warn_once()
                    return

    def _changes(self, ascending: Floats, order: Any, generator: np.random.Generator) -> bool:
        """Tell whether all results in this order lie apart from all in ascending order.

        Each repeat moves the readings a little. So results that differ only by rounding, even at
        a threshold, soon overlap, as those of a random function do.
        """
        least, most = ascending[0], ascending[-1]
        before, after = [], []
        for _ in range(_REPEATS):
            jitter = _JITTER * (most - least) * generator.standard_normal(len(ascending))
            moved = np.clip(ascending + jitter, least, most)
            try:
                first, second = self._of_rounds(np.array([moved, moved[order]]))
            except PluginError:  # on readings of our own making
                return False
            before.append(float(first))
            after.append(float(second))
            gap = max(np.min(after) - np.max(before), np.min(before) - np.max(after))
            if not gap > _ROUNDING * abs(before[0]):
                return False
        return True

    def _warn_once(self) -> None:
        if all(code is not self._code for code in tuple(_warned_of)):
            _warned_of.append(self._code)
            _log.warning(_NO_ORDER, self._who)
