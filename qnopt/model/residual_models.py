"""Further least-squares models on a problem's variables and bounds."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qnopt.arrays import Array
from qnopt.graph import make
from qnopt.graph.nodes import Node
from qnopt.model.model import Model, Point, Scaling
from qnopt.problem.objective import half_sum_of_squares
from qnopt.problem.observations import Fit
from qnopt.problem.problem import Constraints, Problem, Rows


def with_residuals(problem: Problem, residuals: Node) -> Model:
    nothing = make.join([])
    none = Constraints((), nothing, Rows(nothing, np.empty(0), np.empty(0)), np.empty(0, int))
    objective, fit = half_sum_of_squares(residuals), Fit(residuals, residuals)
    return Model(
        replace(problem, objective=objective, sign=1, fit=fit, constraints=none, origin=None)
    )


def point_of(formula: Node, point: Point) -> Point:
    """The same point with this formula for residuals, which gives its values and its Jacobian."""
    return with_residuals(point.model.problem, formula).at(point.x)


def violation_model(model: Model, weights: Array | None = None) -> Model:
    """Minimises ½‖weights·excess‖² in the model's units. Its evaluations count as the model's."""
    rows, scaling = model.problem.constraints.rows, model.scaling
    nearest: Node = make.constant(rows.lower)
    if not model.is_equality.all():
        nearest = make.apply(
            "min", make.constant(rows.upper), make.apply("max", nearest, rows.body)
        )
    excess = make.subtract(rows.body, nearest)
    weights = scaling.rows if scaling else weights
    if weights is not None:
        excess = make.apply("multiply", make.constant(weights), excess)
    result = with_residuals(model.problem, excess)
    result.evaluations = model.evaluations
    return result.scaled(Scaling(scaling.variables, 1.0, np.empty(0))) if scaling else result
