"""Gauss-Newton in a trust region, for least squares with no constraints or bounds only."""

from __future__ import annotations

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from qnopt.arrays import Array, norm
from qnopt.methods.iterate import Iterate, Iterates
from qnopt.methods.least_squares.linearisation import Linearisation, SecondOrder, linearised
from qnopt.methods.steps.bounds import step_within_bounds
from qnopt.methods.steps.trust_region import agreement, next_radius
from qnopt.model.model import Point
from qnopt.numerics import matrices

SLOW = 0.01  # a step that gains less than this share of f shows that the residuals stay large


class TrialStep(NamedTuple):
    point: Point
    ratio: float  # of the actual decrease to the predicted one
    reach: float  # the scaled length of the step
    is_bent: bool = False


def levenberg_marquardt(point: Point) -> Iterates:
    radius, norms, linear = math.inf, np.zeros(point.model.size), None  # the full step goes first
    details: dict[str, float] = {}
    length, curved = None, False
    while True:
        linear = linearised(point, linear)
        norms = np.maximum(norms / 2, linear.column_norms)
        scale = _column_scale(point, norms)
        local = _second_order(point) if curved and point.model.is_dense else linear
        step = step_within_bounds(point, partial(local.step, scale, radius))
        yield Iterate(point, length, step, details=details)
        while trial := _attempt(point, step, local, scale):
            if radius == math.inf and trial.ratio < 0.75:  # the full step must be a good one
                radius = min(trial.reach / 2, norm(scale * point.x) or math.inf)
            else:
                radius = radius if radius < math.inf else trial.reach
                details, radius = {"radius": radius}, next_radius(radius, trial.reach, trial.ratio)
                if trial.ratio > 1e-4:
                    break
            step = step_within_bounds(point, partial(local.step, scale, radius))
        else:
            return
        curved = _wants_curvature(point, trial, curved)
        point, length = trial.point, 1.0


def _attempt(
    point: Point, step: Array, local: Linearisation | SecondOrder, scale: Array
) -> TrialStep | None:
    """None once the step no longer moves the point."""
    step = point.model.clip(point.x + step) - point.x
    if not 0 < norm(step) < math.inf:
        return None
    predicted, reach = local.decrease(step), norm(scale * step)
    if not predicted > 0:  # cut at the bounds, it leads uphill
        return TrialStep(point, -math.inf, reach)
    trial = point.model.at(point.x + step)
    straight = TrialStep(trial, agreement(point, trial, predicted), reach)
    if straight.ratio >= 0.75 or isinstance(local, SecondOrder) or not trial.is_defined:
        return straight
    return _bent(point, straight, local, scale, predicted)


def _wants_curvature(point: Point, taken: TrialStep, had: bool) -> bool:
    """Second-order terms pay where the linear model misleads; a curved valley needs bends."""
    if taken.is_bent or point.objective - taken.point.objective >= SLOW * point.objective:
        return False
    return 0.75 < taken.ratio < 1.15 if had else abs(taken.ratio - 1) > 0.1


def _column_scale(point: Point, norms: Array) -> Array:
    """Moré's scaling. With too few residuals it is uniform, for the step of minimum norm."""
    if point.model.residual_count < point.model.size:
        return np.full(len(norms), norms.max() or 1.0)
    # A variable that hardly matters yet must not be sent off to where it never will.
    least = np.where(point.x == 0, 0.0, 0.1 * norm(point.residuals) / np.abs(point.x))
    norms = np.clip(least, norms, 1e8 * norms)
    return np.where(norms > 0, norms, 1.0)


def _second_order(point: Point) -> SecondOrder:
    return SecondOrder(matrices.dense(matrices.finite_part(point.hessian())), point.gradient)


def _bent(
    point: Point, straight: TrialStep, linear: Linearisation, scale: Array, predicted: float
) -> TrialStep:
    """Geodesic acceleration (Transtrum and Sethna, 2012): bends the step along a curved valley.

    What the trial's residuals have beyond the linear model is half their second derivative.
    """
    trial = straight.point
    bend = linear.correction(
        trial.residuals - point.residuals - point.residual_change(trial.x - point.x)
    )
    left = norm(trial.residuals + point.residual_change(bend))
    promised = (point.objective - left**2 / 2) / predicted
    if not (
        norm(scale * bend) <= straight.reach / 2 and promised > max(straight.ratio + 0.1, 0.25)
    ):
        return straight
    bent = point.model.at(trial.x + bend)
    ratio = agreement(point, bent, predicted)
    return TrialStep(bent, ratio, straight.reach, True) if ratio > straight.ratio else straight
