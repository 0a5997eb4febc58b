"""Running sums per setting, so that a summary costs the same however many rounds there were."""

import functools
import json
import math
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from tbma import theory
from tbma.models import SettingSummary
from tbma.settings import Channel, Settings
from tbma_server._rounds.receiver import Reception

_channel_mse = functools.lru_cache(maxsize=1024)(theory.channel_mse)
_quantization_mse = functools.lru_cache(maxsize=1024)(theory.quantization_mse)


@functools.lru_cache(maxsize=1024)
def setting_key(snr_db: float | None, detector: str, channel: Channel) -> str:
    """Return what rounds must share to be summed together.

    The channel's defaults are left out, so that a new field changes no stored key.
    """
    given = channel.model_dump(exclude_defaults=True)
    snr_db = None if snr_db is None else snr_db + 0.0
    return json.dumps({"snr_db": snr_db, "detector": detector, "channel": given}, sort_keys=True)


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
    held: dict[str, tuple[int, int]] = field(default_factory=dict)
    """By function: the rounds whose interval held, and those that had one."""
    confidence: float = 0.0
    """The sum of the probabilities that the histogram is right."""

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
        if "confidence" in facts:
            self.confidence += facts["confidence"]["correct"]
            for name, inside in facts["truth"]["held"].items():
                held, rounds = self.held.get(name, (0, 0))
                self.held[name] = held + bool(inside), rounds + (inside is not None)
        filled = str(np.count_nonzero(reception.sent))
        self.occupied[filled] = self.occupied.get(filled, 0) + 1
        if "mean" in facts["results"]:
            bins, amplitude = settings.bins, (settings.high - settings.low) / 2
            if facts["truth"]["source"] == "readings":
                self.predicted_squares += _quantization_mse(devices, bins, amplitude)
            if (snr_db := settings.snr_db) is not None:
                self.predicted_squares += _channel_mse(devices, bins, snr_db, amplitude)

    def summarize(self, key: str, bins: int) -> SettingSummary:
        settings = Settings.from_elsewhere(**json.loads(key))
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
            coverage={name: _ratio(*counts) for name, counts in self.held.items()},
            error_rate_believed=1 - self.confidence / rounds if self.held else None,
        )

    def _expected_errors(self, bins: int, snr_db: float | None) -> float:
        if snr_db is None:
            return 0.0
        chances = theory.error_probability_given(list(map(int, self.occupied)), bins, snr_db)
        return float(chances @ np.array(list(self.occupied.values())))


def _ratio(total: float, rounds: int) -> float | None:
    return total / rounds if rounds and math.isfinite(total) else None
