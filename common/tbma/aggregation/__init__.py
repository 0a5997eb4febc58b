"""Model updates over the air: every coordinate of a tensor is one TBMA round."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tbma._arguments.arrays import as_generator
from tbma.aggregation._link import as_link
from tbma.aggregation._sending import send
from tbma.channel._settings import Channel

__all__ = ["Aggregate", "aggregate"]


@dataclass(frozen=True)
class Aggregate:
    """What the receiver made of the clients' updates, and what that took."""

    value: NDArray[np.floating[Any]]
    """In the shape and the precision of one update. Integers give float64."""
    channel_uses: int
    """Real channel uses: the coordinates times the bins, however many clients there are."""
    clipped: float
    """The share of the clients' values that lay beyond ±`limit`."""
    limit: float
    """The outermost level."""


def aggregate(
    updates: ArrayLike,
    *,
    snr_db: float | None = 10.0,
    generator: np.random.Generator | int,
    bins: int = 4,
    function: Any = "mean",
    limit: float | None = None,
    weights: ArrayLike | None = None,
    detector: Any = "sic",
    channel: Channel | Mapping[str, Any] | None = None,
    gains: Callable[[np.random.Generator, tuple[int, ...]], ArrayLike] | ArrayLike | None = None,
) -> Aggregate:
    """Return a function of K clients' tensors, coordinate by coordinate, as the air computes it.

    The N levels run evenly from −`limit` to `limit`. A client clips each value to them, and picks
    one of the two nearest at random so that the expectation is its value. A coordinate on which no
    client was heard is 0, and so is the aggregate of updates that are all 0.

    Args:
        updates: An array (K, ...), or a list of K arrays.
        snr_db: E_T/N0 per client and coordinate. None is no noise.
        generator: Or a seed. It draws the rounding and the channel.
        bins: The number of levels N.
        function: A name such as `median` or `trimmed_mean:0.2`, or a callable like NumPy's.
        limit: By default 3 times the median over the clients of their tensor's RMS. That takes
            one number from each client outside the channel.
        weights: (K,), for the mean alone. They scale the updates before the limit is set and
            applied. A client of weight 0 does not send.
        detector: A name, a callable or a `Detector`. One that learns does so within this tensor.
        channel: Or its fields, such as {"fading": "rayleigh"}. Each coordinate gets its own draw.
        gains: The clients' complex amplitudes on arrival: (K,), or `gains(generator, shape)`,
            which is called for each block of R coordinates with the shape (R, K).

    >>> updates = [[1.0, -1.0], [1.0, 0.0], [-50.0, 0.0]]
    >>> found = aggregate(updates, snr_db=20, generator=1, bins=3, limit=1, function="median")
    >>> found.value.tolist(), found.channel_uses, round(found.clipped, 3)
    ([1.0, 0.0], 6, 0.167)
    """
    link = as_link(snr_db, bins, limit, channel, detector, function, gains)
    value, clipped, reach = send(link, updates, weights, as_generator(generator))
    return Aggregate(value, value.size * link.bins, clipped, reach)
