"""The clients' tensors, checked and then read a block at a time, so that none is copied whole."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tbma._arguments.arrays import as_floats, as_numbers
from tbma._common.arrays import Floats
from tbma.errors import InvalidInputError

BLOCK = 2**17
"""Numbers worked on at a time, so that every pass stays in the cache."""
_SAFE_SQUARES = 1e-200, 1e200


class Updates:
    """K tensors of one shape, each seen as a row of D coordinates."""

    def __init__(self, given: Any) -> None:
        listed = isinstance(given, list | tuple)
        tensors: Any = (
            [as_numbers(f"the update of client {at}", it) for at, it in enumerate(given)]
            if listed
            else as_numbers("updates", given)
        )
        if not (listed or tensors.ndim) or not len(tensors):
            raise InvalidInputError("updates needs one client or more on its first axis")
        self.clients = len(tensors)
        self.shape: tuple[int, ...] = tensors[0].shape
        self.size = math.prod(self.shape)
        for client, tensor in enumerate(tensors if listed else ()):
            if tensor.shape != self.shape:
                raise InvalidInputError(
                    f"the update of client {client} has the shape {tensor.shape}, and that of "
                    f"client 0 {self.shape}; aggregate one tensor at a time"
                )
        common = np.result_type(*{it.dtype for it in tensors}) if listed else tensors.dtype
        self.dtype = common if common.kind == "f" else np.dtype(np.float64)
        if not listed and (tensors.ndim <= 2 or tensors.flags.c_contiguous):
            self._rows = tensors.reshape(self.clients, self.size)
        else:
            self._rows = [it.reshape(-1) if it.flags.c_contiguous else it.flat for it in tensors]

    def columns(self, start: int, width: int) -> Any:
        """Return (K, width) numbers, or fewer at the end. They may be the caller's own."""
        if isinstance(self._rows, list):
            return np.array([row[start : start + width] for row in self._rows])
        return self._rows[:, start : start + width]

    def rms(self) -> Floats:
        """Return each client's root mean square (K,), or refuse a value that is not finite."""
        squares, width = np.zeros(self.clients), max(1, BLOCK // self.clients)
        with np.errstate(all="ignore"):
            for start in range(0, self.size, width):
                block = self.columns(start, width).astype(np.float64, copy=False)
                squares += np.einsum("kd,kd->k", block, block)
        rms: Floats = np.sqrt(squares / max(self.size, 1))
        least, most = _SAFE_SQUARES
        for client in np.flatnonzero(~((least < squares) & (squares < most))):
            rms[client] = self._careful_rms(int(client))
        return rms

    def _careful_rms(self, client: int) -> float:
        """Take the slow way, for values whose squares overflow, vanish or are no numbers."""
        rms = 0.0
        for start in range(0, self.size, BLOCK):
            block = np.asarray(self._rows[client][start : start + BLOCK], dtype=np.float64)
            if not (finite := np.isfinite(block)).all():
                first = int(finite.argmin())
                place = [int(it) for it in np.unravel_index(start + first, self.shape)]
                raise InvalidInputError(
                    f"the update of client {client} holds {block[first]}"
                    f"{f' at {place}' if place else ''}; leave that client out"
                )
            if peak := float(abs(block).max()):
                rms = math.hypot(rms, peak * math.sqrt(((block / peak) ** 2).sum() / self.size))
        return rms


def as_scales(weights: ArrayLike | None, clients: int) -> Floats:
    """Return factors (K,) after which the plain mean of those above 0 is the weighted one."""
    if weights is None:
        return np.ones(clients)
    given = as_floats("weights", weights)
    if given.shape != (clients,):
        raise InvalidInputError(
            f"weights has the shape {given.shape}; give one for each of the {clients} clients"
        )
    if len(odd := np.flatnonzero(~(np.isfinite(given) & (given >= 0)))):
        raise InvalidInputError(
            f"the weight of client {odd[0]} is {given[odd[0]]}; it must be finite and 0 or more"
        )
    if not given.any():
        raise InvalidInputError("the weights are all 0; one at least must be above it")
    shares = given / given.max()
    return np.asarray(shares * (np.count_nonzero(shares) / shares.sum()))
