"""What the trials of every kind of scheme offer to the code that measures them."""

from collections.abc import Collection
from typing import Any, Protocol

from tbma._common.arrays import Floats
from tbma._internals import NO_STRESS, Readings, Spending, Stress
from tbma_lab.sweep._allowances import Unseen
from tbma_lab.sweep._intervals import Scores
from tbma_lab.sweep._point import Point


class Trials(Protocol):
    """Plays rounds of one point, and scores them."""

    point: Point
    spending: Spending
    conditioned: bool
    """Whether every trial is forced to err, and weighted by the chance of that."""
    most_weight: float
    batches_at_once: int

    @property
    def uses_bins(self) -> bool:
        """Whether the quantizer matters to the scheme."""

    def unseen(self) -> dict[str, Unseen]:
        """Return each row's name, and what its interval must allow for."""

    def start(self, batch: int) -> None:
        """Begin fresh runs."""

    def play(
        self, readings: Readings, rows: Collection[str], stress: Stress = NO_STRESS
    ) -> dict[str, Scores]:
        """Return the scores of the runs' next rounds, for readings (rounds, networks, K)."""

    def disturbance(self, readings: Floats) -> Any:
        """Return what the channel adds to the sum of these rounds' signals."""
