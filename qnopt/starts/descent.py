"""Levenberg-Marquardt on many points at once, in the nonlinear variables alone.

The Jacobian is Kaufman's (1975), by forward differences: these steps only choose a start.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from qnopt.arrays import Array
from qnopt.starts.batch import Batch
from qnopt.starts.projection import RIDGE, Fits, unit_columns

DIFFERENCE = 1e-8  # of a variable: the root of the machine's precision
FIRST_DAMPING, LEAST_DAMPING, MOST_DAMPING = 1e-2, 1e-12, 1e6
TRIED = np.array([0.03, 3.0])  # multiples of the last damping
FACTORS = np.array([300.0, *TRIED])  # on the damping: after a failure, or after each trial
SETTLED = 1e-7  # of the cost: when no point gains more, the steps end


def descend(
    batch: Batch, fits: Fits, nonlinear: list[int], project: Callable[[Array], Fits], steps: int
) -> Fits:
    count, p = fits.columns.shape[:2]
    points, damping = np.arange(count), np.full(count, FIRST_DAMPING)
    damped = np.diag(np.arange(p + len(nonlinear)) >= p)
    ridge = RIDGE * np.eye(len(damped))
    for _ in range(steps):
        slopes, lengths = unit_columns(_slopes(batch, fits.x, nonlinear))
        columns = np.concatenate([fits.columns, slopes], axis=1)
        gram = columns @ columns.transpose(0, 2, 1) + ridge
        tried = TRIED[:, None] * damping
        gradient = (columns @ fits.residuals[..., None])[None]
        moves = np.linalg.solve(gram + tried[..., None, None] * damped, -gradient)[..., p:, 0]
        x = fits.x[None].repeat(len(TRIED), axis=0)
        moves = moves / lengths
        x[..., nonlinear] += moves if np.isfinite(moves).all() else np.nan_to_num(moves)
        choices = fits.joined(project(x.reshape(-1, x.shape[2])))
        best = choices.cost.reshape(-1, count).argmin(axis=0)  # 0 where no trial is lower
        damping = (FACTORS[best] * damping).clip(LEAST_DAMPING, MOST_DAMPING)
        before, fits = fits.cost, choices.take(best * count + points)
        is_moving = np.where(best > 0, fits.cost < (1 - SETTLED) * before, damping < 1)
        if not is_moving.any():
            break
    return fits


def _slopes(batch: Batch, x: Array, nonlinear: list[int]) -> Array:
    q, steps = len(nonlinear), DIFFERENCE * np.where(x == 0, 1.0, np.abs(x))[:, nonlinear]
    moved = x[:, None].repeat(1 + q, axis=1)
    moved[:, 1 + np.arange(q), nonlinear] += steps
    residuals = batch.at(moved.reshape(-1, x.shape[1])).reshape(len(x), 1 + q, -1)
    return np.asarray((residuals[:, 1:] - residuals[:, :1]) / steps[..., None])
