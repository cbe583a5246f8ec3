"""The bounds and rows that hold a point, and their multipliers, found from the point alone."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from qnopt.analysis.trail import Sizes
from qnopt.arrays import EPSILON, Array, Mask, largest
from qnopt.numerics import matrices
from qnopt.numerics.oda import Decomposition
from qnopt.numerics.projection import Projector

if TYPE_CHECKING:
    from qnopt.model.point import Point

MOST_RELEASES = 10


class Face(NamedTuple):
    """∇f + Jᵀy + z = 0 at a solution; y and z are above 0 at an upper limit."""

    held: Mask  # variables on a bound that pushes back
    rows: Mask  # equalities, and inequalities that push back
    y: Array
    z: Array
    onto: Array  # the move that puts the held variables exactly on their bounds
    targets: Array  # each row's nearest limit
    residuals: Array  # how far each row is from it, where that is more than rounding
    touching: Mask  # the variables, then the rows, that are at a limit, pushed or not


def row_sizes(point: Point, sizes: Sizes) -> Array:
    """What a violation is measured against: the row's own terms plus Σ|Jᵢⱼ|·scaleⱼ.

    The second part lets x == 0 be met. A row with a constant in it needs no such help.
    """
    if not point.model.rows:
        return np.empty(0)
    slopes = abs(point.jacobian)
    own = point.row_terms + np.abs(point.constraints - point.excess)
    vanishes = own <= 100 * (slopes @ np.abs(point.x))
    allowance = np.where(vanishes, slopes @ sizes.scale, 0.0)
    if (vanishes & (np.abs(point.excess) > 1e-8 * own)).any():
        # The slopes of x/y near (0, 0) are huge, but its terms are no larger further out.
        further = point.model.at(np.copysign(sizes.scale, point.x))
        allowance = np.fmin(allowance, 2 * further.row_terms)
    return np.asarray(own + allowance)


def relative_violation(point: Point, against: Array) -> float:
    return largest(np.where(point.excess == 0, 0.0, point.excess / against))


def _sides(values: Array, lower: Array, upper: Array, slack: Array) -> tuple[Array, Array]:
    """-1 at a lower limit, +1 at an upper one, else 0; and the nearest limit."""
    below, above = values - lower, upper - values
    nearest = np.where(below <= above, lower, upper)
    side = np.where(below <= above, -1, 1) * (np.minimum(below, above) <= slack)
    return side, np.where(np.isfinite(nearest), nearest, values)


def find_face(point: Point, sizes: Sizes, against: Array, tolerance: float) -> Face:
    model = point.model
    if not model.rows and not model.has_bounds:
        none, zeros, empty = np.zeros(model.size, bool), np.zeros(model.size), np.empty(0)
        return Face(none, none[:0], empty, zeros, zeros, empty, empty, none)
    bound_side, bounds = _sides(point.x, model.lower, model.upper, tolerance * sizes.scale)
    row_side, targets = _sides(
        point.constraints, model.row_lower, model.row_upper, tolerance * against
    )
    held, rows = bound_side != 0, (row_side != 0) | model.is_equality
    touching, row_side = np.append(held, rows), row_side * ~model.is_equality
    # A row such as tanh(y) == 1 far out, whose slope is lost in its rounding, holds nothing back.
    is_felt = abs(point.jacobian) @ sizes.typical > 1e3 * EPSILON * point.row_terms
    for attempt in range(MOST_RELEASES):
        y = np.zeros(model.rows)
        if rows.any():
            y = Projector(point, rows & is_felt, sizes.typical * ~held).multipliers(point.gradient)
        z = -point.lagrangian_gradient(y) * held
        pulls, row_pulls = z * bound_side < 0, y * row_side < 0
        if not (pulls.any() or row_pulls.any()):
            break
        if attempt == 0 and model.is_dense and rows.any():
            held, rows = _pushing(point, sizes.typical, bound_side, row_side)
        else:
            held, rows = held & ~pulls, rows & ~row_pulls
    held, rows = held & (z * bound_side > 0), model.is_equality | (rows & (y * row_side > 0))
    rows &= is_felt
    onto, residuals = np.where(held, bounds - point.x, 0.0), point.constraints - targets
    residuals[np.abs(residuals) <= 8 * EPSILON * point.row_terms] = 0
    return Face(held, rows, y * rows, z * held, onto, targets, residuals, touching)


def _pushing(point: Point, metric: Array, bound_side: Array, row_side: Array) -> tuple[Mask, Mask]:
    """At a degenerate vertex: the limits that the best multipliers of the right sign use."""
    from scipy.optimize import nnls

    model, jacobian = point.model, matrices.dense(point.jacobian) * metric
    sides = np.append(bound_side, row_side)
    normals = (np.vstack([np.eye(model.size), jacobian]) * sides[:, None])[sides != 0]
    normals /= np.maximum(matrices.row_norms(normals), np.finfo(float).tiny)[:, None]
    open_directions = Decomposition(jacobian[model.is_equality]).null_space
    used = sides != 0
    if open_directions.size:
        columns = (normals @ open_directions).T
        columns[:, matrices.column_norms(columns) < 1e-12] = 0
        downhill = -(point.gradient * metric) @ open_directions
        try:
            used[used] = (
                nnls(columns, downhill / (largest(downhill) or 1), maxiter=30 * len(normals))[0] > 0
            )
        except (
            RuntimeError,
            ValueError,
        ):  # out of iterations, or NaN: releasing one by one must do
            return bound_side != 0, (row_side != 0) | model.is_equality
    else:
        used[:] = False
    return used[: model.size], used[model.size :] | model.is_equality
