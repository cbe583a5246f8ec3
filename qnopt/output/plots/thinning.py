"""Choosing what to draw of arrays that are too long or too large to draw."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from qnopt.arrays import Array, Indices

LARGEST = 1e150  # matplotlib's transforms multiply coordinates, and must not overflow
LOG_AXIS_RATIO = 100  # of the largest value to the least: two decades
MOST_ON_LINE = 1500
MOST_SCATTERED = 3000


def drawable(values: ArrayLike) -> Array:
    """With NaN, which leaves a gap, for what no axis can hold."""
    numbers = np.asarray(values, float)
    return np.where(np.abs(numbers) <= LARGEST, numbers, np.nan)


def evenly(count: int, most: int) -> Indices:
    """The first and the last are among them."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.intp)


def outline(values: Array) -> Indices:
    """The ends, and the least and greatest of each stretch: a stride would miss a spike."""
    count = len(values)
    if count <= MOST_ON_LINE:
        return np.arange(count)
    length = -(-2 * count // MOST_ON_LINE)
    stretches = np.pad(values, (0, -count % length), "edge").reshape(-1, length)
    gaps, firsts = np.isnan(stretches), np.arange(0, count, length)
    least = firsts + np.where(gaps, np.inf, stretches).argmin(axis=1)
    greatest = firsts + np.where(gaps, -np.inf, stretches).argmax(axis=1)
    return np.unique(np.concatenate([[0, count - 1], least, greatest]))


def scattered(residuals: Array) -> Indices:
    """A fair sample of the rows, and the worst outliers."""
    if len(residuals) <= MOST_SCATTERED:
        return np.arange(len(residuals))
    outliers = np.argpartition(np.nan_to_num(np.abs(residuals)), -20)[-20:]
    # At random, since a stride could fall in step with periodic data.
    sample = np.random.default_rng(0).choice(len(residuals), MOST_SCATTERED, replace=False)
    return np.union1d(sample, outliers)


def spans_decades(values: Array) -> bool:
    """Whether a log axis suits: a linear one would crowd most values into its first fifth."""
    if not len(values) or not values.min() > 0:
        return False
    is_wide = values.max() >= LOG_AXIS_RATIO * values.min()
    return bool(is_wide and np.median(values) < values.max() / 5)
