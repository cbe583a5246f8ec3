"""Further starts, spread evenly by a scrambled Sobol sequence."""

from __future__ import annotations

import warnings

import numpy as np

from qnopt.arrays import Array
from qnopt.errors import ProblemError
from qnopt.limits import MAX_ENTRIES
from qnopt.model.model import Model

MOST_STARTS = 100_000
AROUND = 3.0  # a free variable is drawn within so many of its own sizes of its start
DECADES = 1e3  # positive bounds further apart than this factor are sampled on a log scale


def sample_starts(model: Model, count: int, seed: int) -> Array:
    most = min(MOST_STARTS, MAX_ENTRIES // 10 // max(model.size, 1))
    if not (isinstance(count, int | np.integer) and 0 <= count <= most):
        raise ProblemError(f"--multistart must be a whole number from 0 to {most:,}, not {count}")
    if not (isinstance(seed, int | np.integer) and seed >= 0):
        raise ProblemError(f"--seed must be a whole number, 0 or more, not {seed}")
    if not (count and model.size):
        return np.empty((0, model.size))
    u = _unit_cube(model.size, count, seed)
    start, lower, upper = model.start, model.lower, model.upper
    size = np.where(start == 0, 1.0, np.abs(start))
    with np.errstate(all="ignore"):
        low = np.where(
            np.isfinite(lower) & (start - lower <= 10 * size), lower, start - AROUND * size
        )
        high = np.where(
            np.isfinite(upper) & (upper - start <= 10 * size), upper, start + AROUND * size
        )
        boxed = np.isfinite(lower) & np.isfinite(upper)
        low, high = np.where(boxed, lower, low), np.where(boxed, upper, high)
        spans_decades = boxed & (lower > 0) & (upper > DECADES * lower)
        return model.clip(
            np.where(spans_decades, low * (high / low) ** u, low * (1 - u) + high * u)
        )


def _unit_cube(dimension: int, count: int, seed: int) -> Array:
    from scipy.stats import qmc

    random = np.random.default_rng(seed)
    if dimension > qmc.Sobol.MAXDIM:
        return random.random((count, dimension))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # that the balance is best for a power of 2
        return np.asarray(qmc.Sobol(dimension, rng=random).random(count))
