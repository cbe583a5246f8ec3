"""Standard errors and statistics of a fit or a likelihood, and why some do not exist."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from qnopt.arrays import DEAD_ENDS, Array, Mask
from qnopt.errors import Notice, listed
from qnopt.graph.blocks import labels
from qnopt.graph.nodes import evaluate
from qnopt.model.residual_models import point_of
from qnopt.problem.problem import Fit
from qnopt.statistics.covariance import (
    Covariance,
    information,
    of_likelihood,
    of_residuals,
    sandwich,
)
from qnopt.verdict.measures import Measures

if TYPE_CHECKING:
    from qnopt.model.model import Point
    from qnopt.numerics.matrices import Matrix
    from qnopt.statistics.sparse_covariance import SparseCovariance

MOST_IN_COVARIANCE = 1000  # beyond it, a sparse problem's errors come from a sparse factorisation
MOST_VARIABLES, MOST_WITH_LOSS = 200_000, 3000  # the sandwich is always dense


@dataclass
class Uncertainty:
    """Errors are those of all variables, then of the report entries. NaN: there is none."""

    errors: Array
    statistics: dict[str, float]
    covariance: Array | None
    warnings: list[Notice] = field(default_factory=list)
    variances: Array | None = None  # for intervals: twice the rise of f at one standard error


def uncertainty(point: Point, measures: Measures | None, kinks: Sequence[str] = ()) -> Uncertainty:
    """`measures` are those of an optimum, or None where the run found none."""
    is_on_a_kink = measures is not None and measures.point.model.problem.is_smooth_form
    measures = None if is_on_a_kink else measures
    if measures and len(measures.point.model.free) > len(point.model.free):
        return _without_states(uncertainty(measures.point, measures), measures, point)
    model, problem = point.model, point.model.problem
    fit, count = problem.fit, len(model.free)
    weighted = point_of(fit.weighted, point) if fit and fit.loss else point
    result = Uncertainty(
        np.full(count + problem.report_values.size, np.nan),
        _statistics(weighted, fit, model.size - int(model.is_equality.sum()))
        if not measures
        else {},
        np.full((count, count), np.nan) if count <= MOST_IN_COVARIANCE else None,
    )
    if is_on_a_kink:
        where = f"a kink of {listed(kinks)}" if kinks else "a kink"
        text = f"no standard errors, since the optimum lies on {where}, which has no curvature"
        result.warnings.append(Notice("on_kink", text, tuple(kinks)))
    elif measures is None:
        result.warnings.append(Notice("not_optimal", "no standard errors away from an optimum"))
    elif obstacle := _estimate_if_possible(result, measures, weighted):
        rank = model.size - int(measures.active.touching.sum())
        result.statistics = _statistics(weighted, fit, rank)
        result.warnings.append(obstacle)
    return result


def _without_states(found: Uncertainty, measures: Measures, written: Point) -> Uncertainty:
    """The optimum was found with the entries of recurrences as further variables."""
    count = len(written.model.free)
    states = slice(count, len(measures.point.model.free))
    found.errors = np.delete(found.errors, states)
    if found.variances is not None:
        found.variances = np.delete(found.variances, states)
    if found.covariance is not None:
        found.covariance = found.covariance[:count, :count]
    return found


def _estimate_if_possible(
    result: Uncertainty, measures: Measures, weighted: Point
) -> Notice | None:
    model = measures.point.model
    most = MOST_WITH_LOSS if model.problem.fit and model.problem.fit.loss else MOST_VARIABLES
    if model.size > most:
        text = f"standard errors are worked out for up to {most:,} variables"
        return Notice("too_many_variables", text)
    try:
        _estimate(result, measures, weighted)
    except DEAD_ENDS:
        text = "no standard errors, since a slope is not finite here, as for sqrt(u) at 0"
        return Notice("no_standard_error", text)
    return None


def _estimate(result: Uncertainty, measures: Measures, weighted: Point) -> None:
    point, model, problem = measures.point, measures.point.model, measures.point.model.problem
    fit, covariance = problem.fit, _unit_covariance(measures, weighted)
    result.statistics = _statistics(weighted, fit, covariance.rank)
    gradients = point_of(problem.report_values, point).residual_jacobian if problem.report else None
    errors_of, variances = partial(_errors, model.free, gradients), np.ones(len(result.errors))
    if fit and (fit.loss or not fit.known_variance):
        freedom = result.statistics["degrees_of_freedom"]
        if freedom <= 0:
            names = labels(problem.variables, model.free)
            cause = "no degrees of freedom are left: add data, or give sigma"
            text = f"no standard error for {listed(names)}, since {cause}"
            result.warnings.append(Notice("no_degrees_of_freedom", text, names))
            return
        if fit.loss:
            assert isinstance(covariance, Covariance)
            robust, bread = sandwich(covariance, weighted, fit)
            covariance = robust.times((freedom + covariance.rank) / freedom)
            variances = (errors_of(covariance)[0] / errors_of(bread)[0]) ** 2
        else:
            variances *= result.statistics["reduced_chi_squared"]
            covariance = covariance.times(result.statistics["reduced_chi_squared"])
    result.variances, (result.errors, undetermined) = variances, errors_of(covariance)
    result.warnings += _warnings(measures, result.errors, undetermined)
    if result.covariance is not None and isinstance(covariance, Covariance):
        result.covariance[np.ix_(model.free, model.free)] = covariance.factor @ covariance.factor.T
        missing = np.isnan(result.errors[: len(model.free)])
        result.covariance[missing], result.covariance[:, missing] = np.nan, np.nan


def _unit_covariance(measures: Measures, weighted: Point) -> Covariance | SparseCovariance:
    model = measures.point.model
    fit = model.problem.fit
    if model.is_dense or model.size <= MOST_IN_COVARIANCE or (fit and fit.loss):
        return of_residuals(measures, weighted) if fit else of_likelihood(measures)
    from qnopt.statistics.sparse_covariance import SparseCovariance

    return SparseCovariance(measures, information(measures, weighted if fit else None))


def _errors(
    free: Mask, gradients: Matrix | None, of: Covariance | SparseCovariance
) -> tuple[Array, Mask]:
    """Of all variables and then the report entries, and which of them are undetermined."""
    errors, undetermined = np.full(len(free), np.nan), np.zeros(len(free), bool)
    errors[free], undetermined[free] = of.errors()
    if gradients is None:
        return errors, undetermined
    more = of.errors(gradients)
    return np.append(errors, more[0]), np.append(undetermined, more[1])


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


def _warnings(measures: Measures, errors: Array, undetermined: Mask) -> Iterator[Notice]:
    model, problem = measures.point.model, measures.point.model.problem
    count = len(model.free)
    on_bound = np.zeros(count, bool)
    on_bound[model.free] = measures.active.touching[: model.size]
    missing = np.isnan(errors) & ~undetermined

    def named(which: Mask) -> tuple[str, ...]:
        return labels(problem.variables, which[:count]) + labels(problem.report, which[count:])

    if names := named(undetermined):
        what = "does not change the fit" if len(names) == 1 else "cannot be told apart by the data"
        advice = "fix a variable, or simplify the model"
        text = f"no standard error for {listed(names)}, which {what}: {advice}"
        yield Notice("not_identifiable", text, names)
    if names := labels(problem.variables, missing[:count] & on_bound):
        text = (
            f"no standard error for {listed(names)}, on a bound, where the others take it as held"
        )
        yield Notice("on_bound", text, names)
    if names := labels(problem.variables, missing[:count] & model.free & ~on_bound):
        cause = (
            "whose variance is lost to rounding or overflow: change its unit, or centre the data"
        )
        yield Notice("no_standard_error", f"no standard error for {listed(names)}, {cause}", names)
    if names := labels(problem.variables, ~model.free):
        yield Notice("fixed", f"no standard error for {listed(names)}, held fixed", names)
    if names := labels(problem.report, missing[count:]):
        text = f"no standard error for {listed(names)}, which no free variable changes smoothly"
        yield Notice("no_standard_error", text, names)
    if problem.fit and problem.fit.loss:
        text = f"with the {problem.fit.loss} loss, the errors come from the sandwich covariance"
        yield Notice("sandwich_covariance", text)
