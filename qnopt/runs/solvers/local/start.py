"""A first point at which the formulas are defined."""

from __future__ import annotations

import numpy as np

from qnopt.arrays import Array, largest
from qnopt.budget import current_budget
from qnopt.errors import Notice
from qnopt.graph.implicit import systems_at
from qnopt.model.model import Model, Point
from qnopt.model.scaling import MANY_VARIABLES
from qnopt.numerics import matrices

# At an optimum the slope is slight beside the objective, unless that is 0 and smaller still.
SLIGHT = 1e-4
MOVES = (0.01, 1e-6, 0.5)  # of a variable's size: off a singularity, in a narrow domain, far off
MOST_CLIMBS, CLIMB = 150, 0.1  # trials, and their share of each variable's size


def defined_start(model: Model, start: Array, may_move: bool) -> tuple[Point, list[Notice]]:
    """Return the start, or a point close by if a formula is undefined there, as log(x) is at 0."""
    point = model.at(start)
    if (
        point.is_defined
        or not may_move
        or not (near := _defined_nearby(point) or _past_a_breakdown(point))
    ):
        return point, []
    if not model.problem.has_start:
        return near, []
    from qnopt.verdict.undefined import explain_undefined

    cause = explain_undefined(point)
    return near, [Notice("start_moved", f"{cause.message}; the run began close by", cause.names)]


def is_cold(model: Model, start: Array) -> bool:
    """Tell whether the model is large, and nobody gave it a start."""
    x = model.fixed.forward(start)
    is_guess = (x == 0) | (x == model.lower) | (x == model.upper)
    return model.size > MANY_VARIABLES and bool(is_guess.all())


def scattered_start(model: Model, start: Array) -> Array | None:
    """Return a random point close by, if the formulas are defined there.

    At 0 a product has no slope. Newton's step keeps such a symmetry, and a random move breaks it.
    """
    x = model.fixed.forward(start)
    reach = np.where(x == model.upper, -1, 1) * np.minimum(1.0, (model.upper - model.lower) / 2)
    with model.uncounted():
        near = model.at(x + reach * np.random.default_rng(0).uniform(0.1, 1, model.size))
    return model.fixed.back(near.x) if near.is_defined else None


def is_dead(model: Model, start: Array) -> bool:
    """Tell whether a violated row has no slope there, or without rows the objective has none."""
    with model.uncounted():
        point = model.at(model.fixed.forward(start))
        if model.rows:
            return bool(point.excess[matrices.row_maxima(point.jacobian) == 0].any())
        return point.objective != 0 and not point.gradient.any()


def may_be_optimal(point: Point) -> bool:
    """Tell cheaply whether a start deserves a verdict before the first step."""
    model = point.model
    if model.rows:
        return point.violation <= SLIGHT * max(1.0, largest(point.constraints))
    is_held = np.where(point.gradient > 0, point.x <= model.lower, point.x >= model.upper)
    change = float(np.abs(point.gradient * ~is_held) @ np.maximum(np.abs(point.x), 1.0))
    return not SLIGHT * abs(point.objective) < change < abs(point.objective) / SLIGHT**2


def _defined_nearby(point: Point) -> Point | None:
    model, random = point.model, np.random.default_rng(0)
    size = np.where(point.x == 0, 1.0, np.abs(point.x))
    reach = np.minimum(size, (model.upper - model.lower) / 2)
    inwards = np.where(point.x >= model.upper, -1.0, 1.0)
    for share in MOVES:
        for signs in (inwards, -inwards, *random.choice([-1.0, 1.0], (2, model.size))):
            near = model.at(point.x + share * signs * reach * random.uniform(0.5, 1, model.size))
            if near.is_defined:
                return near
            if current_budget().is_spent:
                return None
    return None


def _past_a_breakdown(point: Point) -> Point | None:
    """Move at random, and keep each move with which the differential equations get further."""
    model, random, problem = point.model, np.random.default_rng(0), point.model.problem

    def reach(at: Point) -> float:
        solved = systems_at([problem.objective, problem.constraints.rows.body], model.by_name(at.x))
        return max((system.reach(x) for system, x in solved), default=-np.inf)

    if not problem.structure.systems or (furthest := reach(point)) == -np.inf:
        return None
    for _ in range(MOST_CLIMBS):
        sizes = np.minimum(np.where(point.x == 0, 1.0, np.abs(point.x)), model.upper - model.lower)
        near = model.at(point.x + CLIMB * sizes * random.normal(size=model.size))
        if near.is_defined or current_budget().is_spent:
            return near if near.is_defined else None
        if (further := reach(near)) > furthest:
            point, furthest = near, further
    return None
