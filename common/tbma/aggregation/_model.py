"""One round of federated learning on a whole model, which holds more than trained weights."""

import fnmatch
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tbma._common.arrays import Floats
from tbma.aggregation._link import Link
from tbma.aggregation._sending import send
from tbma.aggregation._updates import BLOCK, Updates
from tbma.functions._table import on_readings

STATISTICS = ("*running_mean", "*running_var", "*moving_mean", "*moving_variance", "*batch_stats*")
"""What PyTorch, Keras and Flax call the statistics of batch normalisation."""


def difference(new: Any, old: Any) -> Any:
    """Return a client's update. Where both hold the same infinity, as a mask may, it is 0."""
    with np.errstate(all="ignore"):
        if old.dtype.kind != "f" and new.dtype.kind != "f":
            return np.asarray(np.subtract(new, old, dtype=np.int64, casting="unsafe"))
        kind = np.result_type(old.dtype, np.float32)
        return np.where(new == old, 0, np.subtract(new, old, dtype=kind))


def _stepped(old: Any, step: Any, news: Sequence[Any]) -> tuple[Any, Any]:
    """Return the next tensor, in the old one's type, and the part of the step that it took."""
    with np.errstate(all="ignore"):
        if old.dtype.kind != "f":
            step = np.rint(np.nan_to_num(step)).astype(np.int64)
            return np.asarray(old.astype(np.int64) + step).astype(old.dtype), step
        new = np.asarray(old + step).astype(old.dtype)
    kept = ~np.isfinite(new)
    # It may be a variance under another name, which noise must not push below 0.
    if (old >= 0).all() and 2 * sum((it >= 0).all() for it in news) > len(news):
        kept |= new < 0
    return np.where(kept, old, new), np.where(kept, 0, step)


@dataclass
class ModelRound:
    """Moves a model's tensors one by one, and keeps count of the cost and the error."""

    link: Link
    weights: Floats | None
    exact: Sequence[str]
    """Patterns of the names of tensors that go outside the channel, as integers do."""
    _coordinates: int = field(default=0, init=False)
    _side_values: int = field(default=0, init=False)
    _clipped: float = field(default=0.0, init=False)
    _squared_error: float = field(default=0.0, init=False)
    _squared_ideal: float = field(default=0.0, init=False)

    def moved(self, name: str, old: Any, news: Sequence[Any], generator: Any) -> Any:
        """Return the tensor after the round, from the global one and the clients'."""
        updates = [difference(new, old) for new in news]
        ideal = self._ideal(Updates(updates))
        if old.dtype.kind != "f" or any(fnmatch.fnmatchcase(name, it) for it in self.exact):
            self._side_values += old.size
            return _stepped(old, ideal, news)[0]
        step, clipped, _ = send(self.link, updates, self.weights, generator)
        new, step = _stepped(old, step, news)
        self._coordinates += old.size
        self._side_values += self.link.limit is None
        self._clipped += clipped * old.size
        with np.errstate(over="ignore"):
            self._squared_error += float(((step - ideal) ** 2).sum())
            self._squared_ideal += float((ideal**2).sum())
        return new

    def _ideal(self, updates: Updates) -> Floats:
        """Return the function of the updates themselves, with no levels and no channel."""
        link, ideal = self.link, np.empty(updates.size)
        for start in range(0, updates.size, width := max(1, BLOCK // updates.clients)):
            block = updates.columns(start, width).astype(np.float64)
            with np.errstate(over="ignore"):
                ideal[start : start + width] = (
                    np.average(block, axis=0, weights=self.weights)
                    if link.takes_weights
                    else on_readings(link.functions, block.T)[link.name]
                )
        return ideal.reshape(updates.shape)

    def metrics(self) -> dict[str, int | float]:
        """Return the cost of all tensors so far, and the error of those that went over the air."""
        coordinates, error = max(self._coordinates, 1), self._squared_error
        return {
            "channel-uses": self._coordinates * self.link.bins,
            "side-values": self._side_values,
            "clipped": self._clipped / coordinates,
            "mse": error / coordinates,
            "ideal-power": self._squared_ideal / coordinates,
        }
