"""A network with one hidden layer, which all clients train at once along a leading axis."""

from typing import Any

import numpy as np

from tbma_lab._learn.digits import Digits

Model = list[Any]
"""Each layer's weights (..., inputs, outputs), then its biases (..., 1, outputs)."""

_HIDDEN, _CLASSES = 24, 10
_STEPS, _RATE = 5, 0.2  # of one pass over a client's images


def initial(pixels: int, generator: np.random.Generator) -> Model:
    model = []
    for inputs, outputs in ((pixels, _HIDDEN), (_HIDDEN, _CLASSES)):
        weights = generator.normal(0, inputs**-0.5, (inputs, outputs))
        model += [weights.astype(np.float32), np.zeros((1, outputs), np.float32)]
    return model


def forward(model: Model, images: Any) -> tuple[Any, Any]:
    """Return the hidden layer and the classes' logits."""
    hidden = np.maximum(images @ model[0] + model[1], 0)
    return hidden, hidden @ model[2] + model[3]


def accuracy(model: Model, digits: Digits) -> float:
    return float((forward(model, digits.images)[1].argmax(axis=-1) == digits.labels).mean())


def gradients(model: Model, batch: Digits) -> Model:
    """Return those of the mean cross-entropy."""
    hidden, logits = forward(model, batch.images)
    chances = np.exp(logits - logits.max(axis=-1, keepdims=True))
    chances /= chances.sum(axis=-1, keepdims=True)
    outer = (chances - (batch.labels[..., None] == np.arange(_CLASSES))) / batch.labels.shape[-1]
    inner = (outer @ model[2].mT) * (hidden > 0)
    return [
        slope
        for inputs, errors in ((batch.images, inner), (hidden, outer))
        for slope in (inputs.mT @ errors, errors.sum(axis=-2, keepdims=True))
    ]


def local_updates(model: Model, clients: Digits, generator: np.random.Generator) -> Model:
    """Return how far a pass of gradient descent moves each tensor, by client (K, ...)."""
    local = model
    for places in np.array_split(generator.permutation(clients.labels.shape[1]), _STEPS):
        slopes = gradients(local, Digits(clients.images[:, places], clients.labels[:, places]))
        local = [tensor - _RATE * slope for tensor, slope in zip(local, slopes, strict=True)]
    return [new - old for new, old in zip(local, model, strict=True)]
