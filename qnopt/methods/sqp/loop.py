"""ODA-SQP with its safeguards: one loop for the exact, BFGS and Gauss-Newton Hessians."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from qnopt.arrays import Array, largest, norm
from qnopt.methods.iterate import Iterate, Iterates
from qnopt.methods.least_squares.levenberg_marquardt import levenberg_marquardt
from qnopt.methods.options import Options
from qnopt.methods.quasi_newton import damped_bfgs_update
from qnopt.methods.sqp.restoration import restore
from qnopt.methods.sqp.step import (
    Quadratic,
    SqpStep,
    WorkingSet,
    linearised_constraints,
    sqp_step,
)
from qnopt.methods.sqp.textbook import penalty_for, textbook_gauss_newton, textbook_sqp
from qnopt.methods.steps.filter import MOST_SHORT_STEPS, VIOLATION_MARGIN, Candidate, Filter
from qnopt.methods.steps.line_search import SEARCHES, Line, Trial
from qnopt.model.model import Point
from qnopt.numerics.matrices import dense, finite_part

# The radius bounds each variable's step, in multiples of its size. It guards against the wild
# steps of a Hessian that has no multipliers yet; Gauss-Newton tries the full step first.
FIRST_RADIUS, FIRST_RADIUS_OF_A_FIT = 1.0, 1e6
MOST_GROWTH = 10.0  # of the violation; far from the constraints f is often unbounded below
RADIUS_GROWTH, MOST_SHRINKAGE = 3, 100  # after a full step, and after one that was cut
SLOW = 0.8  # of the last f: Fletcher and Xu's test for residuals that stay large
MOST_FIRST_MULTIPLIER = 1e3  # a larger estimate is dropped (Wächter and Biegler, section 3.6)


def oda_sqp(point: Point, options: Options) -> Iterates:
    return textbook_sqp(point, options) if options.textbook else _sqp(point, Exact(), options)


def oda_bfgs(point: Point, options: Options) -> Iterates:
    return _sqp(point, DampedBfgs(), options)


def gauss_newton(point: Point, options: Options) -> Iterates:
    if not point.model.residual_count:
        from qnopt.methods.scoring import fisher_scoring

        return fisher_scoring(point)
    if options.textbook:
        return textbook_gauss_newton(point, options)
    if point.model.rows or options.line_search:
        return _sqp(point, GaussNewton(), options)
    return levenberg_marquardt(point)


class HessianSource(Protocol):
    def at(self, point: Point, multipliers: Array) -> Quadratic: ...


class Exact:
    def at(self, point: Point, multipliers: Array) -> Quadratic:
        return Quadratic(point.gradient, dense(finite_part(point.hessian(multipliers))))


class DampedBfgs:
    def __init__(self) -> None:
        self.last: Point | None = None
        self.is_scaled = False

    def at(self, point: Point, multipliers: Array) -> Quadratic:
        if self.last is None:
            self.hessian = np.eye(point.model.size)
        elif self.last is not point:
            s = point.x - self.last.x
            y = point.lagrangian_gradient(multipliers) - self.last.lagrangian_gradient(multipliers)
            if not self.is_scaled and s @ y > 0:
                self.hessian *= s @ y / (s @ s)
            self.is_scaled = True
            damped_bfgs_update(self.hessian, s, y)
        self.last = point
        return Quadratic(point.gradient, self.hessian)


class GaussNewton:
    """ΦᵀΦ while f falls quickly, else the exact Hessian (Fletcher and Xu, 1987)."""

    def __init__(self) -> None:
        self.last_value = np.inf

    def at(self, point: Point, multipliers: Array) -> Quadratic:
        slow, self.last_value = point.objective > SLOW * self.last_value, point.objective
        if slow:
            return Exact().at(point, multipliers)
        root = point.triangle
        return Quadratic(point.gradient, root.factor.T @ root.factor, root)


def _sqp(point: Point, curvature: HessianSource, options: Options) -> Iterates:
    n, filter_ = point.model.size, Filter(_violation(point), MOST_GROWTH, MOST_SHORT_STEPS)
    active, multipliers = _first_estimate(point)
    radius = FIRST_RADIUS_OF_A_FIT if point.model.residual_count else FIRST_RADIUS
    details: dict[str, float] = {}
    length = None
    while True:
        quadratic, region = curvature.at(point, multipliers), linearised_constraints(point)
        sizes = np.maximum(1, np.abs(point.x))
        found = sqp_step(quadratic, region, active, radius * sizes, options.gerschgorin_margin)
        proposal, estimate = (found.step, found.multipliers[n:]) if found else (None, multipliers)
        yield Iterate(point, length, proposal, estimate, details)
        if found and (trial := _search(point, found, filter_, options)):
            details = {"shift": found.shift, "radius": radius}
            point, length, active = trial.point, trial.length, found.active
            multipliers = multipliers + min(length, 1) * (estimate - multipliers)
            reach = length * largest(found.step / sizes)
            radius = (
                max(radius, RADIUS_GROWTH * reach)
                if length >= 1
                else max(2 * reach, radius / MOST_SHRINKAGE)
            )
            continue
        filter_.add(_violation(point), point.objective)
        restored = yield from restore(
            point, lambda new: filter_.allows(_violation(new), new.objective)
        )
        if restored is None:
            return
        point, length, details, radius = restored, 1.0, {}, max(radius, 1.0)
        active, multipliers = _first_estimate(point)


def _violation(point: Point) -> float:
    return float(np.abs(point.excess).sum())


def _first_estimate(point: Point) -> tuple[Array, Array]:
    """The equalities, and their least-squares multipliers."""
    region = linearised_constraints(point)
    active = region.lower == region.upper
    multipliers = WorkingSet(region, active).multipliers(point.gradient)[point.model.size :]
    return active, multipliers if largest(multipliers) < MOST_FIRST_MULTIPLIER else 0 * multipliers


def _search(point: Point, found: SqpStep, filter_: Filter, options: Options) -> Trial | None:
    model, region = point.model, linearised_constraints(point)

    def moved(step: Array) -> Array:
        """A step onto a bound ends on it exactly."""
        x = np.where(step == region.lower[: model.size], model.lower, point.x + step)
        return np.where(step == region.upper[: model.size], model.upper, x)

    def candidate(new: Point, length: float) -> Candidate[None]:
        """A relaxed step is there to lower the violation: it gets no credit for lowering f."""
        value = max(new.objective, point.objective) if found.is_relaxed else new.objective
        return Candidate(new, _violation(new), value, length, None)

    def corrected(trial: Candidate[None]) -> Candidate[None] | None:
        """Back to the active constraints, with the Jacobian that we have (against Maratos)."""
        active = found.active | np.append(np.zeros(model.size, bool), trial.point.excess != 0)
        wanted = np.clip(
            point.constraints + region.normals @ found.step, model.row_lower, model.row_upper
        )
        wanted = np.where(
            found.active[model.size :], wanted, trial.point.constraints - trial.point.excess
        )
        targets = np.append(np.zeros(model.size), wanted - trial.point.constraints)
        correction = WorkingSet(region, active).normal_step(targets)
        if not norm(correction) < norm(found.step):
            return None
        return candidate(model.at(trial.point.x + correction), trial.length)

    if (moved(found.step) == point.x).all():
        return None
    if options.line_search:
        line = Line(
            point, found.step, penalty_for(point, found.step, found.multipliers[model.size :])
        )
        return SEARCHES[options.line_search](line, options)
    slope = 0.0 if found.is_relaxed else float(point.gradient @ found.step)
    taken = filter_.search(
        candidate(point, 0),
        slope,
        lambda t: candidate(model.at(moved(t * found.step)), t),
        corrected,
    )
    if taken and found.is_relaxed and taken.violation > (1 - VIOLATION_MARGIN) * _violation(point):
        return None  # the violation is stationary here, which is for restoration to look at
    return Trial(taken.length, taken.value, taken.point) if taken else None
