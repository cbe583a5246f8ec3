"""Dense convex quadratic programs, by daqp."""

from __future__ import annotations

from enum import Enum
from typing import NamedTuple

import numpy as np

from qnopt.arrays import Array
from qnopt.numerics.matrices import row_norms

INEQUALITY, EQUALITY, SOLVED = 0, 5, 1  # daqp's codes for the kinds of row, and for success
INFINITE = 1e30  # daqp's own
OF_THE_GRADIENT = 1e-4  # the least unit of the step, where the violation gives a smaller one
TIGHT, LOOSE = 1e-11, 1e-9  # feasibility tolerances, in that unit
# Nearly dependent rows can make the region look empty, so at last they may keep this share of the
# violation. A share of the step itself would make a run cycle at a cusp.
OF_THE_VIOLATION = 1e-6
ITERATIONS_PER_CONSTRAINT = 100  # each adds or drops one; daqp's own limit ignores the size


class QpFailure(Enum):
    INFEASIBLE = "the region is empty"
    CYCLING = "rounding keeps the active set from making progress"
    ITERATION_LIMIT = "the iterations ran out"
    BREAKDOWN = "any other, such as a NaN or a Hessian that is singular to rounding"


EXIT_FLAGS = {
    -1: QpFailure.INFEASIBLE,
    -2: QpFailure.CYCLING,
    -4: QpFailure.ITERATION_LIMIT,
    -6: QpFailure.INFEASIBLE,  # the equalities alone contradict each other
}


class Polyhedron(NamedTuple):
    """lower <= [d; normals·d] <= upper: first the bounds, then the rows."""

    normals: Array
    lower: Array
    upper: Array

    def values(self, step: Array) -> Array:
        return np.concatenate([step, self.normals @ step])


class QpSolution(NamedTuple):
    step: Array
    multipliers: Array  # bounds, then rows; above 0 at an upper bound, below 0 at a lower one


def solve_qp(hessian: Array, gradient: Array, region: Polyhedron) -> QpSolution | QpFailure:
    """Minimises gᵀd + ½dᵀHd, or says why it could not.

    daqp's tolerances are absolute and it overlooks NaN, so all is scaled and checked here.
    """
    import daqp

    unit = 1 / np.sqrt(np.diag(hessian))
    normals = region.normals * unit
    lengths = row_norms(normals)
    row_scale = 1 / np.concatenate([unit, np.where(lengths > 0, lengths, 1.0)])
    lower, upper, gradient = region.lower * row_scale, region.upper * row_scale, gradient * unit
    violation = max(lower.max(), -upper.min())
    size = max(violation, OF_THE_GRADIENT * np.abs(gradient).max()) or 1.0
    arrays = [
        hessian * unit * unit[:, None],
        gradient / size,
        normals * row_scale[len(unit) :, None],
    ]
    if not all(np.isfinite(each).all() for each in arrays):
        return QpFailure.BREAKDOWN
    lower, upper = (np.clip(each / size, -INFINITE, INFINITE) for each in (lower, upper))
    is_equality = region.lower == region.upper
    attempts = [(TIGHT, EQUALITY, 0.0), (LOOSE, INEQUALITY, 0.0)]
    if (loosest := OF_THE_VIOLATION * violation / size) > LOOSE:
        # daqp 0.7 refuses dependent equalities at any tolerance, but takes them as narrow ranges.
        attempts.append((loosest, INEQUALITY, LOOSE))
    for tolerance, equality, width in attempts:
        sense = np.where(is_equality, equality, INEQUALITY).astype(np.intc)
        bounds = upper + width * is_equality, lower - width * is_equality
        step, _, flag, found = daqp.solve(
            *(np.array(each, order="C") for each in (*arrays, *bounds)),
            sense,
            primal_tol=tolerance,
            iter_limit=ITERATIONS_PER_CONSTRAINT * len(lower),
        )
        if flag == SOLVED and np.isfinite(step).all():
            return QpSolution(step * unit * size, found["lam"] * row_scale * size)
        failure = EXIT_FLAGS.get(flag, QpFailure.BREAKDOWN)
        if failure is QpFailure.ITERATION_LIMIT:  # a looser tolerance would only spend them again
            break
    return failure
