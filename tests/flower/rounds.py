"""Rounds of a Flower strategy, played in this process."""

from types import SimpleNamespace

import numpy as np
from flwr.app import Array, ArrayRecord, ConfigRecord, Message, MetricRecord, RecordDict


def record(model):
    return ArrayRecord({name: Array(np.asarray(tensor)) for name, tensor in model.items()})


def content(model, examples=10, **metrics):
    metrics = MetricRecord({"num-examples": examples, **metrics})
    return RecordDict({"arrays": record(model), "metrics": metrics})


def play(strategy, model, answers, round=1):
    """Play a round with a node for each answer. That of None never replies."""
    grid = SimpleNamespace(get_node_ids=lambda: range(2, 2 + len(answers)))
    sent = strategy.configure_train(round, record(model), ConfigRecord(), grid)
    sent = sorted(sent, key=lambda it: it.metadata.dst_node_id)
    pairs = zip(answers, sent, strict=True)
    replies = (Message(it, reply_to=message) for it, message in pairs if it is not None)
    arrays, metrics = strategy.aggregate_train(round, replies)
    return arrays and {name: tensor.numpy() for name, tensor in arrays.items()}, metrics
