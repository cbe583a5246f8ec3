"""Which copies of a stack are strict minima beyond doubt. The others need the whole verdict."""

from __future__ import annotations

import numpy as np

from qnopt.arrays import Array, Mask
from qnopt.model.stacked import Spectra, StackedPoint

LEAST_CURVATURE = 1e-7  # on a unit diagonal; well above what the whole verdict calls soft
SIGNAL = 10.0  # Fisher's F, which a curve through mere noise seldom reaches
LOOSEST = 1e-6  # standard errors, whatever the tolerance
PROBE = 0.01  # standard errors
AS_PREDICTED = 0.25  # the share by which a probe's rise may differ from the quadratic's


def are_clear_minima(point: StackedPoint, spectra: Spectra, tolerance: float) -> Mask:
    """Require a stationary point inside the bounds, around which the quadratic model holds.

    The probes are at least 10⁴ times as long as Newton's step. On a drift or beside an inflection
    the curvature changes within a few such steps, so neither can pass.
    """
    stack, problem = point.stack, point.stack.problem
    is_fixed = problem.lower == problem.upper
    is_clear = (spectra.distance <= min(tolerance, LOOSEST)) & (point.variance > 0)
    is_clear &= (spectra.curvatures > LEAST_CURVATURE).all(axis=1)
    is_clear &= (((problem.lower < point.x) & (point.x < problem.upper)) | is_fixed).all(axis=1)
    lengths = PROBE * np.sqrt(point.variance[:, None] / spectra.curvatures)
    predicted = PROBE**2 * point.variance / 2
    for k in range(point.x.shape[1]):
        step = np.where(is_clear[:, None], lengths[:, k, None] * spectra.axes[..., k], 0.0)
        is_of_fixed = ~step.any(axis=1)
        for side in (step, -step):
            rise = (
                stack.at((point.x + side).clip(problem.lower, problem.upper)).objective
                - point.objective
            )
            is_clear &= is_of_fixed | (np.abs(rise / predicted - 1) < AS_PREDICTED)
    return np.asarray(is_clear)


def lack_a_signal(point: StackedPoint, spectra: Spectra, spreads: Array) -> Mask:
    """Mark the copies inside their bounds whose curve does hardly better than a mean.

    `spreads` are the sums of squares about the means. The measure is Fisher's F.
    """
    problem, rows = point.stack.problem, np.bincount(point.stack.copies)
    free = int((problem.lower < problem.upper).sum())
    ratio = (spreads / (2 * point.objective) - 1) * (rows - free) / max(free - 1, 1)
    is_inside = spectra.is_held.sum(axis=1) == len(problem.start) - free
    return np.asarray(is_inside & (ratio >= 0) & (ratio < SIGNAL))
