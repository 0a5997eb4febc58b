"""What one server has done since it started, for Prometheus."""

import time
from collections.abc import Mapping
from typing import get_args

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    ProcessCollector,
    generate_latest,
)

from tbma_server._rounds.records import Changes, ClosedBy


class Metrics:
    """Each server has its own registry, so that several can live in one process."""

    def __init__(self) -> None:
        registry = self._registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        self._reports = Counter("tbma_reports", "Reports committed.", registry=registry)
        self._late = Counter("tbma_late_reports", "Reports refused as late.", registry=registry)
        self._rounds = Counter("tbma_rounds", "Rounds closed.", ["closed_by"], registry=registry)
        for closed_by in get_args(ClosedBy):
            self._rounds.labels(closed_by)
        self._latency = Histogram(
            "tbma_round_close_seconds",
            "From the report, deadline or request that ended a round, to its commit.",
            buckets=(0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10),
            registry=registry,
        )
        self._active = Gauge(
            "tbma_active_members",
            "Active members, the same on every replica.",
            ["network"],
            registry=registry,
        )
        self._held = Gauge(
            "tbma_held_requests",
            "Open waits, streams and computations.",
            ["kind"],
            registry=registry,
        )

    def record(self, changes: Changes) -> None:
        """Count what a commit changed."""
        self._reports.inc(sum(map(len, changes.reports.values())))
        if changes.late:
            self._late.inc(changes.late)
        for closed in changes.closed:
            self._rounds.labels(closed.closed_by).inc()
            self._latency.observe(max(0.0, time.time() - closed.due_at))

    def render(self, active: Mapping[str, int], held: Mapping[str, int]) -> bytes:
        for gauge, values in ((self._active, active), (self._held, held)):
            gauge.clear()
            for label, value in values.items():
                gauge.labels(label).set(value)
        return generate_latest(self._registry)
