"""Scales under which a method can take 1 for a typical size, whatever the user's units."""

from __future__ import annotations

import numpy as np

from qnopt.arrays import Array, largest
from qnopt.model.model import Model, Point, Scaling
from qnopt.numerics import matrices

# A start says little about sizes. So within these factors of 1, the user's own units are kept.
PLAIN_VARIABLES = 128.0
STEEPEST, FLATTEST = 100.0, 0.01
DUST = 1e-20  # of the largest variable: what a linear solver leaves of a 0


def scaled_model(point: Point, relative: bool = False) -> Model:
    """The point's model, scaled there. `relative` takes each variable's own size for its unit."""
    model = point.model
    variables = _variable_scales(point, relative)
    slope = largest(point.gradient * variables)
    if slope < FLATTEST and slope < 1e-6 * point.objective_terms:  # stationary, not small
        slope = max(slope, min(1e-6 * point.objective_terms, 1.0))
    objective = float(_factors(np.array([slope]))[0])
    rows = np.empty(0)
    if model.rows:
        slopes = matrices.row_maxima(
            matrices.scaled(point.jacobian, np.ones(model.rows), variables)
        )
        sizes = point.row_terms + np.abs(point.excess)
        rows = _factors(
            np.where(slopes < FLATTEST, np.maximum(slopes, np.minimum(sizes, 1)), slopes)
        )
    if objective == 1 and (variables == 1).all() and (rows == 1).all():
        return model
    return model.scaled(Scaling(variables, objective, rows))


def _power_of_two(values: Array) -> Array:
    return np.asarray(np.exp2(np.clip(np.rint(np.log2(values)), -480, 480)))


def _factors(slopes: Array) -> Array:
    """Steep functions are scaled down to STEEPEST, as in IPOPT, and very flat ones up to 1."""
    wanted = np.where(slopes < FLATTEST, 1.0, np.minimum(slopes, STEEPEST))
    return _power_of_two(np.where((slopes > 0) & (slopes < np.inf), wanted / slopes, 1.0))


def _variable_scales(point: Point, relative: bool) -> Array:
    """1, unless the variable's size and its reach are both far above or both far below."""
    model, size = point.model, np.abs(point.x)
    size[size < DUST * min(largest(size), 1.0)] = 0
    if (
        not relative
        and size.min(initial=1) > 1 / PLAIN_VARIABLES
        and size.max(initial=1) < PLAIN_VARIABLES
    ):
        return np.ones(model.size)
    reach = np.minimum(_reach(point), model.upper - model.lower)
    known = np.isfinite(reach) & (reach > 0)
    far = (size == 0) & known & (reach > 1e4 * PLAIN_VARIABLES)
    if far.any() and _stays_flat(point, np.where(far, reach / 1e4, 0.0)):
        size = np.where(far, reach / 1e4, size)
    scale = np.where(size > 1, size, np.where(known, np.clip(reach, size, 1.0), 1.0))
    if relative:
        return _power_of_two(np.where(size != 0, np.maximum(size, scale / 1e4), scale))
    plain = (scale > 1 / PLAIN_VARIABLES) & (scale < PLAIN_VARIABLES)
    return _power_of_two(np.where(plain, 1.0, scale))


def _stays_flat(point: Point, step: Array) -> bool:
    """A slight slope at 0 means a small unit, unless the variable is merely stationary there."""
    moved = point.model.at(point.x + np.where(point.model.upper > 0, step, -step))
    changes = np.append(moved.objective - point.objective, moved.constraints - point.constraints)
    sizes = np.append(point.objective_terms, point.row_terms + np.abs(point.excess))
    return bool(((np.abs(changes) <= 1e-2 * sizes) | (sizes == 0)).all())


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
