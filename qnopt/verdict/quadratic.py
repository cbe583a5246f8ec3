"""The quadratic model of the Lagrangian on the active set: what is left to gain, and where."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from qnopt.arrays import Array, Mask, largest
from qnopt.numerics import matrices
from qnopt.numerics.matrices import Matrix
from qnopt.verdict.active_set import ActiveSet

if TYPE_CHECKING:
    from qnopt.model.model import Point

SOFT = 1e-9  # below this share of the matrix, curvature is too slight to trust without a look
WEAK_MULTIPLIER = 1e-7  # a multiplier below this share of the forces on its variables may be 0
ROUNDING_STEP = 1e-9  # of a typical size: a shorter Newton step points nowhere in particular


class Axis(NamedTuple):
    """A direction along the active set."""

    vector: Array
    curvature: float = 0.0  # vᵀHv
    is_soft: bool = True  # whether that is too slight to mean anything


class LocalModel(NamedTuple):
    step: Array  # Newton's
    gain: float  # the decrease that it predicts in the free directions
    curvature: str  # strict, flat or unchecked
    find_axes: Callable[[], list[Axis]]  # those of least curvature; only a claim needs them
    hessian_times: Callable[[Array], Array]
    strong: ActiveSet  # without the weakly active constraints
    restore: Callable[[Array], Array] | None = None  # residuals of the strong set to a step
    finish: Callable[[], Array] | None = None  # the part of the step that stays close to the point
    find_open: Callable[[], list[Mask]] = list  # the variables of each independent flat direction


def newton_axis(step: Array, times: Callable[[Array], Array], typical: Array) -> list[Axis]:
    """Newton's step leads across any inflection close ahead."""
    if not largest(step / typical) > ROUNDING_STEP:
        return []
    return [Axis(step, float(step @ times(step)), False)]


def drop_weakly_active(
    point: Point, active: ActiveSet, hessian: Matrix, typical: Array, step: Array
) -> ActiveSet:
    """A constraint whose multiplier may be 0 leaves directions open, which must be probed."""
    inequalities = active.rows & ~point.model.is_equality
    if not (active.bounds.any() or inequalities.any()):
        return active
    # The uncertainty of each ∂L/∂xⱼ, to which the step still to come adds.
    x_error = WEAK_MULTIPLIER * typical + 10 * np.abs(step)
    doubt = WEAK_MULTIPLIER * np.abs(point.gradient) + abs(hessian) @ x_error
    weak_rows = np.zeros(len(active.rows), bool)
    if point.model.rows:
        doubt = doubt + WEAK_MULTIPLIER * (np.abs(active.y) @ abs(point.jacobian))
        # y is a least-squares fit to these forces, in typical sizes, and inherits their doubt.
        lengths = matrices.row_norms(matrices.scaled(point.jacobian, 1.0 * active.rows, typical))
        inherited = abs(point.jacobian) @ (doubt * typical**2) / lengths**2
        weak_rows = inequalities & (np.abs(active.y) <= inherited)
    # Where 0·∞ was taken as 0, as in sqrt(x)^2, the slope off a bound is not to be trusted.
    weak = active.bounds & ((np.abs(active.z) <= doubt) | point.is_singular)
    if not (weak.any() or weak_rows.any()):
        return active
    return active._replace(bounds=active.bounds & ~weak, rows=active.rows & ~weak_rows)
