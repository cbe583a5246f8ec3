"""Standard errors and statistics of a fit or a likelihood, and why some do not exist."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from qnopt.analysis.covariance import Covariance, of_likelihood, of_residuals, sandwich
from qnopt.analysis.measures import Measures
from qnopt.arrays import Array, Mask
from qnopt.errors import Notice, listed
from qnopt.graph.nodes import evaluate
from qnopt.model.derived import point_of
from qnopt.problem.problem import Fit, labels

if TYPE_CHECKING:
    from qnopt.model.model import Point

KINDS = ("residuals", "fit", "loglikelihood")
MOST_VARIABLES = 3000  # the work grows with the cube
MOST_IN_COVARIANCE = 1000


@dataclass
class Uncertainty:
    """Errors are those of all variables, then of the report entries. NaN: there is none."""

    errors: Array
    statistics: dict[str, float]
    covariance: Array | None
    warnings: list[Notice] = field(default_factory=list)
    variances: Array | None = None  # for intervals: twice the rise of f at one standard error


def uncertainty(point: Point, measures: Measures | None) -> Uncertainty:
    """`measures` are those of an optimum, or None where the run found none."""
    model, problem = point.model, point.model.problem
    fit, count = problem.fit, len(model.free)
    weighted = point_of(fit.weighted, point) if fit and fit.loss else point
    errors = np.full(count + problem.report_values.size, np.nan)
    matrix = np.full((count, count), np.nan) if count <= MOST_IN_COVARIANCE else None
    if measures is None or model.size > MOST_VARIABLES:
        notice = Notice("not_optimal", "there are no standard errors away from an optimum")
        if measures:
            text = f"standard errors are worked out for up to {MOST_VARIABLES:,} variables"
            notice = Notice("too_many_variables", text)
        rank = model.size - int(model.is_equality.sum())
        return Uncertainty(errors, _statistics(weighted, fit, rank), matrix, [notice])
    covariance = of_residuals(measures, weighted) if fit else of_likelihood(measures)
    result = Uncertainty(errors, _statistics(weighted, fit, covariance.rank), matrix)
    gradients = point_of(problem.report_values, point).residual_jacobian if problem.report else None

    def all_errors(of: Covariance) -> tuple[Array, Mask]:
        found, undetermined = errors.copy(), np.zeros(len(errors), bool)
        free = np.flatnonzero(model.free)
        found[free], undetermined[free] = of.errors()
        if gradients is not None:
            found[count:], undetermined[count:] = of.errors(gradients)
        return found, undetermined

    result.variances = np.ones(len(errors))
    if fit and (fit.loss or not fit.known_variance):
        freedom = result.statistics["degrees_of_freedom"]
        if freedom <= 0:
            names = labels(problem.variables, model.free)
            cause = "no degrees of freedom are left: add data, or give sigma"
            text = f"no standard error for {listed(names)}, since {cause}"
            result.warnings, result.variances = [Notice("no_degrees_of_freedom", text, names)], None
            return result
        if fit.loss:
            robust, bread = sandwich(covariance, weighted, fit)
            covariance = robust.times((freedom + covariance.rank) / freedom)
            result.variances = (all_errors(covariance)[0] / all_errors(bread)[0]) ** 2
        else:
            result.variances *= result.statistics["reduced_chi_squared"]
            covariance = covariance.times(result.statistics["reduced_chi_squared"])
    result.errors, undetermined = all_errors(covariance)
    result.warnings = list(_warnings(point, result.errors, undetermined))
    if matrix is not None:
        matrix[np.ix_(model.free, model.free)] = covariance.factor @ covariance.factor.T
        missing = np.isnan(result.errors[:count])
        matrix[missing], matrix[:, missing] = np.nan, np.nan
    return result


def _statistics(point: Point, fit: Fit | None, rank: int) -> dict[str, float]:
    if not fit:
        return {"parameters": rank, "aic": 2 * rank + 2 * point.objective}
    squares, count = float(point.residuals @ point.residuals), len(point.residuals)
    if fit.weights is not None and fit.weights.ndim == 1:  # as in R, a weight of 0 is no datum
        count = int(np.count_nonzero(np.broadcast_to(fit.weights, count)))
    statistics = {
        "sum_of_squares": squares,
        "degrees_of_freedom": count - rank,
        "reduced_chi_squared": squares / (count - rank) if count > rank else np.nan,
    }
    if fit.observed:
        observed = evaluate([fit.observed], point.model.by_name(point.x))[fit.observed]
        total = _spread(observed, np.ones(1) if fit.weights is None else fit.weights)
        statistics["r_squared"] = 1 - squares / total if total else np.nan
    return statistics


def _spread(observed: Array, weights: Array) -> float:
    """The weighted sum of squares about the weighted mean."""

    def product(a: Array, b: Array) -> float:
        return float(a @ (weights @ b if weights.ndim == 2 else weights * b))

    ones = np.ones(len(observed))
    centred = observed - product(ones, observed) / (product(ones, ones) or 1.0)
    return product(centred, centred)


def _warnings(point: Point, errors: Array, undetermined: Mask) -> Iterator[Notice]:
    model, problem = point.model, point.model.problem
    count = len(model.free)
    missing = np.isnan(errors) & ~undetermined

    def named(which: Mask) -> tuple[str, ...]:
        return labels(problem.variables, which[:count]) + labels(problem.report, which[count:])

    if names := named(undetermined):
        what = "does not change the fit" if len(names) == 1 else "cannot be told apart by the data"
        advice = "fix a variable, or simplify the model"
        text = f"no standard error for {listed(names)}, which {what}: {advice}"
        yield Notice("not_identifiable", text, names)
    if names := labels(problem.variables, missing[:count] & model.free):
        text = (
            f"no standard error for {listed(names)}, on a bound, where the others take it as held"
        )
        yield Notice("on_bound", text, names)
    if names := labels(problem.variables, ~model.free):
        yield Notice("fixed", f"no standard error for {listed(names)}, held fixed", names)
    if names := labels(problem.report, missing[count:]):
        text = f"no standard error for {listed(names)}, which no free variable changes smoothly"
        yield Notice("no_standard_error", text, names)
    if problem.fit and problem.fit.loss:
        text = f"with the {problem.fit.loss} loss, the errors come from the sandwich covariance"
        yield Notice("sandwich_covariance", text)
