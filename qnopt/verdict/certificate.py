"""A check of the multipliers that a method offers, by the duality gap that they leave.

With multipliers of the right sign, a move of one typical size gains at most, to first order,

    Σ|yᵢ|·(row i's distance to its bound) + Σ|∇Lⱼ|·min(xⱼ's distance to its bound, its typical size)

That needs no decision on which constraints are active, and so holds where hundreds nearly are.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from qnopt.arrays import Array, add_up
from qnopt.model.form import KnownForm
from qnopt.numerics import matrices
from qnopt.verdict.active_set import (
    ActiveSet,
    Contacts,
    active_set_of,
    find_contacts,
    rows_with_slope,
)
from qnopt.verdict.sizes import NEAR_ZERO, Sizes

if TYPE_CHECKING:
    from qnopt.model.model import Point

MOST_SET = 10  # variables of an objective that is tested for being set
SLACK = 100.0  # times the tolerance: the product of a bound's relative distance and force


class Certificate(NamedTuple):
    active: ActiveSet
    gap: float
    unsettled: float  # the part of it from variables and rows that are off by their own standard


def multipliers_of_a_set_objective(point: Point) -> Array | None:
    """Return exact multipliers if equations such as z == 0 set all that the objective reads.

    Modelling systems state a system of equations so. Any feasible point is then optimal.
    """
    model, reads = point.model, np.flatnonzero(point.gradient)
    if not (0 < len(reads) <= MOST_SET and model.is_equality.any()):
        return None
    rows, columns, slopes = matrices.lone_entries(point.jacobian)
    sets = np.flatnonzero(model.is_equality[rows] & np.isin(columns, reads))
    sets = sets[np.unique(columns[sets], return_index=True)[1]]
    if len(sets) < len(reads):
        return None
    form = KnownForm(model.problem, ~model.free)
    if not (form.is_linear(model.problem.objective) and form.is_linear_row[rows[sets]].all()):
        return None
    return add_up(rows[sets], -point.gradient[columns[sets]] / slopes[sets], model.rows)


def certify(
    point: Point, sizes: Sizes, contacts: Contacts, y: Array, tolerance: float
) -> Certificate:
    model, typical = point.model, sizes.typical
    targets = np.where(y > 0, model.row_upper, model.row_lower)
    has_slope = rows_with_slope(point, typical)
    y = np.where(np.isfinite(targets) & has_slope, y, 0.0)
    left, slopes = point.lagrangian_gradient(y), abs(point.jacobian)
    room = np.where(left > 0, point.x - model.lower, model.upper - point.x)
    distances = np.append(
        np.minimum(room, typical) * ~contacts.pinned,
        np.where(y == 0, 0.0, np.abs(point.constraints - targets)),
    )
    gaps = np.abs(np.append(left, y)) * distances
    forces = np.abs(point.gradient) + np.abs(y) @ slopes
    per_force = np.where(forces > 0, 1 / forces, 0.0)
    shares = np.append(np.abs(left) * per_force, np.abs(y) * (slopes @ per_force))
    units = np.append(sizes.near, sizes.rows)
    unsettled = gaps[~(shares * distances <= SLACK * tolerance * units)].sum()

    # A bound close by is active if its share of the forces exceeds its relative distance.
    least = tolerance * np.append(sizes.scale, sizes.rows)
    slack = np.maximum(np.minimum(shares, NEAR_ZERO) * units, least)
    near = find_contacts(point, slack[: model.size], slack[model.size :], contacts.pinned)
    active = active_set_of(point, near, y, -left, model.is_equality & has_slope)
    return Certificate(active, float(gaps.sum()), float(unsettled))
