"""Gauss-Newton in a trust region, for least squares with no constraints or bounds only."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from qnopt.arrays import Array, norm
from qnopt.methods.iterate import Iterate, Iterates
from qnopt.model.model import Point
from qnopt.numerics import matrices
from qnopt.numerics.bounds import step_within_bounds
from qnopt.numerics.linearisation import Linearisation, SecondOrder, linearised
from qnopt.numerics.trust_region import agreement, next_radius

SLOW = 0.01  # a step that gains less than this share of f shows that the residuals stay large


def levenberg_marquardt(point: Point) -> Iterates:
    model, radius = point.model, math.inf  # the full step is tried first
    linear, scale = None, np.zeros(model.size)
    details: dict[str, float] = {}
    length, curved = None, False
    while True:
        linear = linearised(point.residual_jacobian, point.residuals, linear)
        scale = _column_scale(point, np.maximum(scale / 2, linear.column_norms))
        local = _second_order(point) if curved and model.is_dense else linear
        step = step_within_bounds(point, partial(local.step, scale, radius))
        yield Iterate(point, length, step, details=details)
        while True:
            step = model.clip(point.x + step) - point.x
            if not 0 < norm(step) < math.inf:
                return
            predicted, reach = local.decrease(step), norm(scale * step)
            trial = model.at(point.x + step) if predicted > 0 else point
            ratio = agreement(point, trial, predicted)
            if local is linear and ratio < 0.75 and predicted > 0:
                trial, ratio = _accelerated(point, trial, linear, scale, predicted, ratio)
            details = {"radius": min(radius, reach)}
            if radius == math.inf and ratio < 0.75:  # the full step must be a good one
                radius = min(reach / 2, norm(scale * point.x) or reach)
            else:
                radius = next_radius(
                    details["radius"] if radius == math.inf else radius, reach, ratio
                )
                if ratio > 1e-4:
                    break
            step = step_within_bounds(point, partial(local.step, scale, radius))
        slow = point.objective - trial.objective < SLOW * point.objective
        curved = slow and (curved or abs(ratio - 1) > 0.1)
        point, length = trial, 1.0


def _column_scale(point: Point, norms: Array) -> Array:
    """Moré's scaling. With too few residuals it is uniform, for the step of minimum norm."""
    if point.model.residual_count < point.model.size:
        return np.full(len(norms), norms.max() or 1.0)
    return np.where(norms > 0, norms, 1.0)


def _second_order(point: Point) -> SecondOrder:
    return SecondOrder(matrices.dense(matrices.finite_part(point.hessian())), point.gradient)


def _accelerated(
    point: Point, trial: Point, linear: Linearisation, scale: Array, predicted: float, ratio: float
) -> tuple[Point, float]:
    """Geodesic acceleration (Transtrum and Sethna, 2012): bends the step along a curved valley.

    What the trial's residuals have beyond the linear model is half their second derivative.
    """
    step = trial.x - point.x
    if not trial.is_defined:
        return trial, ratio
    beyond = trial.residuals - point.residuals - point.residual_jacobian @ step
    bend = linear.correction(beyond)
    left = norm(point.residuals + point.residual_jacobian @ (step + bend) + beyond)
    promised = (point.objective - left**2 / 2) / predicted
    if not (norm(scale * bend) <= 0.5 * norm(scale * step) and promised > max(ratio + 0.1, 0.25)):
        return trial, ratio
    bent = point.model.at(trial.x + bend)
    bent_ratio = agreement(point, bent, predicted)
    return (bent, bent_ratio) if bent_ratio > ratio else (trial, ratio)
