"""A fitted model as a function of its one predictor, with a confidence band."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qnopt.arrays import Array
from qnopt.errors import ProblemError
from qnopt.graph import make
from qnopt.graph.nodes import Node
from qnopt.graph.recursion import room_to_recurse
from qnopt.language.syntax import Formula, Loop, Number, Numbers, free_names
from qnopt.model.model import Model, Point
from qnopt.model.residual_models import point_of
from qnopt.numerics.matrices import dense
from qnopt.output.plots.thinning import MOST_ON_LINE, drawable, evenly, spans_decades
from qnopt.problem.document import Declaration, VariableDeclaration
from qnopt.problem.names import Names, target_of
from qnopt.problem.problem import Problem
from qnopt.runs.many import optima
from qnopt.runs.result import Result

FINE_POINTS, PROBES = 600, 20
SAME_CURVE = 1e-9  # relative: two evaluations of the model that differ by less agree
DEFAULT_LEVEL = 0.95


class Curve(NamedTuple):
    x: Array
    y: Array
    half_width: Array | None  # of the pointwise band
    level: float


def predictor_of(problem: Problem) -> str | None:
    """The one column of data that the model is a function of, if there is just one."""
    assert problem.fit and problem.fit.curve
    arrays = _arrays_behind_model(problem)
    columns = [
        name
        for name, entry in arrays.items()
        if name in problem.reading.constants
        and problem.reading.constants[name].size >= problem.fit.curve.size
        and not arrays.keys() & _uses(entry.formula, entry.loop)
    ]
    if len(columns) != 1 or problem.reading.constants[columns[0]].shape != (
        problem.fit.curve.size,
    ):
        return None
    return (
        columns[0] if np.isfinite(drawable(problem.reading.constants[columns[0]])).all() else None
    )


def fitted_curve(problem: Problem, result: Result, predictor: str, fitted: Array) -> Curve:
    """On a fine grid if the model allows that, and otherwise through the data's own points."""
    assert problem.fit and problem.fit.curve
    model, column = Model(problem), problem.reading.constants[predictor]
    solution = model.at(model.chain.forward(optima.point_of(result)))
    if smooth := _on_fine_grid(solution, predictor, fitted):
        x, point = smooth
    else:
        rows = np.argsort(column, kind="stable")[evenly(len(column), MOST_ON_LINE)]
        x, point = column[rows], point_of(make.pick(problem.fit.curve, rows), solution)
    level = result.level or DEFAULT_LEVEL
    width = _half_width(problem, result, point, level)
    return Curve(
        x, drawable(point.residuals[: len(x)]), width if width is None else width[: len(x)], level
    )


def _on_fine_grid(solution: Point, predictor: str, fitted: Array) -> tuple[Array, Point] | None:
    """Some data points are appended to the grid, to detect rows that depend on each other."""
    problem = solution.model.problem
    column = problem.reading.constants[predictor]
    spaced = np.geomspace if spans_decades(column) else np.linspace
    grid, probes = spaced(column.min(), column.max(), FINE_POINTS), evenly(len(column), PROBES)
    try:
        node = _model_over(problem, predictor, np.append(grid, column[probes]))
    except ProblemError:
        return None
    if node.size != len(grid) + len(probes):
        return None
    point = point_of(node, solution)
    noise = SAME_CURVE * np.nan_to_num(np.abs(fitted[probes])).max()
    agrees = np.allclose(point.residuals[len(grid) :], fitted[probes], 0, noise, equal_nan=True)
    return (grid, point) if agrees else None


@room_to_recurse()
def _model_over(problem: Problem, predictor: str, values: Array) -> Node:
    """The model with other values in its column. Scalars such as mean(x) keep theirs."""
    formula, arrays = _model_formula(problem), _arrays_behind_model(problem)
    span = formula.span
    given: dict[str, Formula] = {
        name: Number(span, float(value))
        for name, value in problem.reading.constants.items()
        if not value.shape
    }
    given[predictor] = Numbers(span, values)
    others = [entry for name, entry in arrays.items() if name != predictor]
    document = replace(
        problem.document,
        data=tuple(Declaration(name, span.place, None, each) for name, each in given.items()),
        parameters=tuple(entry for entry in others if entry.name in problem.reading.constants),
        definitions=tuple(entry for entry in others if entry.name not in problem.reading.constants),
        variables=tuple(  # without their starts and bounds, which may use the data
            VariableDeclaration(entry.name, entry.place, entry.loop)
            if entry.loop or not block.shape
            else VariableDeclaration(
                entry.name, entry.place, None, Numbers(span, np.zeros(block.shape))
            )
            for entry, block in zip(problem.document.variables, problem.variables, strict=True)
        ),
        report=(),
    )
    kept = arrays.keys() - {predictor}
    settings = tuple(each for each in problem.reading.overrides.set if target_of(each) in kept)
    return Names(document, settings).scope.tensor(formula).node


def _model_formula(problem: Problem) -> Formula:
    assert problem.document.objective
    return problem.document.objective.formulas[1]


def _uses(formula: Formula, loop: Loop | None = None) -> set[str]:
    return {use.name for use in free_names(formula, loop)}


def _arrays_behind_model(problem: Problem) -> dict[str, Declaration]:
    """The declarations that the model uses, directly or not, except for constant scalars."""
    document = problem.document
    declared = {
        entry.name: entry
        for entry in (*document.parameters, *document.data, *document.definitions, *document.report)
        if entry.name not in problem.reading.constants
        or problem.reading.constants[entry.name].shape
    }
    found: dict[str, Declaration] = {}
    pending = _uses(_model_formula(problem))
    while pending:
        if (name := pending.pop()) in declared and name not in found:
            found[name] = entry = declared[name]
            pending |= _uses(entry.formula, entry.loop)
    return found


def _half_width(problem: Problem, result: Result, curve: Point, level: float) -> Array | None:
    """By the delta method. Variables on a bound count as held, as they do in the covariance."""
    from scipy.special import ndtri, stdtrit

    assert problem.fit
    if result.covariance is None or result.statistics is None:
        return None
    is_undetermined = any(warning.code == "not_identifiable" for warning in result.warnings)
    if is_undetermined or np.isnan(result.covariance).all():
        return None
    free = curve.model.free
    covariance = np.nan_to_num(result.covariance[np.ix_(free, free)])
    slopes = dense(curve.residual_jacobian)
    variance = np.maximum(((slopes @ covariance) * slopes).sum(axis=1), 0)
    share, freedom = (1 + level) / 2, result.statistics["degrees_of_freedom"]
    is_normal = problem.fit.known_variance and not problem.fit.loss
    return drawable((ndtri(share) if is_normal else stdtrit(freedom, share)) * np.sqrt(variance))
