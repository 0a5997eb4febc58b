"""Checks at the library's door. They take what a NumPy user would pass, and name what is wrong."""

import contextlib
from typing import Any

import numpy as np

from tbma._arguments.scalars import shown
from tbma._common.arrays import Floats, Integers
from tbma._common.counting import SILENT
from tbma.errors import InvalidInputError

_NOT_REAL = (str, bytes, np.complexfloating)  # which NumPy would still turn into floats


def as_numbers(name: str, given: object) -> Any:
    """Return an array of integers or floats. None, and whatever is masked, becomes NaN."""
    try:
        if isinstance(given, np.ma.MaskedArray):
            return np.where(np.ma.getmaskarray(given), np.nan, as_numbers(name, given.data))
        array = np.asarray(given)
        if array.dtype.kind == "O" and not any(isinstance(x, _NOT_REAL) for x in array.flat):
            array = array.astype(np.float64)
    except (TypeError, ValueError, OverflowError):
        raise InvalidInputError(
            f"{name} must be numbers in rows of equal length, not {shown(given)}"
        ) from None
    if array.dtype.kind not in "biuf":
        raise InvalidInputError(f"{name} must be real numbers, not {shown(given)}")
    return array.astype(np.int64) if array.dtype.kind == "b" else array


def as_floats(name: str, given: object) -> Floats:
    floats: Floats = as_numbers(name, given).astype(np.float64, copy=False)
    return floats


def as_indices(given: object, bins: int) -> Integers:
    """Return the devices' bins (..., K)."""
    indices = as_numbers("indices", given)
    if indices.ndim == 0:
        raise InvalidInputError("indices needs the devices on its last axis; write [2] for one")
    whole = indices.dtype.kind != "f" or (indices == np.rint(indices)).all()
    if indices.size and not (whole and indices.min() >= SILENT and indices.max() < bins):
        odd = indices[~((indices >= SILENT) & (indices < bins) & (indices == np.rint(indices)))]
        raise InvalidInputError(
            f"the index {odd[0]} is no bin: they count from 0 to {bins - 1}, "
            f"and {SILENT} is a silent device"
        )
    checked: Integers = indices.astype(np.int64, copy=False)
    return checked


def broadcast(name: str, array: Any, shape: tuple[int, ...] | None) -> Any:
    """Return finite numbers in `shape`. None is any shape."""
    if not np.isfinite(array).all():
        raise InvalidInputError(f"{name} must be finite")
    try:
        return array if shape is None else np.broadcast_to(array, shape)
    except ValueError:
        raise InvalidInputError(f"{name} has the shape {array.shape}, not {shape}") from None


def as_gains(name: str, given: Any, shape: tuple[int, ...] | None) -> Any:
    """Return real or complex amplitudes in `shape`."""
    with contextlib.suppress(ValueError):  # rows of unequal length, which `as_floats` explains
        if np.iscomplexobj(given):
            return broadcast(name, np.asarray(given, dtype=np.complex128), shape)
    return broadcast(name, as_floats(name, given), shape)


def as_paths(given: Any) -> Any:
    """Return complex channels (..., K, M)."""
    h = as_gains("h", given, None).astype(np.complex128, copy=False)
    if h.ndim < 2 or 0 in h.shape[-2:]:
        raise InvalidInputError(
            f"h has the shape {h.shape}, not (..., devices, antennas); for one antenna, pass "
            "h[..., None]"
        )
    return h


def as_generator(given: Any) -> np.random.Generator:
    """Return a generator as it is, or a new one for a seed."""
    if isinstance(given, int | np.integer) and given >= 0:
        return np.random.default_rng(given)
    if not hasattr(given, "standard_normal"):
        raise InvalidInputError(
            f"generator must be np.random.default_rng(seed), or a seed, not {shown(given)}"
        )
    generator: np.random.Generator = given
    return generator
