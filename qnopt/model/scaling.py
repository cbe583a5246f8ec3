"""Scales under which a method can take 1 for a typical size, whatever the user's units."""

from __future__ import annotations

import numpy as np

from qnopt.arrays import Array, largest
from qnopt.model.form import KnownForm
from qnopt.model.model import Model, Point, Scaling
from qnopt.model.offsets import room_near_offsets
from qnopt.numerics import matrices

# A start says little about sizes. So within these factors of 1, the user's own units are kept.
PLAIN_VARIABLES = 128.0
MANY_VARIABLES = 100
STEEPEST, FLATTEST = 100.0, 0.01
AS_GOOD_AS_ZERO = 1e-20  # of the largest variable: a smaller one is a 0 with rounding error
STATIONARY = 1e-6  # of the terms of f: a smaller slope means a stationary point, not a small unit
LONG_REACH = 1e4  # a variable near 0 gets a unit this many times shorter than its reach
FLAT = 1e-2  # of a function's terms: a change over that unit that confirms the slight slope
FINEST_UNIT = 1e-11  # of its size: less room is what rounding leaves of none
MOST_EXPONENT = 480  # of 2, so that the product of two scales does not overflow


def scaled_model(point: Point, relative: bool = False) -> Model:
    """The point's model, scaled there. `relative` takes each variable's own size for its unit."""
    model = point.model
    variables = _variable_scales(point, relative)
    slope = largest(point.gradient * variables)
    if 0 < slope < FLATTEST or (not slope and point.objective_terms):
        slope = max(slope, min(_bend(point, variables), 1.0))
    if slope < FLATTEST and slope < STATIONARY * point.objective_terms:
        slope = max(slope, min(STATIONARY * point.objective_terms, 1.0))
    objective = float(_factors(np.array([slope]))[0])
    rows = np.empty(0)
    if model.rows:
        slopes = matrices.row_maxima(
            matrices.scaled(point.jacobian, np.ones(model.rows), variables)
        )
        sizes = point.row_terms + np.abs(point.excess)
        # A slight slope may be that of a stationary point, but for a linear row it is the unit.
        may_grow = (slopes < FLATTEST) & (slopes < sizes)
        if may_grow.any():
            may_grow &= ~KnownForm(model.problem, ~model.free).is_linear_row
        rows = _factors(np.where(may_grow, np.minimum(sizes, 1), slopes))
    if objective == 1 and (variables == 1).all() and (rows == 1).all():
        return model
    return model.scaled(Scaling(variables, objective, rows))


def _bend(point: Point, units: Array) -> float:
    """Return the slope that curvature gives a unit away, since the start may be stationary."""
    signs = np.random.default_rng(0).choice([-1.0, 1.0], len(units))
    change = point.hessian_product(np.zeros(point.model.rows))(signs * units) * units
    return largest(change[np.isfinite(change)])


def _power_of_two(values: Array) -> Array:
    return np.asarray(np.exp2(np.clip(np.rint(np.log2(values)), -MOST_EXPONENT, MOST_EXPONENT)))


def _factors(slopes: Array) -> Array:
    """Steep functions are scaled down to STEEPEST, as in IPOPT, and very flat ones up to 1."""
    wanted = np.where(slopes < FLATTEST, 1.0, np.minimum(slopes, STEEPEST))
    return _power_of_two(np.where((slopes > 0) & (slopes < np.inf), wanted / slopes, 1.0))


def _variable_scales(point: Point, relative: bool) -> Array:
    """1, unless the variable's size and its reach are both far above or both far below."""
    model, size = point.model, np.abs(point.x)
    size[size < AS_GOOD_AS_ZERO * min(largest(size), 1.0)] = 0
    if (
        not relative
        and size.min(initial=1) > 1 / PLAIN_VARIABLES
        and size.max(initial=1) < PLAIN_VARIABLES
    ):
        return np.ones(model.size)
    reach = np.minimum(_reach(point), model.upper - model.lower)
    known = np.isfinite(reach) & (reach > 0)
    far = (size == 0) & known & (reach > LONG_REACH * PLAIN_VARIABLES)
    if far.any() and _stays_flat(point, np.where(far, reach / LONG_REACH, 0.0)):
        size = np.where(far, reach / LONG_REACH, size)
    scale = np.where(size > 1, size, np.where(known, np.clip(reach, size, 1.0), 1.0))
    if relative:
        return _power_of_two(np.where(size != 0, np.maximum(size, scale / LONG_REACH), scale))
    if model.size > MANY_VARIABLES:  # where no start was given, the reach would be a guess too
        is_guess = (point.x == 0) | (point.x == model.lower) | (point.x == model.upper)
        scale = np.where(is_guess & (scale < 1), np.minimum(1.0, model.upper - model.lower), scale)
    room = room_near_offsets(point, np.ones(model.rows, bool))
    scale = np.where(room > FINEST_UNIT * size, room, scale)
    plain = (scale > 1 / PLAIN_VARIABLES) & (scale < PLAIN_VARIABLES)
    return _power_of_two(np.where(plain, 1.0, scale))


def _stays_flat(point: Point, step: Array) -> bool:
    """A slight slope at 0 means a small unit, unless the variable is merely stationary there."""
    moved = point.model.at(point.x + np.where(point.model.upper > 0, step, -step))
    changes = np.append(moved.objective - point.objective, moved.constraints - point.constraints)
    sizes = np.append(point.objective_terms, point.row_terms + np.abs(point.excess))
    return bool(((np.abs(changes) <= FLAT * sizes) | (sizes == 0)).all())


def _reach(point: Point) -> Array:
    """How far each variable must move to change the functions by the size of their terms."""
    model = point.model
    rates = np.abs(point.gradient) / (point.objective_terms or np.inf)
    if model.rows:
        sizes = point.row_terms + np.abs(point.excess)
        weights = np.where(sizes > 0, 1 / sizes, 0.0)
        rows = matrices.column_norms(matrices.scaled(point.jacobian, weights, np.ones(model.size)))
        rates = np.where(rows > 0, np.sqrt(rows * np.where(rates > 0, rates, rows)), rates)
    return np.asarray(1 / rates)
