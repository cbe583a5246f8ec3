"""Dense convex quadratic programs, by daqp."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qnopt.arrays import Array
from qnopt.numerics.matrices import row_norms

EQUALITY = 5  # daqp's code for an active row that may not leave the working set
INFINITE = 1e30  # daqp's own


class Polyhedron(NamedTuple):
    """lower <= [d; normals·d] <= upper: first the bounds, then the rows."""

    normals: Array
    lower: Array
    upper: Array

    def values(self, step: Array) -> Array:
        return np.concatenate([step, self.normals @ step])


class Solution(NamedTuple):
    step: Array
    multipliers: Array  # bounds, then rows; above 0 at an upper limit, below 0 at a lower one


def solve_qp(hessian: Array, gradient: Array, region: Polyhedron) -> Solution | None:
    """Minimises gᵀd + ½dᵀHd. None if the region is empty, or daqp fails.

    daqp's tolerances are absolute and it overlooks NaN, so all is scaled and checked here.
    """
    import daqp

    unit = 1 / np.sqrt(np.diag(hessian))
    normals = region.normals * unit
    lengths = row_norms(normals)
    row_scale = 1 / np.concatenate([unit, np.where(lengths > 0, lengths, 1.0)])
    lower, upper, gradient = region.lower * row_scale, region.upper * row_scale, gradient * unit
    violation = max(lower.max(), -upper.min())
    size = max(violation, 1e-4 * np.abs(gradient).max()) or 1.0
    arrays = [
        hessian * unit * unit[:, None],
        gradient / size,
        normals * row_scale[len(unit) :, None],
    ]
    if not all(np.isfinite(each).all() for each in arrays):
        return None
    limits = [np.clip(each / size, -INFINITE, INFINITE) for each in (upper, lower)]
    # Dependent equalities are refused as such, but taken as pairs of inequalities.
    attempts = [(1e-11, EQUALITY), (1e-9, 0)]
    # Nearly dependent rows can make the region look empty. They may keep a millionth of the
    # violation; a share of the step itself would make a run cycle at a cusp.
    if (loosest := 1e-6 * violation / size) > 1e-9:
        attempts.append((loosest, 0))
    for tolerance, equality in attempts:
        sense = np.where(region.lower == region.upper, equality, 0).astype(np.intc)
        step, _, flag, found = daqp.solve(
            *(np.array(each, order="C") for each in (*arrays, *limits)), sense, primal_tol=tolerance
        )
        if flag == 1 and np.isfinite(step).all():
            return Solution(step * unit * size, found["lam"] * row_scale * size)
    return None
