"""What is measured of a result: its squared error, plain or normalised, or a user's loss."""

import contextlib
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from tbma._common.arrays import Floats
from tbma._internals import as_plugin_error, by_name, name_of, returned, shown
from tbma.errors import InvalidInputError, PluginError
from tbma_lab.sweep._intervals import Scores, squared_errors


@dataclass(frozen=True)
class Loss:
    """The squared error, unless there is `code`."""

    code: Any = None
    """The user's `loss(result, truth)`."""
    normalised: bool = False
    """Whether its mean is divided by the truth's mean square."""

    def scores(self, results: Floats, truth: Floats) -> Scores:
        """Score each round. One whose result, truth or loss is NaN is left out."""
        if self.code is None:
            scores = squared_errors(results, truth)
            if not self.normalised:
                return scores
            return scores._replace(powers=np.where(scores.counts > 0, truth, 0.0) ** 2)
        defined = ~(np.isnan(results) | np.isnan(truth))
        losses = np.full(results.shape, np.nan)
        if defined.any():
            losses[defined] = self._call(results[defined], truth[defined])
        return Scores(np.nan_to_num(losses), 1.0 - np.isnan(losses))

    def largest(self, results: Floats, truth: Floats) -> float:
        """Return the largest loss for made-up results, or 0 if own code cannot take them."""
        with contextlib.suppress(PluginError), np.errstate(all="ignore"):
            return float(self.scores(results, truth).values.max())
        return 0.0

    def _call(self, results: Floats, truth: Floats) -> Any:
        who = f"metric {name_of(self.code)!a}"
        with as_plugin_error(who):
            found = self.code(results, truth)
        losses = returned(who, found, results.shape)
        impossible = losses[(losses < 0) | np.isinf(losses)]
        if impossible.size:
            raise PluginError(
                f"{who} returned {impossible[0]:.3g}, but a loss is finite and 0 or more; take "
                "its absolute value, or measure each sign as a metric of its own"
            )
        return losses


MSE = Loss()
_BUILT_IN = {"mse": MSE, "nmse": Loss(normalised=True)}


class Metric(NamedTuple):
    """What a row such as `nmse_mean` is about."""

    loss: Loss
    function: str
    channel_part: bool = False
    """Whether the truth is the function of the quantized readings."""


def as_losses(given: Any) -> dict[str, Loss]:
    """Return the losses for names and callables: one, several, or a mapping."""
    return by_name("metric", given, _as_loss)


def _as_loss(given: Any, name: str | None) -> tuple[str, Loss]:
    if callable(given):
        return name or name_of(given), Loss(given)
    if not isinstance(given, str) or given not in _BUILT_IN:
        raise InvalidInputError(
            f"unknown metric {shown(given)}; choose from mse, nmse and a loss(result, truth)"
        )
    return name or given, _BUILT_IN[given]
