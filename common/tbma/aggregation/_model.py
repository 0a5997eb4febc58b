"""One round of federated learning on a whole model, which holds more than trained weights."""

import itertools
from collections.abc import Sequence
from dataclasses import InitVar, dataclass, field
from fnmatch import fnmatchcase
from typing import Any

import numpy as np

from tbma._common.arrays import Floats
from tbma.aggregation._advice import warn_of_clipping, warn_of_rounding, warn_of_spending
from tbma.aggregation._error_parts import ErrorParts
from tbma.aggregation._options import Options
from tbma.aggregation._sending import send
from tbma.aggregation._updates import Updates
from tbma.aggregation._uplink import Uplink

STATISTICS = ("*running_mean", "*running_var", "*moving_mean", "*moving_variance", "*batch_stats*")
"""What PyTorch, Keras and Flax call the statistics of batch normalisation."""


def difference(new: Any, old: Any) -> Any:
    """Return a client's update. Where both hold the same infinity, as a mask may, it is 0."""
    with np.errstate(all="ignore"):
        if old.dtype.kind != "f" and new.dtype.kind != "f":
            return np.asarray(np.subtract(new, old, dtype=np.int64, casting="unsafe"))
        precision = np.result_type(old.dtype, np.float32) if old.dtype.kind == "f" else np.float64
        return np.where(new == old, 0, np.subtract(new, old, dtype=precision))


@dataclass
class ModelRound:
    """Moves a model's tensors one by one, and keeps count of the cost and the error."""

    options: Options
    weights: InitVar[Floats]
    """Those of the clients, all above 0. Only the mean heeds them."""
    generator: InitVar[np.random.Generator]
    """For a fading that all tensors share."""
    exact: Sequence[str]
    """Patterns of the names of tensors that go outside the channel, as integers do."""
    variances: set[str]
    """Tensors that look like variances, and that the channel has pushed below 0 in this run."""
    _channel_uses: int = field(default=0, init=False)
    _side_values: int = field(default=0, init=False)
    _peak_energy: float = field(default=1.0, init=False)
    _spent: list[tuple[float, int]] = field(default_factory=list, init=False)
    """The transmit energy and the size of each tensor for which it was measured."""
    _coordinates: int = field(default=0, init=False)
    _clipped: float = field(default=0.0, init=False)
    _clipping_loss: float = field(default=0.0, init=False)
    _worst: dict[str, ErrorParts] = field(default_factory=dict, init=False)
    """By name: the tensor that clipping harmed most so far, and the one that rounding did."""
    _squared_error: float = field(default=0.0, init=False)
    _squared_ideal: float = field(default=0.0, init=False)

    def __post_init__(self, weights: Floats, generator: np.random.Generator) -> None:
        shares = weights if self.options.takes_weights else None
        self.uplink = Uplink(self.options, len(weights), shares, generator)

    def moved(self, name: str, old: Any, news: Sequence[Any], generator: Any) -> Any:
        """Return the tensor after the round, from the global one and the clients'."""
        named = any(fnmatchcase(name, pattern) for pattern in self.exact)
        variance = name in self.variances and self._may_be_variance(old, news)
        with np.errstate(all="ignore"):
            if named or variance or old.dtype.kind != "f":
                return self._outside_the_channel(name, old, news)
            return self._over_the_air(name, old, news, generator)

    def _outside_the_channel(self, name: str, old: Any, news: Sequence[Any]) -> Any:
        self._side_values += old.size
        weights, on_air = self.uplink.weights, self.uplink.on_air
        if on_air is not None:  # who is off the air is missing from these tensors too
            if not on_air.any():
                return old
            news = list(itertools.compress(news, on_air))
            weights = None if weights is None else np.compress(on_air, weights)
        dtype = np.result_type(old.dtype, *{new.dtype for new in news})
        if dtype.kind != "f":
            step = self._ideal([difference(new, old) for new in news], weights)
            whole_step = np.rint(np.nan_to_num(step)).astype(np.int64)
            return np.asarray(old.astype(np.int64) + whole_step).astype(dtype)
        if old.dtype.kind != "f":
            self.options.warn(
                f"tensor {name!a} holds {old.dtype} but clients sent floats, so it was aggregated "
                "outside the channel and is now floats; give it as floats in initial_arrays"
            )
        if self.options.takes_weights:  # as FedAvg: differences would lose a value far below `old`
            return self._ideal(news, weights).astype(dtype)
        old = old.astype(np.float64)
        step = self._ideal([difference(new, old) for new in news], weights)
        return np.where(np.isfinite(step), old + step, old).astype(dtype)

    def _over_the_air(self, name: str, old: Any, news: Sequence[Any], generator: Any) -> Any:
        updates = [difference(new, old) for new in news]
        result, errors = send(self.options, Updates(updates), self.uplink, generator)
        self._channel_uses += result.channel_uses
        self._side_values += self.options.side_values
        self._peak_energy = max(self._peak_energy, result.peak_energy)
        if result.transmit_energy is not None and not errors.senders.idle:
            self._spent.append((result.transmit_energy, old.size))
        moved = np.asarray(old + result.value).astype(old.dtype)
        if (moved < 0).any() and self._may_be_variance(old, news):
            # Raising the negative values would bias it upwards, so all of it is sent again.
            self.variances.add(name)
            self.options.warn(
                f"tensor {name!a} may be a variance, and noise pushed it below 0, so it goes "
                "outside the channel while the clients keep it at 0 or more; name it in exact="
            )
            return self._outside_the_channel(name, old, news)
        finite = np.isfinite(moved)
        ideal = self._ideal(updates, self.uplink.weights)
        self._coordinates += old.size
        self._clipped += result.clipped * old.size
        self._clipping_loss = max(self._clipping_loss, result.clipping_loss)
        self._worst[name] = errors
        self._worst = {name: self._worst[name] for name in self._most_clipped_and_rounded()}
        self._squared_error += float(((np.where(finite, result.value, 0) - ideal) ** 2).sum())
        self._squared_ideal += float((ideal**2).sum())
        return np.where(finite, moved, old)

    def _may_be_variance(self, old: Any, news: Sequence[Any]) -> bool:
        """Tell whether a tensor is nowhere negative, and not all 0 as a new bias is.

        For the mean that must hold for all clients. Other functions withstand a minority.
        """
        if (old < 0).any() or not old.any():
            return False
        negative = sum(bool((new < 0).any()) for new in news)
        return negative == 0 if self.options.takes_weights else 2 * negative < len(news)

    def _ideal(self, tensors: Sequence[Any], weights: Any) -> Floats:
        """Return the function of the clients' tensors, with no levels and no channel."""
        stacked = Updates(tensors)
        ideal = np.empty(stacked.size)
        for columns, chunk in stacked.chunks():
            values = chunk.astype(np.float64)
            if self.options.takes_weights:
                ideal[columns] = np.average(values, axis=0, weights=weights)
            else:
                ideal[columns] = self.options.truth(values)
        return ideal.reshape(stacked.shape)

    def _most_clipped_and_rounded(self) -> tuple[str, str]:
        return (
            max(self._worst, key=lambda name: self._worst[name].harmful_clipping()),
            max(self._worst, key=lambda name: self._worst[name].harmful_rounding()),
        )

    def finish(self) -> dict[str, int | float]:
        """Warn of the worst tensors. Return the cost of all tensors, and the error on the air."""
        if self._worst:
            clipped, rounded = self._most_clipped_and_rounded()
            warn_of_clipping(self._worst[clipped], f"tensor {clipped!a}")
            warn_of_rounding(self._worst[rounded], f"tensor {rounded!a}")
        energy = self.options.channel.transmit_energy
        if self._spent:
            energies, sizes = zip(*self._spent, strict=True)
            energy = float(np.average(energies, weights=sizes))
        warn_of_spending(self.options, energy)
        coordinates = max(self._coordinates, 1)
        metrics = {
            "channel-uses": self._channel_uses,
            "side-values": self._side_values,
            "peak-energy": self._peak_energy,
            "transmit-energy": energy,
            "clipped": self._clipped / coordinates,
            "clipping-loss": self._clipping_loss,
            "mse": self._squared_error / coordinates,
            "ideal-power": self._squared_ideal / coordinates,
        }
        return {name: value for name, value in metrics.items() if value is not None}
