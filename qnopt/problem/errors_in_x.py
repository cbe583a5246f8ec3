"""Orthogonal distance regression (Boggs, Byrd and Schnabel, 1987), as a larger fit.

Each measured x becomes x + sigma·δ, and each δ is a variable and a residual.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qnopt.errors import ProblemError
from qnopt.graph import make
from qnopt.graph.blocks import Block
from qnopt.graph.frames import Site
from qnopt.graph.nodes import Node, Variable, in_order, substituted
from qnopt.language.syntax import Formula, Name
from qnopt.problem.objective import build_objective, half_sum_of_squares
from qnopt.problem.observations import Fit
from qnopt.problem.open_names import OpenNames
from qnopt.problem.problem import Problem
from qnopt.problem.rows_of_fit import one_or_each, require


def with_true_x(problem: Problem) -> Problem:
    """Return the fit whose further variables are the errors of the columns under `sigma_x`."""
    document, declared = problem.document, problem.document.objective
    assert declared
    columns = {each.name: pair for pair in declared.sigma_x if isinstance(each := pair[0], Name)}
    names = OpenNames(document, problem.reading.overrides.set, columns)
    fit = build_objective(names.scope, declared)[2]
    assert isinstance(fit, Fit)
    shifts, new, blocks = [], dict[Node, Node](), list(problem.variables)
    for name, (column, sigma) in columns.items():
        measured, site = _column(names, name, column)
        deviations = one_or_each(names.scope, sigma, "sigma_x", [site])
        require(deviations >= 0, deviations, sigma, "sigma_x must be 0 or more")
        shifts.append(shift := Variable(f"the error of {name}", measured.size))
        blocks.append(Block(shift.name, blocks[-1].stretch.stop, site.shape, site.axes))
        errors = make.multiply(make.constant(deviations), shift)
        new[measured] = make.add([make.constant(measured.compute([])), errors], [1, 1])
    residuals = substituted(fit.weighted, new)
    for shift, (column, _) in zip(shifts, columns.values(), strict=True):
        if shift not in in_order([residuals]):
            cause = f"the model does not change smoothly with {column.span.excerpt}"
            hint = "a time of 'odes', an index or a table's axis must be known exactly"
            raise ProblemError(cause, column.span.place, hint)
    residuals, zeros = make.join([residuals, *shifts]), np.zeros(sum(s.size for s in shifts))
    return replace(
        problem,
        variables=tuple(blocks),
        start=np.append(problem.start, zeros),
        lower=np.append(problem.lower, zeros - np.inf),
        upper=np.append(problem.upper, zeros + np.inf),
        objective=half_sum_of_squares(residuals),
        fit=Fit(residuals, residuals, known_variance=True, incidental=len(zeros)),
        starts=(),
        read_from=None,
    )


def _column(names: OpenNames, name: str, written: Formula) -> tuple[Node, Site]:
    tensor = names.scope.tensor(written)
    if name not in {each.name for each in names.document.data} or len(tensor.shape) != 1:
        raise ProblemError(f"'{name}' is no column of the data", written.span.place)
    return tensor.node, Site(written.span, None, tensor.shape, tensor.axes)
