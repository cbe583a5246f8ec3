"""Simple bounds: hold some variables, and take the method's step in the others."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from qnopt.arrays import Array, Mask

if TYPE_CHECKING:
    from qnopt.model.model import Point

FreeStep = Callable[[Mask | None], Array]  # the step that moves only these; None: all

AT_ONCE = 1e-3  # a variable that meets its bound in this part of a step counts as on it
MOST_PASSES = 5  # each costs a step; the projection deals with any variable still blocked


def pressed(point: Point, gradient: Array) -> Mask:
    """The variables on a bound that the gradient pushes outwards."""
    model = point.model
    return np.where(gradient > 0, point.x <= model.lower, (point.x >= model.upper) & (gradient < 0))


def step_within_bounds(point: Point, step_in: FreeStep) -> Array:
    """A direction whose projection on the bounds goes downhill (after Bertsekas, 1982)."""
    if not point.model.has_bounds:
        return step_in(None)
    model, x, gradient = point.model, point.x, point.gradient
    held, onto_bound = pressed(point, gradient), np.zeros(model.size)
    for _ in range(MOST_PASSES):
        step = np.zeros(model.size) if held.all() else step_in(~held if held.any() else None)
        room = np.where(step > 0, model.upper, model.lower) - x
        blocked = np.abs(room) < AT_ONCE * np.abs(step)
        if not blocked.any():
            break
        held |= blocked
        downhill = blocked & (gradient * step < 0)
        onto_bound[downhill] = 2 * room[downhill]  # past it, so that projection lands exactly
    return np.where(held, onto_bound, step)


def spread(values: Array, free: Mask | None) -> Array:
    """The values in the free places, and 0 in the others."""
    if free is None:
        return values
    full = np.zeros(len(free))
    full[free] = values
    return full


def among(matrix: Array, free: Mask | None) -> Array:
    return matrix if free is None else matrix[np.ix_(free, free)]


def only(vector: Array, free: Mask | None) -> Array:
    return vector if free is None else vector[..., free]
