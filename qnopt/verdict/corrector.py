"""The corrector of a continuation method: from a trial point down to the floor of its valley."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from qnopt.arrays import DEAD_ENDS, Array, Mask, largest
from qnopt.numerics import matrices
from qnopt.verdict.active_set import ActiveSet, find_active_set, find_contacts
from qnopt.verdict.active_system import ActiveSystem, stiffness_units
from qnopt.verdict.effort import PROJECTION, Effort
from qnopt.verdict.measures import ROUNDING, lagrangian_terms
from qnopt.verdict.restoration import restore
from qnopt.verdict.sizes import Sizes, find_sizes

if TYPE_CHECKING:
    from qnopt.model.model import Point

MOST_STEPS = 12
LENGTHS = (1.0, 0.25, 0.03, 1e-3)  # of Newton's step, in the order tried
LEAST_SHIFT = 1e-13  # keeps a level direction where it is
TOUCHING = 1e-10  # of its scale: restoration puts a point closer than this to its bounds
SETTLED = 0.01  # of its height above the level: a floor that can sink no more than this is found
LONGEST_STEP = 1e3  # in typical sizes, along a direction with no curvature


class ValleyPoint(NamedTuple):
    """A feasible point, with what is needed to compare it with another and to go on from it."""

    point: Point
    sizes: Sizes
    active: ActiveSet
    noise: float  # the doubt in its objective: rounding, and the price of its violation
    is_settled: bool = True  # whether it is known to be on the floor

    @property
    def value(self) -> float:
        return self.point.objective


def valley_point_at(point: Point, pinned: Mask, effort: Effort, offered: Array) -> ValleyPoint:
    sizes = find_sizes(point)
    contacts = find_contacts(point, TOUCHING * sizes.scale, TOUCHING * sizes.rows, pinned)
    active = find_active_set(point, sizes, contacts, effort, offered)
    price = float(np.abs(active.y) @ np.abs(active.residuals))
    return ValleyPoint(
        point, sizes, active, ROUNDING * lagrangian_terms(point, active) + 10 * price
    )


def settle(
    start: ValleyPoint, pinned: Mask, level: float, slight: float, effort: Effort
) -> ValleyPoint:
    """Newton's method on the active set, with the pinned variables held.

    It ends when less than `slight` is left to gain, or too little to come back to `level`.
    """
    here = start
    for _ in range(MOST_STEPS):
        effort.take_step(1 - 2 * PROJECTION)  # its factorisations count for themselves
        if effort.steps_left <= 0 or (step := _newton_step(here, effort)) is None:
            break
        gain = -float(here.point.lagrangian_gradient(here.active.y) @ step) / 2
        if gain <= max(slight, here.noise / 10, SETTLED * (here.value - level)):
            return here
        if not (lower := _line_search(here, step, effort)):
            return here._replace(is_settled=gain <= here.noise)
        here = valley_point_at(lower, pinned, effort, here.active.y)
    return here._replace(is_settled=False)


def tangent(here: ValleyPoint, pinned: Mask, move: Array, effort: Effort) -> Array | None:
    """Euler's predictor: how all variables follow this move of the pinned ones, to first order."""
    active = here.active._replace(bounds=here.active.bounds | pinned)
    if not (system := _factored(here._replace(active=active), effort)):
        return None
    return move + system.step(-(system.hessian @ move), here.point.jacobian @ move)


def _newton_step(here: ValleyPoint, effort: Effort) -> Array | None:
    force = -here.point.lagrangian_gradient(here.active.y) * ~here.active.bounds
    if not force.any():
        return force
    if not (system := _factored(here, effort)):
        return None
    step = system.step(force)
    return step if np.isfinite(step).all() else None


def _factored(here: ValleyPoint, effort: Effort) -> ActiveSystem | None:
    point, typical = here.point, here.sizes.typical
    try:
        hessian = matrices.finite_part(point.hessian(here.active.y))
        system = ActiveSystem(point, hessian, stiffness_units(point, hessian, typical), effort)
        return system if system.factor(here.active, LEAST_SHIFT) < np.inf else None
    except DEAD_ENDS:
        return None


def _line_search(here: ValleyPoint, step: Array, effort: Effort) -> Point | None:
    point = here.point
    step = step / max(1.0, largest(step / here.sizes.typical) / LONGEST_STEP)
    for length in sorted({*LENGTHS, _length_to_blocking_row(here, step)}, reverse=True):
        trial = restore(point.model.at(point.x + length * step), here.active, here.sizes, effort)
        if trial and trial.objective < point.objective:
            return trial
    return None


def _length_to_blocking_row(here: ValleyPoint, step: Array) -> float:
    """The ratio test of an active-set method (Nocedal and Wright, eq. 16.41)."""
    point, model = here.point, here.point.model
    if not model.rows:
        return 1.0
    rates = point.jacobian @ step
    lengths = (np.where(rates > 0, model.row_upper, model.row_lower) - point.constraints) / rates
    return float(lengths[~here.active.rows & (lengths > 0)].min(initial=1.0))
