"""A Flower strategy that aggregates over a simulated TBMA channel. It needs the extra `flower`."""

import hashlib
import logging
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tbma._common.randomness import stream
from tbma._internals import STATISTICS, ModelRound, as_generator, as_link, difference, shown
from tbma.errors import InvalidInputError
from tbma.settings import Channel

try:
    from flwr.app import Array, ArrayRecord, ConfigRecord, Message, MetricRecord, RecordDict
    from flwr.serverapp import Grid
    from flwr.serverapp.strategy import FedAvg
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        f"tbma_lab.flower needs Flower ({error}); in the checkout, run pip install '.[flower]'",
        name=error.name,
    ) from error

__all__ = ["TbmaStrategy"]

_log = logging.getLogger("flwr")  # so that our lines stand among Flower's


class TbmaStrategy(FedAvg):
    """`FedAvg`, with each tensor's differences from the global model sent by `aggregate`.

    It takes all of `FedAvg`'s arguments. `snr_db`, `bins`, `function`, `limit`, `detector`,
    `channel` and `gains` are those of `tbma.aggregation.aggregate`. The mean is weighted as
    `FedAvg` weights it; any other function counts each client once.

    The clients' models reach the server in the clear, and the channel is simulated there.

    Args:
        generator: Or a seed. By default every run differs.
        exact: Patterns such as "*.bias" for the names of tensors that go outside the channel, as
            integer tensors do. By default, the statistics of batch normalisation.
    """

    def __init__(
        self,
        *fedavg_arguments: Any,
        snr_db: float | None = 10.0,
        generator: np.random.Generator | int | None = None,
        bins: int = 4,
        function: Any = "mean",
        limit: float | None = None,
        detector: Any = "sic",
        channel: Channel | Mapping[str, Any] | None = None,
        gains: Callable[[np.random.Generator, tuple[int, ...]], ArrayLike] | None = None,
        exact: str | Sequence[str] = STATISTICS,
        **fedavg_options: Any,
    ) -> None:
        if "seed" in fedavg_options or "weights" in fedavg_options:
            raise InvalidInputError(
                "TbmaStrategy takes its seed as generator=, and its weights from the clients' "
                "metric that weighted_by_key= names"
            )
        if gains is not None and not callable(gains):
            raise InvalidInputError(
                f"gains cannot be {shown(gains)}, since Flower's clients have no fixed order; "
                "give a callable gains(generator, shape)"
            )
        super().__init__(*fedavg_arguments, **fedavg_options)
        self._link = as_link(snr_db, bins, limit, channel, detector, function, gains)
        self._exact = tuple(exact) if np.iterable(exact) and type(exact) is not str else (exact,)
        if not all(isinstance(it, str) for it in self._exact):
            raise InvalidInputError(f"exact takes patterns such as '*.bias', not {shown(exact)}")
        source = np.random.default_rng() if generator is None else as_generator(generator)
        self._seed = int(source.integers(2**63))
        self._model: dict[str, Any] | None = None

    def summary(self) -> None:
        """Log the settings."""
        link = self._link
        _log.info("\t├──> TBMA: %s of %d bins at %g dB", link.name, link.bins, link.snr_db)
        super().summary()

    def configure_train(
        self, server_round: int, arrays: ArrayRecord, config: ConfigRecord, grid: Grid
    ) -> Iterable[Message]:
        """Keep the global model, and configure the round as `FedAvg` does."""
        self._model = {name: array.numpy() for name, array in arrays.items()}
        for name, tensor in self._model.items():
            if tensor.dtype.kind not in "biuf":
                raise InvalidInputError(
                    f"tensor {name!a} holds {tensor.dtype}, and only real numbers can be aggregated"
                )
        return super().configure_train(server_round, arrays, config, grid)

    def aggregate_train(
        self, server_round: int, replies: Iterable[Message]
    ) -> tuple[ArrayRecord | None, MetricRecord | None]:
        """Return the next global model, and the clients' metrics with ours as `tbma-…`."""
        if self._model is None:
            raise InvalidInputError(
                "TbmaStrategy sends differences from the global model, which it has not seen; "
                "call configure_train before aggregate_train"
            )
        arrived, failed = _sifted(replies)
        faults = _faults(arrived, self._model, self.weighted_by_key)
        for fault in faults.values():
            _log.warning("\t> Left out %s", fault)
        if faults and len(faults) == len(arrived) and not failed:
            raise InvalidInputError(f"no reply of round {server_round} is usable: {faults[0]}")
        usable = (it.content for at, it in enumerate(arrived) if at not in faults)
        contents = sorted(usable, key=_fingerprint)
        weights = np.array([_metrics(it)[self.weighted_by_key] for it in contents], np.float64)
        if not weights.any():
            return None, None
        senders = [_arrays(it) for it, weight in zip(contents, weights, strict=True) if weight]
        shares = weights[weights > 0] if self._link.takes_weights else None
        round, model = ModelRound(self._link, shares, self._exact), dict(self._model)
        for at, (name, old) in enumerate(self._model.items()):
            if name in senders[0]:
                news = [it[name].numpy() for it in senders]
                model[name] = round.moved(name, old, news, stream(self._seed, server_round, at))
        ours = round.metrics() | {"clients": len(senders)}
        metrics = self.train_metrics_aggr_fn(contents, self.weighted_by_key)
        return (
            ArrayRecord({name: Array(tensor) for name, tensor in model.items()}),
            MetricRecord({**(metrics or {}), **{f"tbma-{name}": it for name, it in ours.items()}}),
        )

    def aggregate_evaluate(
        self, server_round: int, replies: Iterable[Message]
    ) -> MetricRecord | None:
        """Aggregate as `FedAvg` does, in an order that does not depend on the replies'."""
        ordered = sorted(
            replies, key=lambda it: b"" if it.has_error() else _fingerprint(it.content)
        )
        return super().aggregate_evaluate(server_round, ordered)


def _sifted(replies: Iterable[Message]) -> tuple[list[Message], int]:
    """Return the replies that have content, and how many others there were."""
    arrived, failed = [], 0
    for reply in replies:
        if reply.has_error():
            failed += 1
            _log.info("\t> Node %d failed: %s", reply.metadata.src_node_id, reply.error.reason)
        else:
            arrived.append(reply)
    _log.info("aggregate_train: Received %d results and %d failures", len(arrived), failed)
    return arrived, failed


def _arrays(content: RecordDict) -> ArrayRecord:
    return next(iter(content.array_records.values()))


def _metrics(content: RecordDict) -> MetricRecord:
    return next(iter(content.metric_records.values()))


def _fingerprint(content: RecordDict) -> bytes:
    """Order replies by what they hold: Flower draws new node ids in every run.

    Metrics, which may hold timings, only settle the order of equal models.
    """
    digest = hashlib.sha256()
    for record in content.array_records.values():
        for name in sorted(record):
            digest.update(record[name].data)
    metrics = [sorted(record.items()) for record in content.metric_records.values()]
    return digest.digest() + repr(metrics).encode()


def _faults(replies: list[Message], model: dict[str, Any], weighted_by: str) -> dict[int, str]:
    """Say what is wrong with each reply that cannot be used, by its position."""
    faults = {at: _fault(it.content, model, weighted_by) for at, it in enumerate(replies)}
    layouts = {at: _layout(replies[at].content) for at, fault in faults.items() if not fault}
    counts = Counter(layouts.values())
    usual = max(counts, key=lambda it: (counts[it], len(it), it), default=())
    for at, layout in layouts.items():
        if odd := set(layout) ^ set(usual):
            faults[at] = f"it differs from most replies in {min(odd)}"
    return {
        at: f"node {replies[at].metadata.src_node_id}: {fault}"
        for at, fault in faults.items()
        if fault
    }


def _layout(content: RecordDict) -> tuple[str, ...]:
    metrics = (
        f"metric {name!a}" + (f" of length {len(it)}" if isinstance(it, list) else "")
        for name, it in _metrics(content).items()
    )
    return tuple(sorted([*(f"tensor {name!a}" for name in _arrays(content)), *metrics]))


def _fault(content: RecordDict, model: dict[str, Any], weighted_by: str) -> str | None:
    if len(content.array_records) != 1 or len(content.metric_records) != 1:
        return "a reply needs exactly one ArrayRecord and one MetricRecord"
    weight = _metrics(content).get(weighted_by)
    if not (isinstance(weight, int | float) and 0 <= weight < 1e300):
        return f"its metric {weighted_by!a} must be a finite number, 0 or more, not {shown(weight)}"
    for name, array in _arrays(content).items():
        if name not in model:
            return f"tensor {name!a} is not in the global model; list it in initial_arrays"
        try:
            new, old = array.numpy(), model[name]
        except (TypeError, ValueError, EOFError):
            return f"tensor {name!a} is no NumPy array"
        if new.shape != old.shape or new.dtype.kind not in "biuf":
            return f"tensor {name!a} is {new.dtype} {new.shape}, and not {old.dtype} {old.shape}"
        if not np.isfinite(difference(new, old)).all():
            return f"tensor {name!a} holds NaN or infinity"
    return None
