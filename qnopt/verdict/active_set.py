"""The bounds and rows that hold a point, and their multipliers (Nocedal and Wright, ch. 12)."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from qnopt.arrays import EPSILON, Array, Mask, largest
from qnopt.verdict.effort import PROJECTION, Effort
from qnopt.verdict.projection import Projector
from qnopt.verdict.sizes import Sizes

if TYPE_CHECKING:
    from qnopt.model.model import Point

MOST_EXCHANGES = 4  # of constraints in and out of the set; more than that is a sign of degeneracy
ROW_ROUNDING = 8 * EPSILON  # of a row's terms: a residual below it is none
SIGN_ROUNDING = 1e-13  # of the terms of ∂L/∂xⱼ: a multiplier below it has no sign
LEAST_SLOPE = (
    1e3 * EPSILON
)  # of a row's terms; a row with less, as tanh(x) >= 1 far out, is ignored
CROSSING = 1e-6  # of the steepest open slope: less across a released bound is rounding


class Contacts(NamedTuple):
    """The constraints that are active at a point, strongly or weakly."""

    bound_side: Array  # -1 at a lower bound, +1 at an upper one, else 0
    row_side: Array  # the same for inequalities; 0 for equalities
    bounds: Array  # each variable's nearest bound
    targets: Array  # each row's nearest bound
    pinned: Mask  # variables that are held where they are, as if by an equality


class ActiveSet(NamedTuple):
    """∇f + Jᵀy + z = 0 at a solution; y and z are above 0 at an upper bound."""

    bounds: Mask  # variables on a bound whose multiplier is not 0
    rows: Mask  # equalities, and strongly active inequalities
    y: Array
    z: Array
    step_to_bounds: Array  # puts those variables exactly on their bounds
    targets: Array  # each row's nearest bound
    residuals: Array  # how far each row is from it, where that is more than rounding
    touching: Mask  # the variables, then the rows, that are at a bound, whatever the multiplier


def find_contacts(
    point: Point, bound_slack: Array, row_slack: Array, pinned: Mask | None = None
) -> Contacts:
    model = point.model
    bound_side, bounds = _sides(point.x, model.lower, model.upper, bound_slack)
    row_side, targets = _sides(point.constraints, model.row_lower, model.row_upper, row_slack)
    pinned = np.zeros(model.size, bool) if pinned is None else pinned
    return Contacts(bound_side * ~pinned, row_side * ~model.is_equality, bounds, targets, pinned)


def _sides(values: Array, lower: Array, upper: Array, slack: Array) -> tuple[Array, Array]:
    below, above = values - lower, upper - values
    nearest = np.where(below <= above, lower, upper)
    side = np.where(below <= above, -1, 1) * (np.minimum(below, above) <= slack)
    return side, np.where(np.isfinite(nearest), nearest, values)


class Multipliers(NamedTuple):
    y: Array
    z: Array
    is_best: bool  # no other multipliers of the right sign leave less of the gradient


def find_active_set(
    point: Point, sizes: Sizes, contacts: Contacts, effort: Effort, offered: Array | None = None
) -> ActiveSet:
    """`offered` multipliers only say where to begin, which counts where they are not unique."""
    model, (bound_side, row_side, _, _, pinned) = point.model, contacts
    if not model.rows:
        return active_set_of(point, contacts, np.empty(0), -point.gradient, model.is_equality)
    has_slope = rows_with_slope(point, sizes.typical)
    equalities, row_side = model.is_equality & has_slope, row_side * has_slope
    sloped = contacts._replace(row_side=row_side)
    guess = np.zeros(model.rows) if offered is None else offered
    touching = bound_side != 0, row_side != 0
    found = _exchange(point, sizes.typical, sloped, equalities, touching, guess, effort)
    if not found.is_best:
        metric = sizes.typical * ~pinned
        from qnopt.verdict.tangent_cone import central_multipliers

        centre = central_multipliers(point, metric, bound_side, row_side, equalities, effort)
        if centre:
            strong = centre.bounds, centre.rows
            found = _exchange(point, sizes.typical, sloped, equalities, strong, centre.y, effort)
    return active_set_of(point, contacts, found.y, found.z, equalities)


def rows_with_slope(point: Point, typical: Array) -> Mask:
    return np.asarray(abs(point.jacobian) @ typical > LEAST_SLOPE * point.row_terms)


def without_multipliers(point: Point, contacts: Contacts) -> ActiveSet:
    """For a point that is not feasible."""
    zeros = np.zeros(point.model.rows), np.zeros(point.model.size)
    return active_set_of(point, contacts, *zeros, point.model.is_equality)


def _exchange(
    point: Point,
    typical: Array,
    contacts: Contacts,
    equalities: Mask,
    working: tuple[Mask, Mask],
    guess: Array,
    effort: Effort,
) -> Multipliers:
    """Block pivoting: drops multipliers of the wrong sign, and adds what descent would cross."""
    (bound_side, row_side, _, _, pinned), (bounds, rows) = contacts, working
    slopes = abs(point.jacobian)
    for _ in range(MOST_EXCHANGES):
        effort.take_step(PROJECTION)
        held, y = bounds | pinned, guess * (rows | equalities)
        if (rows | equalities).any():
            projector = Projector(point, rows | equalities, typical * ~held)
            y = y + projector.multipliers(point.lagrangian_gradient(y))
        left = point.lagrangian_gradient(y)
        z, forces = -left * held, np.abs(point.gradient) + np.abs(y) @ slopes
        descent = np.where(held | (np.abs(left) <= SIGN_ROUNDING * forces), 0.0, -left * typical)
        slight = CROSSING * largest(descent)
        wrong_bounds = np.where(
            bounds, z * bound_side < -SIGN_ROUNDING * forces, descent * bound_side > slight
        )
        crossing = row_side * (point.jacobian @ (descent * typical)) > slight * (slopes @ typical)
        wrong_rows = np.where(rows, y * row_side < 0, crossing)
        if not (wrong_bounds.any() or wrong_rows.any()):
            return Multipliers(y, z, True)
        bounds, rows = bounds ^ wrong_bounds, rows ^ wrong_rows
    return Multipliers(y, z, False)


def active_set_of(
    point: Point, contacts: Contacts, y: Array, z: Array, equalities: Mask
) -> ActiveSet:
    """Whatever their source, multipliers of the wrong sign are dropped here."""
    bound_side, row_side, nearest, targets, pinned = contacts
    bounds, rows = z * bound_side > 0, equalities | (y * row_side > 0)
    residuals = point.constraints - targets
    if len(residuals):
        residuals[np.abs(residuals) <= ROW_ROUNDING * point.row_terms] = 0
    return ActiveSet(
        bounds | pinned,
        rows,
        np.where(rows, y, 0.0),
        np.where(bounds | pinned, z, 0.0),
        np.where(bounds, nearest - point.x, 0.0),
        targets,
        residuals,
        np.append((bound_side != 0) | pinned, (row_side != 0) | point.model.is_equality),
    )
