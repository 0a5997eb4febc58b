"""The ways of aggregating that are compared, and a training run with one of them."""

from collections.abc import Iterator
from typing import Any, Literal, NamedTuple

import numpy as np

from tbma._common.randomness import stream
from tbma._internals import ModelRound, Options
from tbma.aggregation import aggregate
from tbma_lab._learn import network
from tbma_lab._learn.digits import CLIENTS, Digits, split
from tbma_lab._learn.projected import Projected

LIARS = 4
LIE = -10
"""What a liar multiplies its update by."""


class Method(NamedTuple):
    air: Literal["ideal", "analog", "TBMA", "projected"]
    function: Literal["mean", "median"] = "mean"
    bins: int | None = None
    liars: int = 0
    fades: bool = False
    """Whether all tensors of an update go through one Rayleigh fading."""

    @property
    def label(self) -> str:
        bins = f", {self.bins} bins" if self.air == "TBMA" else ""
        return f"{self.air} {self.function}{bins}{', one fading' if self.fades else ''}"

    @property
    def scheme(self) -> Any:
        return Projected if self.air == "projected" else self.air.lower()

    def combine(self, updates: Any, snr_db: float, generator: np.random.Generator) -> Any:
        if self.air == "ideal":
            return (np.mean if self.function == "mean" else np.median)(updates, axis=0)
        return aggregate(
            updates,
            snr_db=snr_db,
            generator=generator,
            bins=self.bins,
            function=self.function,
            scheme=self.scheme,
        ).value

    def steps(self, updates: list[Any], snr_db: float, generator: np.random.Generator) -> list[Any]:
        """Return the aggregate of each tensor (K, ...)."""
        if not self.fades:
            return [self.combine(tensor, snr_db, generator) for tensor in updates]
        # A call of `aggregate` draws a fading of its own, so take the way that Flower's rounds do.
        options = Options(
            snr_db=snr_db,
            bins=self.bins,
            limit=None,
            channel={"fading": "rayleigh"},
            detector="sic",
            function=self.function,
            gains=None,
            scheme=self.scheme,
            fading_per="update",
            log=lambda _: None,
            warned_of=set(),
        )
        round = ModelRound(options, np.ones(CLIENTS), generator, exact=(), variances=set())
        return [round.moved("", np.zeros_like(it[0]), it, generator) for it in updates]


METHODS = (
    Method("ideal"),
    Method("analog"),
    Method("TBMA", bins=2),
    Method("TBMA", bins=4),
    Method("projected"),
    Method("TBMA", bins=4, fades=True),
    Method("projected", fades=True),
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
                steps = method.steps(updates, snr_db, air)
                model = [tensor + step for tensor, step in zip(model, steps, strict=True)]
            reached = network.accuracy(model, test)
        yield reached
