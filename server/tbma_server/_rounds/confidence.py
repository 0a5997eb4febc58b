"""How sure `bayes` is of a round, and any function of a round that has closed."""

import math
from typing import Any

import numpy as np

from tbma._common.arrays import Floats, Integers
from tbma._common.randomness import stream
from tbma._internals import Belief, Estimate, Functions, as_channel, get_function, on_histogram
from tbma.histograms import centres
from tbma.settings import Settings

_SAMPLES = 1  # with a round's number, the position of its posterior's stream


def _assess(
    functions: Functions, belief: Belief, settings: Settings, number: int
) -> tuple[Floats, dict[str, Estimate]]:
    assert settings.seed is not None
    generator = stream(settings.seed, number, _SAMPLES)
    return belief.assess(functions, centres(settings.quantizer), generator)


def add_confidence(
    facts: dict[str, Any],
    functions: Functions,
    belief: Belief,
    settings: Settings,
    number: int,
    sent: Integers,
) -> None:
    """Make a round's results posterior means, and add their intervals to its `facts`."""
    correct, estimates = _assess(functions, belief, settings, number)
    on_air = on_histogram(functions, centres(settings.quantizer), sent)
    intervals = {name: _interval(estimate) for name, estimate in estimates.items()}
    facts["results"] = {name: _plain(estimate.mean) for name, estimate in estimates.items()}
    facts["confidence"] = {"correct": correct.item(), "intervals": intervals}
    facts["truth"]["held"] = {
        name: estimate.holds(on_air[name]).item() if intervals[name] else None
        for name, estimate in estimates.items()
    }


def _plain(value: Floats) -> float | None:
    return None if math.isnan(number := value.item()) else number


def _interval(estimate: Estimate) -> tuple[float, float] | None:
    return None if _plain(estimate.mean) is None else (estimate.low.item(), estimate.high.item())


def function_of(
    name: str, closed: dict[str, Any], prior: Floats | None, settings: Settings
) -> dict[str, Any]:
    """Return a `FunctionValue` of a whole closed round, as the round itself would have."""
    if name in closed["results"]:  # for which no plug-in is needed any more
        answer = {"function": name, "value": closed["results"][name]}
        if "confidence" in closed:
            answer["interval"] = closed["confidence"]["intervals"][name]
        return answer
    functions, histogram = {name: get_function(name)}, np.array([closed["histogram"]])
    if prior is None:
        results = on_histogram(functions, centres(settings.quantizer), histogram)
        return {"function": name, "value": _plain(results[name])}
    received, channel = np.array([closed["received"]]), as_channel(closed["channel"])
    belief = Belief(received, prior[None], histogram, closed["noise_std"], channel)
    estimate = _assess(functions, belief, settings, closed["round"])[1][name]
    return {"function": name, "value": _plain(estimate.mean), "interval": _interval(estimate)}
