"""Running sums per setting, so that a summary costs the same however many rounds there were."""

import json
import math
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from tbma import theory
from tbma.models import SettingSummary
from tbma.settings import Settings
from tbma_server._rounds.receiver import Reception

_SETTING = {"snr_db", "detector", "channel"}


def setting_key(settings: Settings) -> str:
    """Return what rounds must share to be summed together."""
    return settings.model_dump_json(include=_SETTING)


@dataclass(slots=True)
class Totals:
    """Sums over the rounds of one setting in which something went on the air."""

    first_round: int
    errors: int = 0
    occupied: dict[str, int] = field(default_factory=dict)
    """Rounds, by how many bins the sent histogram filled."""
    squares: dict[str, tuple[float, int]] = field(default_factory=dict)
    """By function: the sum of squared errors, and the rounds in it."""
    predicted_squares: float = 0.0

    @classmethod
    def from_json(cls, text: str) -> Self:
        return cls(**json.loads(text))

    def to_json(self) -> str:
        return json.dumps({name: getattr(self, name) for name in self.__slots__})

    def add(self, settings: Settings, reception: Reception) -> None:
        facts = reception.facts
        for name, result in facts["results"].items():
            total, rounds = self.squares.setdefault(name, (0.0, 0))
            if result is not None and (true := facts["truth"]["results"][name]) is not None:
                self.squares[name] = total + (result - true) * (result - true), rounds + 1
        if not (devices := facts["transmitters"]):
            return
        self.errors += not facts["truth"]["correct"]
        filled = str(np.count_nonzero(reception.sent))
        self.occupied[filled] = self.occupied.get(filled, 0) + 1
        if "mean" in facts["results"]:
            bins, amplitude = settings.bins, (settings.high - settings.low) / 2
            if facts["truth"]["source"] == "readings":
                self.predicted_squares += theory.quantization_mse(devices, bins, amplitude)
            if (snr_db := settings.snr_db) is not None:
                self.predicted_squares += theory.channel_mse(devices, bins, snr_db, amplitude)

    def summarize(self, key: str, bins: int) -> SettingSummary:
        settings = Settings.model_validate_json(key)
        rounds = sum(self.occupied.values())
        expected_rate = expected_mse = None
        if settings.theory_applies:
            expected_rate = self._expected_errors(bins, settings.snr_db) / rounds
            expected_mse = _ratio(self.predicted_squares, self.squares.get("mean", (0, 0))[1])
        return SettingSummary(
            snr_db=settings.snr_db,
            detector=settings.detector,
            channel=settings.channel,
            rounds=rounds,
            errors=self.errors,
            error_rate=self.errors / rounds,
            error_rate_interval=theory.binomial_interval(self.errors, rounds),
            error_rate_theory=expected_rate,
            mse={name: _ratio(*sums) for name, sums in self.squares.items()},
            mse_theory={} if expected_mse is None else {"mean": expected_mse},
        )

    def _expected_errors(self, bins: int, snr_db: float | None) -> float:
        if snr_db is None:
            return 0.0
        chances = theory.error_probability_given(list(map(int, self.occupied)), bins, snr_db)
        return float(chances @ np.array(list(self.occupied.values())))


def _ratio(total: float, rounds: int) -> float | None:
    return total / rounds if rounds and math.isfinite(total) else None
