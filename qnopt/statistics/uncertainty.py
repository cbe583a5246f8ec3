"""Standard errors and statistics of a fit or a likelihood, and why some do not exist."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from qnopt.arrays import DEAD_ENDS, Array, Mask
from qnopt.errors import Notice, listed
from qnopt.graph.blocks import labels
from qnopt.graph.nodes import Constant, evaluate
from qnopt.model.residual_models import point_of
from qnopt.numerics import matrices
from qnopt.problem.observations import Fit
from qnopt.problem.problem import Problem
from qnopt.statistics import design, goodness
from qnopt.statistics.covariance import (
    Covariance,
    Sandwich,
    information,
    of_likelihood,
    of_residuals,
    sandwich,
    sandwich_of_scores,
    with_matrix,
)
from qnopt.statistics.goodness import Statistics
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
    statistics: Statistics
    covariance: Array | None
    warnings: list[Notice] = field(default_factory=list)
    variances: Array | None = None  # for intervals: twice the rise of f at one standard error


# The covariance of the free variables over resamples of the rows, and warnings about it.
Resampling = Callable[[], tuple[Array | None, list[Notice]]]


def uncertainty(
    point: Point,
    measures: Measures | None,
    kinks: Sequence[str] = (),
    resampled: Resampling | None = None,
) -> Uncertainty:
    """`measures` are those of an optimum, or None where the run found none."""
    is_on_a_kink = measures is not None and measures.point.model.problem.is_smooth_form
    measures = None if is_on_a_kink else measures
    if measures and len(measures.point.model.free) > len(point.model.free):
        return _without_states(
            uncertainty(measures.point, measures, (), resampled), measures, point
        )
    model, problem = point.model, point.model.problem
    fit, count = problem.fit, len(model.free)
    weighted = point_of(fit.weighted, point) if fit and fit.loss else point
    result = Uncertainty(
        np.full(count + problem.report_values.size, np.nan),
        {},
        np.full((count, count), np.nan) if count <= MOST_IN_COVARIANCE else None,
    )
    if not measures:
        _add_statistics(result, weighted, problem, model.size - int(model.is_equality.sum()))
    if is_on_a_kink:
        where = f"a kink of {listed(kinks)}" if kinks else "a kink"
        text = f"no standard errors, since the optimum lies on {where}, which has no curvature"
        result.warnings.append(Notice("on_kink", text, tuple(kinks)))
    elif measures is None:
        result.warnings.append(Notice("not_optimal", "no standard errors away from an optimum"))
    elif obstacle := _estimate_if_possible(result, measures, weighted, resampled):
        rank = model.size - int(measures.active.touching.sum())
        _add_statistics(result, weighted, problem, rank)
        result.warnings.append(obstacle)
    if not fit:
        result.warnings += design.effects_with_their_spread(problem)
    return result


def of_the_other_groups(measures: Measures, lost: Mask) -> Uncertainty:
    """Return the errors at a point where the variables of some groups drift, and have none."""
    found, problem = uncertainty(measures.point, measures), measures.point.model.problem
    reads_lost = (
        [
            (
                abs(point_of(problem.report_values, measures.point).residual_jacobian)
                @ lost[measures.point.model.free]
            )
            != 0
        ]
        if problem.report
        else []
    )
    found.errors[np.concatenate([lost, *reads_lost])] = np.nan
    if found.covariance is not None:
        found.covariance[lost], found.covariance[:, lost] = np.nan, np.nan
    names = labels(problem.variables, lost)
    text = f"no standard error for {listed(names)}, whose data set no finite optimum"
    kept = [each for each in found.warnings if not each.names or set(each.names) - set(names)]
    found.warnings, found.variances = [Notice("undetermined_group", text, names), *kept], None
    return found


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
    result: Uncertainty, measures: Measures, weighted: Point, resampled: Resampling | None
) -> Notice | None:
    model = measures.point.model
    most = MOST_WITH_LOSS if _is_robust(model.problem) else MOST_VARIABLES
    if model.size > most:
        text = f"standard errors are worked out for up to {most:,} variables"
        return Notice("too_many_variables", text)
    try:
        _estimate(result, measures, weighted, resampled)
    except DEAD_ENDS:
        text = "no standard errors, since a slope is not finite here, as for sqrt(u) at 0"
        return Notice("no_standard_error", text)
    return None


def _is_robust(problem: Problem) -> bool:
    """Tell whether the errors rest on the scatter of the rows, and not on a law of the noise."""
    return bool(
        (problem.fit and problem.fit.loss) or (problem.observations and problem.observations.errors)
    )


def _estimate(
    result: Uncertainty, measures: Measures, weighted: Point, resampled: Resampling | None
) -> None:
    point, model, problem = measures.point, measures.point.model, measures.point.model.problem
    fit, covariance = problem.fit, _unit_covariance(measures, weighted)
    _add_statistics(result, weighted, problem, covariance.rank, is_optimum=True)
    gradients = point_of(problem.report_values, point).residual_jacobian if problem.report else None
    errors_of, variances = partial(_errors, model.free, gradients), np.ones(len(result.errors))
    if problem.observations and (_is_robust(problem) or (fit and not fit.known_variance)):
        count = problem.observations.count
        if count <= covariance.rank:
            names = labels(problem.variables, model.free)
            cause = "no degrees of freedom are left: add data, or give sigma"
            text = f"no standard error for {listed(names)}, since {cause}"
            result.warnings.append(Notice("no_degrees_of_freedom", text, names))
            return
        if _is_robust(problem):
            assert isinstance(covariance, Covariance)
            robust, bread = _sandwich(covariance, weighted, problem)
            covariance = robust.times(count / (count - covariance.rank))  # HC1
            if resampled:
                matrix, warnings = resampled()
                result.warnings += warnings
                covariance = covariance if matrix is None else with_matrix(covariance, matrix)
            variances = (errors_of(covariance)[0] / errors_of(bread)[0]) ** 2
        else:
            variances *= result.statistics["reduced_chi_squared"]
            covariance = covariance.times(result.statistics["reduced_chi_squared"])
            result.warnings += design.pooling(problem)
    result.variances, (result.errors, undetermined) = variances, errors_of(covariance)
    result.warnings += _warnings(measures, result.errors, undetermined)
    if result.covariance is not None and isinstance(covariance, Covariance):
        result.covariance[np.ix_(model.free, model.free)] = covariance.factor @ covariance.factor.T
        missing = np.isnan(result.errors[: len(model.free)])
        result.covariance[missing], result.covariance[:, missing] = np.nan, np.nan


def _sandwich(plain: Covariance, weighted: Point, problem: Problem) -> Sandwich:
    if problem.fit:
        return sandwich(plain, weighted, problem.fit)
    assert problem.likelihood
    scores = matrices.dense(point_of(problem.likelihood.terms, weighted).residual_jacobian)
    return Sandwich(sandwich_of_scores(plain, scores), plain)


def _unit_covariance(measures: Measures, weighted: Point) -> Covariance | SparseCovariance:
    model = measures.point.model
    fit = model.problem.fit
    if model.is_dense or model.size <= MOST_IN_COVARIANCE or _is_robust(model.problem):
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


def _add_statistics(
    result: Uncertainty, weighted: Point, problem: Problem, rank: int, is_optimum: bool = False
) -> None:
    if not problem.fit:
        criteria = goodness.of_likelihood(
            -weighted.objective, rank, design.rows_of_likelihood(problem)
        )
        result.statistics = {"parameters": rank, **criteria}
        return
    residuals = _residuals(weighted, problem, problem.fit)
    result.statistics = goodness.of_least_squares(residuals, rank)
    if is_optimum and len(problem.fit.curves) == 1:
        result.warnings += goodness.doubts_about(residuals, result.statistics)


def _residuals(weighted: Point, problem: Problem, fit: Fit) -> goodness.Residuals:
    counted = slice(None) if fit.count == fit.size else fit.row_weights > 0
    weights = (
        fit.weights if fit.weights is None or fit.weights.ndim == 2 else fit.row_weights[counted]
    )
    observed = settings = None
    if fit.observed and fit.curve:
        x = weighted.model.fixed.back(weighted.x)[: len(problem.start)]
        nodes = [fit.observed, *[fit.curve] * (fit.size <= design.MOST_COMPARED and not fit.loss)]
        values = evaluate(nodes, problem.by_name(x))
        observed = values[fit.observed][counted]
        if fit.curve in values and isinstance(fit.observed, Constant):
            settings = design.settings_of_rows(problem, fit.curve, x, values[fit.curve])
    return goodness.Residuals(
        weighted.residuals[counted],
        weights,
        observed,
        None if settings is None else settings[counted],
        fit.known_variance,
        is_normal=not (fit.loss or fit.incidental),
    )


def held_fixed(names: tuple[str, ...]) -> Iterator[Notice]:
    if names:
        yield Notice("fixed", f"no standard error for {listed(names)}, held fixed", names)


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
    yield from held_fixed(labels(problem.variables, ~model.free))
    if names := labels(problem.report, missing[count:]):
        text = f"no standard error for {listed(names)}, which no free variable changes smoothly"
        yield Notice("no_standard_error", text, names)
    if problem.fit and problem.fit.loss and not problem.fit.errors:
        text = f"with the {problem.fit.loss} loss, the errors come from the sandwich covariance"
        yield Notice("sandwich_covariance", text)
