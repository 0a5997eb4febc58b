"""Model updates over the air: every coordinate of a tensor, or block of them, is one round."""

from __future__ import annotations

import logging
from collections.abc import Callable, Hashable, Mapping
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from tbma._arguments.arrays import as_generator
from tbma.aggregation._advice import warn_of_clipping, warn_of_rounding, warn_of_spending
from tbma.aggregation._options import Options
from tbma.aggregation._sending import Aggregate, send
from tbma.aggregation._updates import Updates
from tbma.aggregation._uplink import Uplink
from tbma.channel._settings import Channel
from tbma.errors import InvalidInputError

__all__ = ["aggregate", "Aggregate"]

_log = logging.getLogger(__name__)
_warned_of: set[Hashable] = set()  # a training run calls for every tensor in every round


def aggregate(
    updates: ArrayLike,
    *,
    snr_db: float | None = 10.0,
    generator: np.random.Generator | int,
    bins: int | None = None,
    function: Any = "mean",
    limit: float | None = None,
    weights: ArrayLike | None = None,
    detector: Any = "sic",
    channel: Channel | Mapping[str, Any] | Callable[..., Any] | None = None,
    gains: Callable[[np.random.Generator, tuple[int, ...]], ArrayLike] | ArrayLike | None = None,
    scheme: Any = "tbma",
    fading_per: Literal["parameter", "update"] = "parameter",
) -> Aggregate:
    """Return a function of K clients' tensors, coordinate by coordinate, as the air computes it.

    >>> updates = [[1.0, -1.0], [1.0, 0.0], [-50.0, 0.0]]
    >>> found = aggregate(updates, snr_db=20, generator=1, bins=3, limit=1, function="median")
    >>> found.value.tolist(), found.channel_uses, round(found.clipped, 3)
    ([1.0, 0.0], 6, 0.167)

    The N levels run evenly from −`limit` to `limit`. A client clips each value to them, and picks
    one of the two nearest at random so that the expectation is its value. A coordinate on which no
    client was heard is 0, and so is the aggregate of updates that are all 0.

    Args:
        updates: An array (K, ...), or a list of K arrays.
        snr_db: E_T/N0 per client and coordinate. None is no noise.
        generator: Or a seed. It draws the rounding and the channel.
        bins: The number of levels N. By default 4, or 5 where the weights are unequal.
        function: A name such as `median` or `trimmed_mean:0.2`, or a symmetric callable.
        limit: By default 3 times the weighted median of the clients' RMS, times the largest
            scale. It is 0, and so is the result, if most of the weight sends only zeros.
        weights: (K,), for the mean alone. A client scales its update by K·w/Σw before it clips.
            One of weight 0 does not send, and is not among the K that a scheme, a policy or a
            callable channel gets. `gains` and your own `fading` are still drawn for all.
        detector: TBMA's: a name, a callable or a `Detector`. It learns within this tensor only.
        channel: Or its fields, such as {"fading": "rayleigh"}.
            `fading` and `power_control` may be your own callables, as in a sweep. For a channel
            that never changes, give a `fading` that returns the same values every time.
            Or a callable `channel(signals, noise_std, generator)`, from (R, K, L) to (R, L).
        gains: The clients' complex amplitudes on arrival: (K,), or `gains(generator, shape)`,
            which is called for each chunk of R coordinates with the shape (R, K).
        scheme: `tbma`, `analog`, `digits:B`, or your own as in `tbma.schemes`. That is built for
            each tensor, with `low` and `high` at ±`limit`. Its `setup.sample` draws from that very
            tensor, so whatever it learns there is side information that nobody counts.
            With the attribute `block = D` it gets D consecutive coordinates at once, in C order.
            The last block is filled with zeros, and has the energy and the channel uses of any
            other. So a tensor far smaller than D gets more energy for each of its coordinates.
        fading_per: With `parameter`, each coordinate or block gets its own draw of the channel,
            and a mean divides the scaled values by the number of clients that were heard.
            With `update`, the fading, its unknown part, the phases, the frequencies and `gains`
            are drawn once, and the policy runs once. The noise stays independent. The result is
            then the function of the clients in its `on_air`, and a mean has their weights alone.

    Returns:
        The aggregate, with what it cost and what clipping took.

    Raises:
        InvalidInputError: If an update is not real and finite, or the arguments do not fit.
        LimitError: If the clients times the bins, channel uses or antennas are too many.
        PluginError: If your own code fails.
    """
    options = Options(
        snr_db,
        bins,
        limit,
        channel,
        detector,
        function,
        gains,
        scheme,
        fading_per,
        _log.warning,
        _warned_of,
    )
    if weights is not None and not options.takes_weights:
        raise InvalidInputError(
            "weights make sense for the built-in function 'mean' alone; "
            f"take that, or leave them out for {options.function_name!a}"
        )
    tensors, generator = Updates(updates), as_generator(generator)
    uplink = Uplink(options, tensors.clients, weights, generator)
    result, errors = send(options, tensors, uplink, generator)
    described = f"{tensors.clients} updates of the shape {tensors.shape}"
    warn_of_clipping(errors, described)
    warn_of_rounding(errors, described)
    warn_of_spending(options, result.transmit_energy)
    return result
