"""The noise of a function, from a few values along a line.

This is ECnoise (Moré and Wild, Estimating computational noise, 2011): differences of high order
cancel what is smooth and keep the noise. The points are unevenly spaced, since on an even grid the
errors of a rounded output can cancel too.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from qnopt.arrays import EPSILON, Array, largest

POSITIONS = np.array([0.0, 0.93, 2.17, 3.0, 4.29, 5.11, 5.87, 7.23])
FIRST = 4  # values, which are enough to clear a function whose only noise is rounding
ORDERS = (3, 4, 5)
AGREEMENT = 4.0  # between the levels of those orders
MERE_ROUNDING = 8.0  # times the bound on it
MOST_CHANGE = 0.1  # of the values: with more, the points may be too far apart to show any pattern
MOST_TRIES, RESPACING = 4, 100.0


def noise_of(
    values_at: Callable[[Array], Array],
    x: Array,
    spacing: Array,
    most: float,
    is_expected: bool,
    negligible: Array | float,
) -> Array:
    """Return each entry's standard deviation, or 0 if no noise shows.

    `values_at` takes a row for each point. The spacing may grow by a factor of `most`. Noise
    that `is_expected` is believed even where it is as large as the values.
    """
    factor, last_move = 1.0, 0
    for _ in range(MOST_TRIES):
        points = x + POSITIONS[:, None] * factor * spacing
        values = values_at(points[:FIRST])
        if not np.isfinite(values).all():
            move = -1
        elif not np.diff(values, axis=0).any(axis=1).all():  # too close for the output's digits
            move = 1
        else:
            inherited = (
                np.ptp(values, axis=0) / POSITIONS[FIRST - 1] * largest(x / spacing) / factor
            )
            level = _level(values, FIRST - 1)
            if (
                level <= MERE_ROUNDING * EPSILON * (np.abs(values[0]) + inherited) + negligible
            ).all():
                return level
            if (level := _settled_level(values_at(points), is_expected or last_move != 0)).any():
                return level
            move = -1
        if move == -last_move or factor * RESPACING**move > most:
            break
        factor, last_move = factor * RESPACING**move, move
    return np.zeros(values.shape[1])


def _settled_level(values: Array, may_vary: bool) -> Array:
    """Return the levels if all orders agree on them, and otherwise zeros."""
    levels = np.array([_level(values, order) for order in ORDERS])
    totals = np.linalg.norm(levels / (largest(levels) or 1.0), axis=1)
    is_close = may_vary or largest(np.ptp(values, axis=0)) <= MOST_CHANGE * largest(values)
    is_settled = is_close and totals.max() <= AGREEMENT * totals.min()
    return levels[0] if is_settled else np.zeros(values.shape[1])


def _level(values: Array, order: int) -> Array:
    """Return the root mean square of the divided differences, each scaled to unit variance."""
    weights, t = np.eye(len(values)), POSITIONS[: len(values)]
    for k in range(1, order + 1):
        weights = np.diff(weights, axis=0) / (t[k:] - t[:-k])[:, None]
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    return np.asarray(
        np.hypot.reduce(weights @ (values - values[0]), initial=0) / len(weights) ** 0.5
    )
