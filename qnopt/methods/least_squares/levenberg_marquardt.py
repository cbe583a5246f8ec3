"""Gauss-Newton in a trust region, for least squares with no constraints or bounds only."""

from __future__ import annotations

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from qnopt.arrays import Array, norm
from qnopt.methods.iterate import Iterate, Iterates
from qnopt.methods.least_squares.linearisation import ResidualModel, SecondOrder, linearised
from qnopt.methods.steps.bounds import step_within_bounds
from qnopt.methods.steps.trust_region import ACCEPTABLE, GOOD, POOR, agreement, next_radius
from qnopt.model.model import Point
from qnopt.numerics import matrices

SLOW = 0.01  # a step that gains less than this share of f shows that the residuals stay large
MISFIT = 0.1  # a ratio further than this from 1 shows curvature that the linear model lacks
MOST_EXACT_RATIO = 1.15  # above it the exact Hessian's steps are too short, and it is dropped
LEAST_EFFECT = 0.1  # of ‖φ‖: the least that a move by a variable's own size counts for
MOST_RAISED = 1e8  # times its column's norm, so that a variable near 0 can still move
WORTH_A_TRIAL = 0.1  # the gain in the ratio that an acceleration must promise
FIRST_IN_LOGARITHMS = 0.25  # the first step's root mean square, at most


class TrialStep(NamedTuple):
    point: Point
    ratio: float  # of the actual decrease to the predicted one
    scaled_length: float
    is_accelerated: bool = False


def levenberg_marquardt(point: Point) -> Iterates:
    radius, norms, linear = math.inf, np.zeros(point.model.size), None  # the full step goes first
    details: dict[str, float] = {}
    length, curved = None, False
    if point.model.problem.is_in_logarithms:
        radius = FIRST_IN_LOGARITHMS * math.sqrt(point.model.size)
    while True:
        linear = linearised(point, linear)
        norms = np.maximum(norms / 2, linear.column_norms)
        scale = _column_scale(point, norms)
        local = _second_order(point) if curved and point.model.is_dense else linear
        step = step_within_bounds(point, partial(local.step, scale, radius))
        yield Iterate(point, length, step, details=details)
        while trial := _attempt(point, step, local, scale):
            if radius == math.inf and trial.ratio < GOOD:  # the full step must be a good one
                radius = min(trial.scaled_length / 2, norm(scale * point.x) or math.inf)
            else:
                radius = radius if radius < math.inf else trial.scaled_length
                details, radius = (
                    {"radius": radius},
                    next_radius(radius, trial.scaled_length, trial.ratio),
                )
                if trial.ratio > ACCEPTABLE:
                    break
            step = step_within_bounds(point, partial(local.step, scale, radius))
        else:
            return
        curved = _wants_curvature(point, trial, curved)
        point, length = trial.point, 1.0


def _attempt(
    point: Point, step: Array, local: ResidualModel | SecondOrder, scale: Array
) -> TrialStep | None:
    """None once the step no longer moves the point."""
    step = point.model.clip(point.x + step) - point.x
    if not 0 < norm(step) < math.inf:
        return None
    predicted, scaled_length = local.decrease(step), norm(scale * step)
    if not predicted > 0:  # cut at the bounds, it leads uphill
        return TrialStep(point, -math.inf, scaled_length)
    trial = point.model.at(point.x + step)
    straight = TrialStep(trial, agreement(point, trial, predicted), scaled_length)
    if straight.ratio >= GOOD or isinstance(local, SecondOrder) or not trial.is_defined:
        return straight
    return _accelerated(point, straight, local, scale, predicted)


def _wants_curvature(point: Point, taken: TrialStep, had: bool) -> bool:
    """The exact Hessian pays where progress is slow, unless geodesic acceleration helps."""
    if taken.is_accelerated or point.objective - taken.point.objective >= SLOW * point.objective:
        return False
    return GOOD < taken.ratio < MOST_EXACT_RATIO if had else abs(taken.ratio - 1) > MISFIT


def _column_scale(point: Point, norms: Array) -> Array:
    """Moré's scaling. With too few residuals it is uniform, for the step of minimum norm."""
    if point.model.problem.is_in_logarithms:  # these have one unit, and a faint one must not leap
        return point.model.in_own_units(np.ones(len(norms)))
    if point.model.residual_count < point.model.size:
        return np.full(len(norms), norms.max() or 1.0)
    # A tiny column would allow a huge step, as to a rate at which exp(-k·t) underflows for good.
    least = np.where(point.x == 0, 0.0, LEAST_EFFECT * norm(point.residuals) / np.abs(point.x))
    norms = np.clip(least, norms, MOST_RAISED * norms)
    return np.where(norms > 0, norms, 1.0)


def _second_order(point: Point) -> SecondOrder:
    return SecondOrder(matrices.dense(matrices.finite_part(point.hessian())), point.gradient)


def _accelerated(
    point: Point, straight: TrialStep, linear: ResidualModel, scale: Array, predicted: float
) -> TrialStep:
    """Geodesic acceleration (Transtrum and Sethna, 2012): bends the step along a curved valley.

    What the trial's residuals have beyond the linear model is half their second derivative.
    """
    trial = straight.point
    acceleration = linear.correction(
        trial.residuals - point.residuals - point.residual_change(trial.x - point.x)
    )
    left = norm(trial.residuals + point.residual_change(acceleration))
    promised = (point.objective - left**2 / 2) / predicted
    if not (
        norm(scale * acceleration) <= straight.scaled_length / 2
        and promised > max(straight.ratio + WORTH_A_TRIAL, POOR)
    ):
        return straight
    accelerated = point.model.at(trial.x + acceleration)
    ratio = agreement(point, accelerated, predicted)
    return (
        TrialStep(accelerated, ratio, straight.scaled_length, True)
        if ratio > straight.ratio
        else straight
    )
