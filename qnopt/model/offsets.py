"""Variables whose size is an offset, as a date's is, and no measure of how far they can move."""

from __future__ import annotations

import numpy as np

from qnopt.arrays import Array, Mask
from qnopt.model.model import Point
from qnopt.numerics import matrices

OFFSET = 1e-4  # of its size: a variable with less room than this has an offset


def room_near_offsets(point: Point, rows: Mask) -> Array:
    """Return the room of each variable that has an offset, and 0 for the others.

    Its room is the distance to its further bound, or to these rows' bounds on average if that is
    more. It depends neither on the origin nor on the units of the rows.
    """
    model = point.model
    room = _to_further_end(point.x, model.lower, model.upper)
    if rows.any():
        distances = _to_further_end(point.constraints, model.row_lower, model.row_upper)
        sizes = point.row_terms + distances
        weights = np.where(rows & (sizes > 0), 1 / sizes, 0.0)
        slopes = matrices.scaled(point.jacobian, weights, np.ones(model.size))
        # Least squares for |Jᵢⱼ|·roomⱼ = distanceᵢ.
        fitted = ((weights * distances) @ abs(slopes)) / matrices.column_norms(slopes) ** 2
        room = np.fmax(room, fitted)
    return np.where(room < OFFSET * np.abs(point.x), room, 0.0)


def _to_further_end(values: Array, lower: Array, upper: Array) -> Array:
    distances = np.abs([values - lower, upper - values])
    return np.asarray(np.where(np.isfinite(distances), distances, 0.0).max(axis=0))
