"""One tensor through the air: weighted, clipped, sent and received, a block at a time."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tbma._arguments.arrays import as_gains
from tbma._arguments.user_code import as_plugin_error, name_of
from tbma._common.arrays import Floats, Integers
from tbma.aggregation._clipping import Clipping
from tbma.aggregation._options import Options
from tbma.aggregation._reception import Reception
from tbma.aggregation._updates import BLOCK, Updates, as_scales
from tbma.channel import transmit
from tbma.errors import InvalidInputError, PluginError

Warn = Callable[[str], None]
_MUCH_CLIPPING = 0.1


@dataclass(frozen=True)
class Aggregate:
    """What the receiver made of the clients' updates, and what that took."""

    value: NDArray[np.floating[Any]]
    """In the shape and the precision of one update. Integers give float64."""
    channel_uses: int
    """Real channel uses, however many clients there are. A complex one counts twice."""
    clipped: float
    """The share of the clients' values that lay beyond ±`limit`."""
    limit: float
    """The outermost level."""
    clipping_loss: float = 0.0
    """By how much clipping alone changed the step along the exact aggregate, as its share."""


def send(
    options: Options,
    updates: Updates,
    weights: ArrayLike | None,
    generator: np.random.Generator,
    warn: Warn,
) -> Aggregate:
    """Aggregate the tensors, with working memory that does not grow with their size."""
    scales = as_scales(weights, updates.clients)
    senders = slice(None) if scales.all() else np.flatnonzero(scales)
    scales = scales[senders]
    rms = updates.rms()[senders]
    bins = _bins(options.bins, scales, warn)
    options.receiver.check_size(len(scales), bins)
    gains = _gains(options.gains, updates.clients, senders, generator)
    clipping = Clipping(options, rms, scales, updates.size)
    levels = np.linspace(-1, 1, bins) * clipping.limit
    width = max(1, BLOCK // max(updates.clients, bins))
    reception = Reception(options, levels, updates.size, width)

    value = np.zeros(updates.size, updates.dtype)
    largest = np.finfo(updates.dtype).max
    for columns, block in updates.blocks(reception.width):
        clipped = clipping.clip(block[senders])
        if clipping.limit and rms.any():
            indices = _rounded(clipped, bins, generator).T
            arriving = gains(len(indices))
            air = transmit(
                indices, bins, options.snr_db, generator, options.channel, gains=arriving
            )
            results = reception.results(air.received, air.transmitters, generator)
            value[columns] = results.clip(-largest, largest)
    uses = 2 * bins if options.channel.fading == "noncoherent" else bins
    return Aggregate(
        value.reshape(updates.shape),
        channel_uses=updates.size * uses,
        clipped=clipping.count / max(len(scales) * updates.size, 1),
        limit=clipping.limit,
        clipping_loss=clipping.loss,
    )


def warn_of_clipping(loss: float, tensor: str, warn: Warn) -> None:
    """The share is rounded, so that a training run repeats a few texts, which `warn` drops."""
    if loss >= _MUCH_CLIPPING:
        warn(
            f"clipping changed the aggregate of {tensor} by about {round(min(loss, 1), 1):.0%}; "
            "unless it is meant to hold off outliers, give a larger limit, and more bins with it"
        )


def _bins(given: int | None, scales: Floats, warn: Warn) -> int:
    """Where weights are unequal, the light clients' values lie near 0, so 0 must be a level."""
    if scales.min() == scales.max():
        return given or 4
    if given and given % 2 == 0:
        warn(
            f"with {given} bins 0 is no level, so clients of little weight add much rounding "
            "noise; where the weights are unequal, take an odd number of bins"
        )
    return given or 5


def _gains(
    given: Any, clients: int, senders: Any, generator: np.random.Generator
) -> Callable[[int], Any]:
    """Return what gives the senders' amplitudes for a number of coordinates."""
    if not callable(given):
        fixed = None if given is None else as_gains("gains", given, (clients,))[senders]
        return lambda _: fixed
    who = f"gains {name_of(given)!a}"

    def drawn(coordinates: int) -> Any:
        with as_plugin_error(who):
            found = given(generator, (coordinates, clients))
        try:
            return as_gains(f"the result of {who}", found, (coordinates, clients))[:, senders]
        except InvalidInputError as error:
            raise PluginError(str(error)) from None

    return drawn


def _rounded(clipped: Floats, bins: int, generator: np.random.Generator) -> Integers:
    """Return the levels (K, R) that the clients pick at random for their values from −1 to 1."""
    places = clipped + 1
    places *= (bins - 1) / 2
    places += generator.random(places.shape)
    return places.clip(0, bins - 1, out=places).astype(np.int64)
