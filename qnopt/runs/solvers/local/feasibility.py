"""The problem of least violation: in the ℓ2 norm if it is small, and in the ℓ1 norm if large.

The ℓ1 norm leaves few rows violated, and the multipliers of a restoration phase all but solve it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qnopt.arrays import Array, largest
from qnopt.methods.registry import METHODS, Method
from qnopt.model.model import Model, Point
from qnopt.model.residual_models import violation_model
from qnopt.rewrites.elastic import Elastic
from qnopt.verdict.measures import Measures

CERTAIN = 1e-6  # a least violation is a conflict if its uncertainty is below this share of it


class FeasibilityProblem(NamedTuple):
    model: Model
    method: Method
    start: Array
    multipliers: Array | None = None

    def forces(self, minimum: Measures) -> Array | None:
        """Return the forces on the weighted rows, if the violation is surely above 0."""
        point = minimum.point
        if self.model.rows:
            violation, forces = float(point.gradient @ point.x), minimum.active.y  # that is Σe
        else:
            violation, forces = point.objective, point.residuals
        return forces if minimum.gain + minimum.noise < CERTAIN * violation else None


def feasibility_problem(point: Point, weighted: Model, offered: Array | None) -> FeasibilityProblem:
    """Return the problem of least violation from this point, and a method for it."""
    model = point.model
    weights = weighted.scaling.rows if weighted.scaling else np.ones(model.rows)
    if model.is_dense:
        return FeasibilityProblem(violation_model(model, weights), METHODS["gauss-newton"], point.x)
    here = model.problem.started_at(model.fixed.back(point.x))
    rewrite, y = Elastic(here, weights), None
    elastic = Model(rewrite.apply(), model.evaluations)
    if offered is not None and offered.any():
        y = rewrite.multipliers_forward(offered)
        y /= largest(y)  # a violated row's multiplier is ±1
    return FeasibilityProblem(elastic, METHODS["interior-point"], elastic.start, y)
