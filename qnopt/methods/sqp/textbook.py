"""The orthogonal-decomposition algorithm as published: x⁺ = x + α(v + L·u)."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from qnopt.arrays import Array, norm
from qnopt.methods.iterate import Iterate, Iterates
from qnopt.methods.options import Options
from qnopt.methods.steps.line_search import SEARCHES, Line
from qnopt.model.model import Point
from qnopt.numerics.matrices import dense
from qnopt.numerics.oda import Decomposition, gerschgorin_shift, least_squares

Tangential = Callable[[Point, Array, Array], tuple[Array, dict[str, float]]]  # (v, L) to u


def textbook_gauss_newton(point: Point, options: Options) -> Iterates:
    def tangential(point: Point, v: Array, null_space: Array) -> tuple[Array, dict[str, float]]:
        """VΦL·u ≈ -V(φ + Φv); the model's residuals already carry V."""
        jacobian = dense(point.residual_jacobian)
        return least_squares(jacobian @ null_space, -(point.residuals + jacobian @ v)), {}

    return _oda(point, tangential, options)


def textbook_sqp(point: Point, options: Options) -> Iterates:
    def tangential(point: Point, v: Array, null_space: Array) -> tuple[Array, dict[str, float]]:
        """(LᵀHL + μI)u = -Lᵀ(Hv + ∇f)"""
        hessian = dense(point.hessian())
        shift = gerschgorin_shift(hessian, options.gerschgorin_margin)
        reduced = null_space.T @ hessian @ null_space + shift * np.eye(null_space.shape[1])
        return np.linalg.solve(reduced, -(hessian @ v + point.gradient) @ null_space), {
            "shift": shift
        }

    return _oda(point, tangential, options)


def _oda(point: Point, tangential: Tangential, options: Options) -> Iterates:
    search = SEARCHES[options.line_search or "fixed"]
    yield Iterate(point)
    while True:
        decomposition = Decomposition(dense(point.jacobian))
        v = decomposition.normal_step(point.excess)
        try:
            u, details = tangential(point, v, decomposition.null_space)
        except np.linalg.LinAlgError:
            return
        step = v + decomposition.null_space @ u
        if not np.isfinite(step).all():
            return
        multipliers = decomposition.multipliers(point.gradient)
        line = Line(point, step, penalty_for(point, step, multipliers), bends=False)
        if not (trial := search(line, options)):
            return
        point = trial.point
        yield Iterate(point, trial.length, multipliers=multipliers, details=details)
        if max(norm(step), norm(point.excess)) <= options.tolerance:
            return


def penalty_for(point: Point, step: Array, multipliers: Array) -> float:
    """A weight on the violation under which the step goes downhill, for the line searches."""
    violation = norm(point.excess)
    uphill = float(point.gradient @ step) / violation if violation else 0.0
    return (2 * max(norm(multipliers), uphill) or 1.0) if point.model.rows else 0.0
