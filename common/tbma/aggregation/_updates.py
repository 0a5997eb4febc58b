"""The clients' tensors, checked and then read a chunk at a time, so that none is copied whole."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tbma._arguments.arrays import as_floats, as_numbers
from tbma._common.arrays import Floats, Integers
from tbma.errors import InvalidInputError

CHUNK = 2**17
"""Numbers worked on at a time, so that every pass stays in the cache."""
_SAFE_SQUARES = 1e-200, 1e200


class Updates:
    """K tensors of one shape, each seen as a row of D coordinates."""

    def __init__(self, given: Any) -> None:
        tensors = _as_tensors(given)
        self.clients = len(tensors)
        self.shape: tuple[int, ...] = tensors[0].shape
        self.size = math.prod(self.shape)
        listed = isinstance(tensors, list)
        common = np.result_type(*{tensor.dtype for tensor in tensors}) if listed else tensors.dtype
        self.dtype = common if common.kind == "f" else np.dtype(np.float64)
        if not listed and (tensors.ndim <= 2 or tensors.flags.c_contiguous):
            self._rows: Any = tensors.reshape(self.clients, self.size)
        else:
            self._rows = [
                tensor.reshape(-1) if tensor.flags.c_contiguous else tensor.flat
                for tensor in tensors
            ]

    def columns(self, places: slice | Integers) -> Any:
        """Return the values (K, R) of some coordinates. They may be the caller's own array."""
        if isinstance(self._rows, list):
            return np.array([row[places] for row in self._rows])
        return self._rows[:, places]

    def chunks(self, width: int | None = None) -> Iterator[tuple[slice, Any]]:
        """Yield all coordinates, `width` at a time: their places, and their values (K, R)."""
        width = width or max(1, CHUNK // self.clients)
        for start in range(0, self.size, width):
            places = slice(start, start + width)
            yield places, self.columns(places)

    def rms(self) -> Floats:
        """Return each client's root mean square (K,), or refuse a value that is not finite."""
        squares = np.zeros(self.clients)
        with np.errstate(all="ignore"):
            for _, chunk in self.chunks():
                values = chunk.astype(np.float64, copy=False)
                squares += np.einsum("kd,kd->k", values, values)
        rms: Floats = np.sqrt(squares / max(self.size, 1))
        least, most = _SAFE_SQUARES
        for client in np.flatnonzero(~((least < squares) & (squares < most))):
            rms[client] = self._careful_rms(int(client))
        return rms

    def _careful_rms(self, client: int) -> float:
        """Take the slow way, for values whose squares overflow, vanish or are no numbers."""
        rms = 0.0
        for start in range(0, self.size, CHUNK):
            chunk = np.asarray(self._rows[client][start : start + CHUNK], dtype=np.float64)
            finite = np.isfinite(chunk)
            if not finite.all():
                first = int(finite.argmin())
                place = [int(index) for index in np.unravel_index(start + first, self.shape)]
                raise InvalidInputError(
                    f"the update of client {client} holds {chunk[first]}"
                    f"{f' at {place}' if place else ''}; leave that client out"
                )
            peak = float(abs(chunk).max())
            if peak:
                rms = math.hypot(rms, peak * math.sqrt(((chunk / peak) ** 2).sum() / self.size))
        return rms


def _as_real(name: str, given: Any) -> Any:
    if isinstance(given, np.ndarray) and np.iscomplexobj(given):
        raise InvalidInputError(
            f"{name} must be real numbers, not {given.dtype}; "
            "send both parts, as np.stack([x.real, x.imag], axis=-1)"
        )
    return as_numbers(name, given)


def _as_tensors(given: Any) -> Any:
    """Return an array (K, ...), or a list of K arrays of one shape."""
    if isinstance(given, list | tuple):
        tensors = [
            _as_real(f"the update of client {at}", update) for at, update in enumerate(given)
        ]
        for client, tensor in enumerate(tensors):
            if tensor.shape != tensors[0].shape:
                raise InvalidInputError(
                    f"the update of client {client} has the shape {tensor.shape}, and that of "
                    f"client 0 {tensors[0].shape}; aggregate one tensor at a time"
                )
    else:
        tensors = _as_real("updates", given)
    if not (np.iterable(tensors) and len(tensors)):
        raise InvalidInputError("updates needs one client or more on its first axis")
    return tensors


def as_scales(weights: ArrayLike | None, clients: int) -> Floats:
    """Return K·w/Σw, by which the plain mean becomes the weighted one. K counts weights above 0."""
    if weights is None:
        return np.ones(clients)
    given = as_floats("weights", weights)
    if given.shape != (clients,):
        raise InvalidInputError(
            f"weights has the shape {given.shape}; give one for each of the {clients} clients"
        )
    odd = np.flatnonzero(~(np.isfinite(given) & (given >= 0)))
    if len(odd):
        raise InvalidInputError(
            f"the weight of client {odd[0]} is {given[odd[0]]}; it must be finite and 0 or more"
        )
    if not given.any():
        raise InvalidInputError("the weights are all 0; one at least must be above it")
    shares = given / given.max()
    return np.asarray(shares * (np.count_nonzero(shares) / shares.sum()))
