"""Which of a user's own code a sweep ran, for `sweep.json`."""

import contextlib
import functools
import hashlib
import inspect
from typing import Any

from tbma._internals import OwnChannel, name_of, own_parts
from tbma_lab.sweep._experiment import Experiment

_LONGEST_SOURCE = 4000  # characters; longer ones are known by their hash


def record(experiment: Experiment) -> dict[str, Any]:
    """Return what it takes to get a sweep's rows again."""
    own: dict[str, Any] = {}
    for kind in ("schemes", "detectors", "functions", "metrics"):
        codes = {name: piece.code for name, piece in getattr(experiment, kind).items()}
        own[kind] = {name: _described(code) for name, code in codes.items() if code is not None}
    channels = [channel for channel in experiment.channel if isinstance(channel, OwnChannel)]
    own["channel"] = {channel.name: _described(channel.code) for channel in channels}
    for channel in experiment.channel:
        for field, part in own_parts(channel).items():
            own.setdefault(field, {})[part.name] = _described(part.code)
    for kind, code in (("readings", experiment.distribution), ("gains", experiment.gains)):
        own[kind] = None if code is None else _described(code)
    readings = "uniform" if experiment.distribution is None else "own_code"
    return {
        "settings": experiment.model_dump(mode="json"),
        "readings": experiment.recorded.fingerprint() if experiment.recorded else readings,
        "own_code": {kind: found for kind, found in own.items() if found},
    }


def _described(code: Any) -> dict[str, Any]:
    if hasattr(code, "dist") and hasattr(code, "kwds"):  # one of SciPy's, with its parameters
        return {"name": f"scipy.stats.{code.dist.name}", "arguments": _text(code.args, code.kwds)}
    if isinstance(code, functools.partial):
        return _described(code.func) | {"arguments": _text(code.args, code.keywords)}
    found = {
        "name": f"{getattr(code, '__module__', None) or type(code).__module__}.{name_of(code)}"
    }
    if not hasattr(code, "__name__"):
        found["instance"] = repr(code)[:_LONGEST_SOURCE]
    with contextlib.suppress(OSError, TypeError):  # a built-in, or typed at a prompt
        source = _source(code if hasattr(code, "__name__") else type(code).__call__)
        found["sha256"] = hashlib.sha256(source.encode()).hexdigest()
        if len(source) <= _LONGEST_SOURCE:
            found["source"] = source
    return found


def _source(code: Any) -> str:
    try:
        return inspect.getsource(code)
    except (OSError, TypeError):  # of a notebook's class, only the methods can be found
        methods = [member for member in vars(code).values() if inspect.isfunction(member)]
        if not methods:
            raise
        return "\n".join(map(inspect.getsource, methods))


def _text(arguments: tuple[Any, ...], keywords: dict[str, Any]) -> str:
    parts = [*map(repr, arguments), *(f"{name}={value!r}" for name, value in keywords.items())]
    return ", ".join(parts)[:_LONGEST_SOURCE]
