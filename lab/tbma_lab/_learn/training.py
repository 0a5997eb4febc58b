"""The ways of aggregating that are compared, and a training run with one of them."""

from collections.abc import Iterator
from typing import Any, Literal, NamedTuple

import numpy as np

from tbma._common.randomness import stream
from tbma.aggregation import aggregate
from tbma_lab._learn import network
from tbma_lab._learn.digits import Digits, split

LIARS = 4
LIE = -10
"""What a liar multiplies its update by."""


class Method(NamedTuple):
    air: Literal["ideal", "analog", "TBMA"]
    function: Literal["mean", "median"] = "mean"
    bins: int | None = None
    liars: int = 0

    @property
    def label(self) -> str:
        return f"{self.air} {self.function}" + (f", {self.bins} bins" if self.air == "TBMA" else "")

    def combine(self, updates: Any, snr_db: float, generator: np.random.Generator) -> Any:
        if self.air == "ideal":
            return (np.mean if self.function == "mean" else np.median)(updates, axis=0)
        return aggregate(
            updates,
            snr_db=snr_db,
            generator=generator,
            bins=self.bins,
            function=self.function,
            scheme=self.air.lower(),
        ).value


METHODS = (
    Method("ideal"),
    Method("analog"),
    Method("TBMA", bins=2),
    Method("TBMA", bins=4),
    Method("ideal", liars=LIARS),
    Method("analog", liars=LIARS),
    Method("TBMA", bins=8, liars=LIARS),
    Method("TBMA", "median", bins=8, liars=LIARS),
    Method("ideal", "median", liars=LIARS),
)


def train(method: Method, digits: Digits, rounds: int, snr_db: float, seed: int) -> Iterator[float]:
    """Yield the test accuracy after each round. A seed gives every method the same batches."""
    data, air = stream(seed, 0), stream(seed, 1)
    clients, test = split(digits, data)
    model = network.initial(digits.images.shape[-1], data)
    for _ in range(rounds):
        with np.errstate(all="ignore"):  # liars drive an unprotected model to infinity
            updates = network.local_updates(model, clients, data)
            for tensor in updates:
                tensor[: method.liars] *= LIE
            if all(np.isfinite(tensor).all() for tensor in updates):
                steps = (method.combine(tensor, snr_db, air) for tensor in updates)
                model = [tensor + step for tensor, step in zip(model, steps, strict=True)]
            reached = network.accuracy(model, test)
        yield reached
