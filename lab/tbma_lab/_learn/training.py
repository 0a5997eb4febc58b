"""The ways of aggregating that are compared, and a training run with one of them."""

from collections.abc import Iterator
from typing import Any, Literal, NamedTuple

import numpy as np

from tbma._common.randomness import stream
from tbma._internals import usual_limit
from tbma.aggregation import aggregate
from tbma.channel import noise_std
from tbma_lab._learn import network
from tbma_lab._learn.digits import Digits, split

LIARS = 4
LIE = -10
"""What a liar multiplies its update by."""


class Scheme(NamedTuple):
    air: Literal["ideal", "analog", "TBMA"]
    function: Literal["mean", "median"] = "mean"
    bins: int = 1
    """Real channel uses per parameter."""
    liars: int = 0

    @property
    def label(self) -> str:
        return f"{self.air} {self.function}" + (f", {self.bins} bins" if self.air == "TBMA" else "")

    def combine(self, updates: Any, snr_db: float, generator: np.random.Generator) -> Any:
        if self.air == "ideal":
            return (np.mean if self.function == "mean" else np.median)(updates, axis=0)
        if self.air == "analog":
            return analog(updates, snr_db, generator)
        return aggregate(
            updates, snr_db=snr_db, generator=generator, bins=self.bins, function=self.function
        ).value


SCHEMES = (
    Scheme("ideal"),
    Scheme("analog"),
    Scheme("TBMA", bins=2),
    Scheme("TBMA", bins=4),
    Scheme("ideal", liars=LIARS),
    Scheme("analog", liars=LIARS),
    Scheme("TBMA", bins=8, liars=LIARS),
    Scheme("TBMA", "median", bins=8, liars=LIARS),
    Scheme("ideal", "median", liars=LIARS),
)


def analog(updates: Any, snr_db: float, generator: np.random.Generator) -> Any:
    """Return the mean of amplitudes that add up on the air, at TBMA's mean energy per client.

    They are clipped to TBMA's range, which would otherwise be TBMA's advantage against liars.
    """
    rows = updates.reshape(len(updates), -1).astype(np.float64)
    limit = usual_limit(np.sqrt((rows**2).mean(axis=1)), np.ones(len(rows)))
    sent = rows.clip(-limit, limit)
    noise = generator.normal(0, noise_std(snr_db) * np.sqrt((sent**2).mean()), rows.shape[1])
    return ((sent.sum(axis=0) + noise) / len(sent)).reshape(updates.shape[1:]).astype(updates.dtype)


def train(scheme: Scheme, digits: Digits, rounds: int, snr_db: float, seed: int) -> Iterator[float]:
    """Yield the test accuracy after each round. A seed gives every scheme the same batches."""
    data, air = stream(seed, 0), stream(seed, 1)
    clients, test = split(digits, data)
    model = network.initial(digits.images.shape[-1], data)
    for _ in range(rounds):
        with np.errstate(all="ignore"):  # liars drive an unprotected model to infinity
            updates = network.local_updates(model, clients, data)
            for tensor in updates:
                tensor[: scheme.liars] *= LIE
            if all(np.isfinite(it).all() for it in updates):
                steps = (scheme.combine(it, snr_db, air) for it in updates)
                model = [it + step for it, step in zip(model, steps, strict=True)]
            reached = network.accuracy(model, test)
        yield reached
