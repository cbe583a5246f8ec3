"""The first state of the interior-point method (Wächter and Biegler, 2006, section 3.6)."""

from __future__ import annotations

import numpy as np

from qnopt.arrays import EPSILON, Array, Mask, largest
from qnopt.methods.interior.system import Bounds, State
from qnopt.model.model import Point
from qnopt.numerics import matrices
from qnopt.numerics.kkt.factoring import Convexifier

FIRST_BARRIER = 0.1  # μ₀
FIRST_GAPS = (0.01, 1e-6)  # κ₁ and κ₂; the second where the model is undefined a little way off
MOST_FIRST_MULTIPLIER = 1e3  # λmax
# A warm μ is this share of the start's errors. On sweeps of six problems, less jams the steps.
WARM, LEAST_WARM_BARRIER = 1e-2, 1e-11
ON_THE_BOUND = 8 * EPSILON  # of a variable: the rounding error of solving a linear row for it


def bounds_of(point: Point) -> Bounds:
    model = point.model
    lower, upper = np.append(model.lower, model.row_lower), np.append(model.upper, model.row_upper)
    return Bounds(lower, upper, np.append(_set_on_a_bound(point), np.zeros(model.rows, bool)))


def _set_on_a_bound(point: Point) -> Mask:
    """The variables that an equation such as v[0] == 0 puts on a bound, which leaves no interior.

    The barrier ignores their bounds; their multipliers would otherwise diverge.
    """
    model = point.model
    is_set = np.zeros(model.size, bool)
    if not (model.has_bounds and model.is_equality.any()):
        return is_set
    rows, columns, slopes = matrices.lone_entries(point.jacobian)
    wanted = point.x[columns] - (point.constraints - model.row_lower)[rows] / slopes
    rounding = ON_THE_BOUND * np.maximum(np.abs(wanted), np.abs(point.x[columns]))
    gaps = np.minimum(np.abs(wanted - model.lower[columns]), np.abs(wanted - model.upper[columns]))
    is_set[columns[model.is_equality[rows] & (gaps <= rounding)]] = True
    return is_set


def cold_start(point: Point, bounds: Bounds, convexifier: Convexifier) -> tuple[State, float]:
    """The state, and the first μ."""
    model = point.model
    for gap in FIRST_GAPS:
        x = bounds.inside(np.append(point.x, point.constraints), gap)[: model.size]
        moved = point if (x == point.x).all() else model.at(x)
        if moved.is_defined:
            point = moved
            break
    w = bounds.inside(np.append(point.x, point.constraints), FIRST_GAPS[0])
    w[: model.size] = point.x
    state = State(point, w, np.zeros(model.rows), np.ones(len(bounds.entry)))
    return with_estimated_multipliers(state, bounds, convexifier), FIRST_BARRIER


def warm_start(point: Point, y: Array, bounds: Bounds) -> tuple[State, float] | None:
    """From a solution of a problem close by. Each gap·z is raised to a μ that suits the errors."""
    model, n = point.model, point.model.size
    w = np.clip(np.append(point.x, point.constraints), bounds.lower, bounds.upper)
    dual_residual = np.append(point.lagrangian_gradient(y), -y) * bounds.moves
    gaps, z = bounds.gaps(w), np.maximum(bounds.sign * dual_residual[bounds.entry], 0)
    is_active = z > gaps
    unbalanced = dual_residual - bounds.gathered(bounds.sign * z * is_active)
    error = max(largest(unbalanced), point.violation)
    barrier = float(np.clip(WARM * error, LEAST_WARM_BARRIER, FIRST_BARRIER))
    least = np.minimum(
        barrier / np.maximum(z * is_active, barrier**0.5), bounds.margin(FIRST_GAPS[0])
    )
    w += bounds.gathered(bounds.sign * np.maximum(least - gaps, 0))
    if not (point := model.at(w[:n])).is_defined:
        return None
    return State(point, w, y, np.maximum(z * is_active, barrier / bounds.gaps(w))), barrier


def with_estimated_multipliers(state: State, bounds: Bounds, convexifier: Convexifier) -> State:
    """By least squares (eq. 36)."""
    point, n = state.point, state.point.model.size
    if not point.model.rows:
        return state
    zero = point.zero_hessian()
    kkt = convexifier.factor(zero, point.jacobian, np.ones(n), bounds.moves[n:].astype(float))
    if not kkt:
        return state
    signed_z = bounds.gathered(bounds.sign * state.z)
    y = kkt.solve(signed_z[:n] - point.gradient, signed_z[n:]).multipliers
    return state._replace(y=y if largest(y) <= MOST_FIRST_MULTIPLIER else np.zeros(len(y)))
