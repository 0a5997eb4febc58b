"""What power control spends at a point, and whether the trials settle that."""

import math
from typing import Any, NamedTuple

from tbma._internals import Spending, own_parts
from tbma.errors import PluginError
from tbma.settings import Channel
from tbma_lab.sweep._allowances import PowerLawTail, unbounded
from tbma_lab.sweep._intervals import Scores, Tally

SETTLED_DB = 0.5
"""Half the width that the energy's interval may have."""


class Spent(NamedTuple):
    energy: float | None
    """The mean of |b|², or None if the channel hides it."""
    is_settled: bool = True


class EnergyMeter:
    """Gives the mean of |b|² an interval like any score's, because deep fades may carry it."""

    def __init__(self, channel: Channel, spending: Spending) -> None:
        self._channel, self._spending = channel, spending
        self._tally = Tally(unbounded(PowerLawTail()))
        if channel.transmit_energy is None:
            spending.listener = self._add

    def _add(self, radiated: Any, offered: Any) -> None:
        if usual := offered.mean():  # so that a usual round counts as one trial
            self._tally.add(Scores(radiated[None] / usual, offered[None] / usual))
            self._tally.end_runs()

    def read(self) -> Spent:
        """Return the energy: from a formula where there is one, and else as it was measured."""
        channel, mean = self._channel, self._spending.mean
        if channel.transmit_energy is not None or not channel.has_power_control:
            return Spent(channel.transmit_energy)
        if not mean and "power_control" in own_parts(channel):
            raise PluginError(
                f"power control {str(channel.power_control)!a} returned b = 0 in every round, so "
                "nobody was on the air"
            )
        _, low, high = self._tally.estimate() or (0, 0, math.inf)
        return Spent(mean, is_settled=high <= low * 10 ** (2 * SETTLED_DB / 10))
