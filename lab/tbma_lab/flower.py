"""A Flower strategy that aggregates over a simulated TBMA channel. It needs the extra `flower`."""

from __future__ import annotations

import functools
import hashlib
import logging
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from tbma._common.randomness import stream
from tbma._internals import STATISTICS, ModelRound, Options, as_generator, difference, shown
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

    >>> strategy = TbmaStrategy(fraction_train=0.5, snr_db=10, generator=1)

    It takes all of `FedAvg`'s arguments. `snr_db`, `bins`, `function`, `limit`, `detector`,
    `channel`, `gains`, `scheme` and `fading_per` are those of `tbma.aggregation.aggregate`. The
    mean is weighted as `FedAvg` weights it; any other function counts each client once.

    With `fading_per="update"`, all tensors of a round share one fading. A client that is off the
    air is missing from all of them, also from those outside the channel, and the log names it.

    The clients' models reach the server in the clear, and the channel is simulated there. Replies
    are ordered by a hash, so their arrival changes nothing. Flower picks the clients with Python's
    `random`, which `generator` does not seed. The clients' order changes between rounds, and with
    it who gets which of the values that your own `fading` or `gains` return.

    We treat a tensor as a possible variance if it has a positive value, and no negative one on the
    server or on any client (on most clients, for functions other than the mean). Once noise pushes
    it below 0, it goes outside the channel, with a warning: raising its values would bias it.

    Each round adds these metrics:

    - `tbma-channel-uses`: real channel uses. A non-coherent bin takes two.
    - `tbma-side-values`: numbers that each client sent outside the channel.
    - `tbma-clipped`: the share of values beyond the range.
    - `tbma-clipping-loss`: the worst tensor's `clipping_loss`.
    - `tbma-peak-energy`: the worst tensor's peak signal energy over its mean.
    - `tbma-transmit-energy`: the mean `transmit_energy`, if it is known.
    - `tbma-mse`: the MSE of the parameters on the air. It is measured against the exact aggregate
      of all clients, so it includes what is lost with those that fading silences.
    - `tbma-ideal-power`: the mean square of that exact aggregate.
    - `tbma-clients`: how many clients were aggregated.

    Args:
        generator: Or a seed. By default every run differs.
        exact: Patterns such as "*.bias" for the names of tensors that go outside the channel, as
            integer tensors do. By default, the statistics of batch normalisation. Integers stay
            rounded, unless clients reply with floats.

    Raises:
        InvalidInputError: If an argument makes no sense, or no reply of a round is usable.
    """

    def __init__(
        self,
        *fedavg_arguments: Any,
        snr_db: float | None = 10.0,
        generator: np.random.Generator | int | None = None,
        bins: int | None = None,
        function: Any = "mean",
        limit: float | None = None,
        detector: Any = "sic",
        channel: Channel | Mapping[str, Any] | Callable[..., Any] | None = None,
        gains: Callable[[np.random.Generator, tuple[int, ...]], ArrayLike] | None = None,
        scheme: Any = "tbma",
        exact: str | Sequence[str] = STATISTICS,
        fading_per: Literal["parameter", "update"] = "parameter",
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
        log = functools.partial(_log.warning, "\t> TBMA: %s")
        self._options = Options(
            snr_db, bins, limit, channel, detector, function, gains, scheme, fading_per, log, set()
        )
        several = np.iterable(exact) and not isinstance(exact, str)
        self._exact: tuple[Any, ...] = tuple(exact) if several else (exact,)
        if not all(isinstance(pattern, str) for pattern in self._exact):
            raise InvalidInputError(f"exact takes patterns such as '*.bias', not {shown(exact)}")
        source = np.random.default_rng() if generator is None else as_generator(generator)
        self._seed = int(source.integers(2**63))
        self._model: dict[str, Any] | None = None
        self._variances: set[str] = set()

    def summary(self) -> None:
        """Log the settings."""
        options = self._options
        sent = options.function_name, options.scheme_name, options.bins or "4 or 5", options.snr_db
        _log.info("\t├──> TBMA: %s by %s, with %s bins at %g dB", *sent)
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
        usable = _usable(server_round, replies, self._model, self.weighted_by_key)
        contents = [reply.content for reply in usable]
        weights = np.array([_metrics(reply)[self.weighted_by_key] for reply in contents], float)
        if not weights.any():
            return None, None
        sending = np.flatnonzero(weights)
        senders = [_arrays(contents[at]) for at in sending]
        shared = stream(self._seed, server_round)
        round = ModelRound(self._options, weights[sending], shared, self._exact, self._variances)
        arrays = ArrayRecord()
        for at, (name, tensor) in enumerate(self._model.items()):
            if name in senders[0]:
                news = [sender[name].numpy() for sender in senders]
                tensor = round.moved(name, tensor, news, stream(self._seed, server_round, at))
            arrays[name] = Array(tensor)
        theirs = self.train_metrics_aggr_fn(contents, self.weighted_by_key)
        metrics = MetricRecord(dict(theirs or {}))
        for name, value in round.finish().items():
            metrics[f"tbma-{name}"] = value
        on_air = round.uplink.on_air
        off_air = [] if on_air is None else sending[~on_air].tolist()
        for at in off_air:
            _log.info("\t> Node %d was off the air", usable[at].metadata.src_node_id)
        metrics["tbma-clients"] = len(senders) - len(off_air)
        return arrays, metrics

    def aggregate_evaluate(
        self, server_round: int, replies: Iterable[Message]
    ) -> MetricRecord | None:
        """Aggregate as `FedAvg` does, in an order that does not depend on the replies'."""
        ordered = sorted(
            replies, key=lambda reply: b"" if reply.has_error() else _fingerprint(reply.content)
        )
        return super().aggregate_evaluate(server_round, ordered)


def _usable(
    server_round: int, replies: Iterable[Message], model: dict[str, Any], weighted_by: str
) -> list[Message]:
    """Return the sound replies, in an order that does not depend on their arrival."""
    arrived, failed = _sifted(replies)
    faults = _faults(arrived, model, weighted_by)
    for fault in faults.values():
        _log.warning("\t> Left out %s", fault)
    if faults and len(faults) == len(arrived) and not failed:
        raise InvalidInputError(f"no reply of round {server_round} is usable: {faults[0]}")
    sound = [reply for at, reply in enumerate(arrived) if at not in faults]
    return sorted(sound, key=lambda reply: _fingerprint(reply.content))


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
    faults = {at: _fault(reply.content, model, weighted_by) for at, reply in enumerate(replies)}
    layouts = {at: _layout(replies[at].content) for at, fault in faults.items() if not fault}
    counts = Counter(layouts.values())
    usual = max(counts, key=lambda layout: (counts[layout], len(layout), layout), default=())
    for at, layout in layouts.items():
        odd = set(layout) ^ set(usual)
        if odd:
            faults[at] = f"it differs from most replies in {min(odd)}"
    return {
        at: f"node {replies[at].metadata.src_node_id}: {fault}"
        for at, fault in faults.items()
        if fault
    }


def _layout(content: RecordDict) -> tuple[str, ...]:
    parts = [f"tensor {name!a}" for name in _arrays(content)]
    for name, value in _metrics(content).items():
        length = f" of length {len(value)}" if isinstance(value, list) else ""
        parts.append(f"metric {name!a}{length}")
    return tuple(sorted(parts))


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
            new = array.numpy()
        except (TypeError, ValueError, EOFError):
            return f"tensor {name!a} is no NumPy array"
        old = model[name]
        if new.shape != old.shape or new.dtype.kind not in "biuf":
            return f"tensor {name!a} is {new.dtype} {new.shape}, and not {old.dtype} {old.shape}"
        if not np.isfinite(difference(new, old)).all():
            return f"tensor {name!a} holds NaN or infinity"
    return None
