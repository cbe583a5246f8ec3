"""Names for the array types used throughout."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]  # of doubles
Indices = NDArray[Any]  # of integers
Mask = NDArray[Any]  # of booleans

EPSILON = float(np.finfo(float).eps)
SHORT = 1000  # entries, up to which setting up a NumPy reduction costs more than a copy

# What LAPACK and Python's own floats raise where NumPy would give NaN or ∞.
DEAD_ENDS = (np.linalg.LinAlgError, OverflowError, ZeroDivisionError)

quietly = np.errstate(all="ignore")  # what is undefined comes out as NaN, and is checked for


def runs(firsts: Indices, counts: Indices) -> Indices:
    """The ranges first, first + 1, ... of the given lengths, end to end."""
    ends = np.cumsum(counts)
    total = int(ends[-1]) if len(ends) else 0
    return np.asarray(np.repeat(firsts - (ends - counts), counts) + np.arange(total))


def add_up(positions: Indices, values: Array, size: int) -> Array:
    """out[p] = the sum of the values at position p, added in the order given."""
    return np.bincount(positions, values, size).astype(float, copy=False)


def unrepeated(values: Array) -> Array:
    """Return the one entry of a broadcast vector, and any other vector as it is."""
    return values[:1] if values.strides == (0,) else values


def stretched(values: Any, shape: tuple[int, ...]) -> Array:
    """Return the values broadcast to the shape, for reading only. Most have it already."""
    if isinstance(values, np.ndarray) and values.shape == shape:
        return values
    return np.full(shape, values) if math.prod(shape) <= SHORT else np.broadcast_to(values, shape)


def largest(values: Array) -> float:
    """The maximum norm: 0 for no entries, NaN if any is NaN."""
    if values.size > SHORT:
        return float(max(values.max(), -values.min()))
    if not values.size:
        return 0.0
    sizes = np.abs(values)
    return float(sizes.flat[sizes.argmax()])


def norm(values: Array) -> float:
    """The Euclidean norm, also where the squares overflow or underflow."""
    squares = float(values.dot(values))
    if 1e-280 < squares < 1e280:
        return float(squares**0.5)
    peak = largest(values)
    return peak * float(np.linalg.norm(values / peak)) if 0 < peak < np.inf else peak


def narrow(indices: Indices) -> Indices:
    """Long ones in 32 bits: patterns are most of a large problem's memory."""
    return indices.astype(np.int32) if len(indices) > 10_000 and indices.max() < 2**31 else indices


def distinct(keys: Indices) -> tuple[Indices, Indices]:
    """The sorted distinct keys, and each key's place among them. Quick on nearly sorted runs."""
    order = np.argsort(keys, kind="stable")
    keys = keys[order]
    is_new = np.ones(len(keys), bool)
    is_new[1:] = keys[1:] != keys[:-1]
    places = np.empty(len(keys), int)
    places[order] = np.cumsum(is_new) - 1
    return keys[is_new], narrow(places)


def nearest_solution(matrix: Array, right: Array, cutoff: float | None = None) -> Array:
    """Least squares, of minimum norm. Given NaN, LAPACK would complain on standard output."""
    if not (np.isfinite(matrix).all() and np.isfinite(right).all()):
        return np.full((matrix.shape[1], *right.shape[1:]), np.nan)
    return np.linalg.lstsq(matrix, right, cutoff)[0]
