"""Further starts, spread evenly by a scrambled Sobol sequence."""

from __future__ import annotations

import numpy as np

from qnopt.arrays import Array
from qnopt.errors import ProblemError
from qnopt.limits import MAX_ENTRIES
from qnopt.model.model import Model

MOST_STARTS = 100_000
MOST_ENTRIES = MAX_ENTRIES // 10  # of the sample, which is copied several times as it is scaled
RADIUS = 3.0  # times the start's size: how far the sample reaches on a side without a bound
NEAR_BOUND = 10.0  # times the start's size: the sample reaches to a bound that is this near
LOG_SCALE_RATIO = 1e3  # positive bounds further apart than this factor are sampled on a log scale


def sample_starts(model: Model, count: int, seed: int) -> Array:
    """Return `count` starts, one in each row, within the bounds or around the model's start."""
    most = min(MOST_STARTS, MOST_ENTRIES // max(model.size, 1))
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
            np.isfinite(lower) & (start - lower <= NEAR_BOUND * size), lower, start - RADIUS * size
        )
        high = np.where(
            np.isfinite(upper) & (upper - start <= NEAR_BOUND * size), upper, start + RADIUS * size
        )
        boxed = np.isfinite(lower) & np.isfinite(upper)
        low, high = np.where(boxed, lower, low), np.where(boxed, upper, high)
        spans_decades = boxed & (lower > 0) & (upper > LOG_SCALE_RATIO * lower)
        return model.clip(
            np.where(spans_decades, low * (high / low) ** u, low * (1 - u) + high * u)
        )


def _unit_cube(dimension: int, count: int, seed: int) -> Array:
    from scipy.stats import qmc

    random = np.random.default_rng(seed)
    if dimension > qmc.Sobol.MAXDIM:
        return random.random((count, dimension))
    exponent = int(count - 1).bit_length()  # SciPy warns unless it draws a power of 2
    return np.asarray(qmc.Sobol(dimension, rng=random).random_base2(exponent)[:count])
