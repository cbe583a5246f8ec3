"""The least-squares problem of meeting a model's constraints, within its bounds."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qnopt.arrays import Array
from qnopt.graph import make
from qnopt.graph.nodes import Node
from qnopt.model.model import Model, Scaling
from qnopt.problem.objective import half_sum_of_squares
from qnopt.problem.problem import Constraints, Fit, Rows


def violation_model(model: Model, weights: Array | None = None) -> Model:
    """Minimises ½‖weights·excess‖² in the model's units. Its evaluations count as the model's."""
    problem, scaling = model.problem, model.scaling
    rows = problem.constraints.rows
    body, lower, upper = rows.body, rows.lower, rows.upper
    nearest: Node = make.constant(lower)
    if not model.is_equality.all():
        nearest = make.apply("min", make.constant(upper), make.apply("max", nearest, body))
    excess = make.subtract(body, nearest)
    weights = scaling.rows if scaling else weights
    if weights is not None:
        excess = make.apply("multiply", make.constant(weights), excess)
    nothing = make.join([])
    none = Constraints((), nothing, Rows(nothing, np.empty(0), np.empty(0)), np.empty(0, int))
    objective, fit = half_sum_of_squares(excess), Fit(excess, excess)
    result = Model(replace(problem, objective=objective, sign=1, fit=fit, constraints=none))
    result.evaluations = model.evaluations
    return result.scaled(Scaling(scaling.variables, 1.0, np.empty(0))) if scaling else result
