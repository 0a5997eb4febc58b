"""One tensor through the air: its range, the clients' rounding, the channel and the receiver."""

import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tbma._arguments.arrays import as_gains
from tbma._arguments.user_code import as_plugin_error, name_of
from tbma._common.arrays import Floats, Integers
from tbma.aggregation._link import Link
from tbma.aggregation._reception import Reception
from tbma.aggregation._updates import BLOCK, Updates, as_scales
from tbma.channel import transmit
from tbma.errors import InvalidInputError, PluginError

_LIMIT_IN_RMS = 3.0


class Sent(NamedTuple):
    value: Any
    clipped: float
    limit: float


def send(link: Link, given: Any, weights: ArrayLike | None, generator: np.random.Generator) -> Sent:
    """Aggregate the tensors (K, ...), with working memory that does not grow with their size."""
    if weights is not None and not link.takes_weights:
        raise InvalidInputError(
            "weights make sense for the built-in function 'mean' alone; "
            f"take that, or leave them out for {link.name!a}"
        )
    updates = Updates(given)
    scales = as_scales(weights, updates.clients)
    senders = slice(None) if scales.all() else np.flatnonzero(scales)
    scales, rms = scales[senders], updates.rms()[senders]
    link.receiver.check_size(len(scales), link.bins)
    gains = _gains(link.gains, updates.clients, senders, generator)
    limit = link.limit or usual_limit(rms, scales)
    value, clipped = np.zeros(updates.size, updates.dtype), 0
    width = max(1, BLOCK // max(updates.clients, link.bins))
    if limit and rms.any():
        reception = Reception(link, np.linspace(-1, 1, link.bins) * limit, updates.size, width)
        largest = np.finfo(updates.dtype).max
        with np.errstate(over="ignore"):
            limits = np.maximum(limit / scales, np.nextafter(0, 1))[:, None]
        for start in range(0, updates.size, width := reception.width):
            block = updates.columns(start, width)[senders]
            indices, beyond = _rounded(block, limits, link.bins, generator)
            arriving = gains(block.shape[1])
            air = transmit(
                indices.T, link.bins, link.snr_db, generator, link.channel, gains=arriving
            )
            results = reception.results(air.received, air.transmitters, generator)
            value[start : start + width] = results.clip(-largest, largest)
            clipped += beyond
    elif rms.any():  # most clients have nothing to say, which leaves the others no range
        for start in range(0, updates.size, width):
            clipped += int(np.count_nonzero(updates.columns(start, width)[senders]))
    return Sent(value.reshape(updates.shape), clipped / max(len(scales) * updates.size, 1), limit)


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


def usual_limit(rms: Floats, scales: Floats | float = 1.0) -> float:
    """The median keeps a minority of liars from setting the range."""
    with np.errstate(over="ignore"):
        return min(_LIMIT_IN_RMS * float(np.median(rms * scales)), sys.float_info.max)


def _rounded(
    values: Any, limits: Floats, bins: int, generator: np.random.Generator
) -> tuple[Integers, int]:
    """Return the levels (K, R) that the clients pick, and how many values they clipped."""
    places = values.astype(np.float64, order="C")
    with np.errstate(over="ignore"):
        places /= limits
    clipped = int(np.count_nonzero(places > 1) + np.count_nonzero(places < -1))
    places += 1
    places *= (bins - 1) / 2
    places += generator.random(places.shape)
    return places.clip(0, bins - 1, out=places).astype(np.int64), clipped
