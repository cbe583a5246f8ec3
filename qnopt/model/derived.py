"""Further models on a problem's variables and bounds."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qnopt.arrays import Array
from qnopt.graph import make
from qnopt.graph.nodes import Node, Variable
from qnopt.model.model import Model, Scaling
from qnopt.model.point import Point
from qnopt.problem.objective import half_sum_of_squares
from qnopt.problem.problem import Block, Constraints, Fit, Problem, Rows

VIOLATION = "violation"  # the kind of an elastic problem


def _with_residuals(problem: Problem, residuals: Node) -> Model:
    nothing = make.join([])
    none = Constraints((), nothing, Rows(nothing, np.empty(0), np.empty(0)), np.empty(0, int))
    objective, fit = half_sum_of_squares(residuals), Fit(residuals, residuals)
    return Model(replace(problem, objective=objective, sign=1, fit=fit, constraints=none))


def point_of(formula: Node, point: Point) -> Point:
    """The same point with this formula for residuals, which gives its values and its Jacobian."""
    return _with_residuals(point.model.problem, formula).at(point.x)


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
    result = _with_residuals(model.problem, excess)
    result.evaluations = model.evaluations
    return result.scaled(Scaling(scaling.variables, 1.0, np.empty(0))) if scaling else result


def elastic_model(point: Point, weights: Array) -> Model:
    """The ℓ1 norm of the weighted violation, as a smooth problem that starts at this point:

        minimise  v + Σe  subject to  lower <= weights·c(x) ∓ e <= upper,  e >= 0

    The constant v, the violation at the start, gives a relative tolerance a meaning at e = 0.
    """
    model, problem, rows = point.model, point.model.problem, point.model.problem.constraints.rows
    above, below = (np.flatnonzero(np.isfinite(each)) for each in (rows.upper, rows.lower))
    row_of, sign = np.append(above, below), np.repeat([1.0, -1.0], [len(above), len(below)])
    start = np.maximum(sign * (weights * point.excess)[row_of], 0)
    block = Block("<violation>", len(problem.start), (len(start),), (1,))
    elastic = Variable(block.name, block.size)
    taken = make.total(make.multiply(make.constant(sign), elastic), row_of, model.rows)
    body = make.subtract(make.multiply(make.constant(weights), rows.body), taken)
    relaxed = Rows(body, weights * rows.lower, weights * rows.upper)
    result = Model(
        replace(
            problem,
            kind=VIOLATION,
            variables=(*problem.variables, block),
            start=np.append(model.all_variables(point.x), start),
            lower=np.append(problem.lower, 0 * start),
            upper=np.append(problem.upper, np.full(block.size, np.inf)),
            objective=make.add([make.constant(start.sum()), make.total(elastic)], [1, 1]),
            sign=1,
            fit=None,
            constraints=replace(problem.constraints, rows=relaxed),
        )
    )
    result.evaluations = model.evaluations
    return result
