"""What there is to draw of each formula of a fit."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from qnopt.arrays import Array, Indices, Mask
from qnopt.graph import make
from qnopt.graph.blocks import Block
from qnopt.graph.densities import Sample
from qnopt.language.syntax import Formula
from qnopt.model.model import Model
from qnopt.output.plots.curve import Curve, fitted_curves, on_fine_grids, through_the_data
from qnopt.output.plots.groups import Groups, groups_of, predictor_of
from qnopt.output.plots.thinning import drawable, evenly, scattered, spans_decades
from qnopt.output.terminal.wording import titled
from qnopt.problem.observations import Fit, Observations
from qnopt.problem.problem import Problem
from qnopt.runs.followups.estimate import fitted_model
from qnopt.runs.result import Result
from qnopt.runs.settings import DEFAULT_LEVEL
from qnopt.statistics.fitted_model import FittedModel
from qnopt.statistics.new_rows import along_curve, column_values, row_function

MOST_ERROR_BARS = 200
MOST_BANDS = 4  # more would hide each other
MOST_GROUPS = 250  # of more, a sample is drawn


class Plotted(NamedTuple):
    name: str
    values: Array
    is_logarithmic: bool = False


class Series(NamedTuple):
    """One group."""

    name: str
    shown: Indices  # its rows that are drawn
    curve: Curve | None = None


class FitView(NamedTuple):
    x: Plotted
    observed: Plotted
    residuals: Plotted
    series: list[Series]
    counted: Indices  # the rows that count as data
    groups: int = 1
    grouped_by: str = ""
    sigma: Array | None = None
    level: float = DEFAULT_LEVEL
    is_censored: Mask | None = None
    law: Any = None  # SciPy's form of the distribution, if that is the same in all rows

    @property
    def rows(self) -> int:
        return len(self.counted)


def fit_views(problem: Problem, result: Result, times: Array | None = None) -> Iterator[FitView]:
    assert problem.observations and problem.document.objective
    estimate = fitted_model(Model(problem), result)
    curves = zip(problem.observations.curves, problem.document.objective.curves, strict=True)
    for place, (block, (_, model)) in enumerate(curves):
        if block.size:
            view = _view(problem, result, estimate, block, model, times)
            if problem.likelihood:
                view = _with_distribution(view, problem.likelihood.samples[place], estimate)
            yield view


def _with_distribution(view: FitView, sample: Sample, estimate: FittedModel) -> FitView:
    from scipy import stats

    arguments = [sample.values[name] for name in sample.distribution.arguments]
    if any(each.size > 1 for each in arguments):
        return view._replace(is_censored=sample.is_censored)
    law = sample.distribution.scipy(stats, *(estimate.values(each)[0] for each in arguments))
    rows = Plotted("row", np.arange(1, sample.size + 1))
    return view._replace(x=rows, is_censored=sample.is_censored, law=law)


def residual_view(fit: Fit, weighted: Array) -> FitView:
    """For `residuals`, which have no data and no curve."""
    x = Plotted("number of the residual", np.arange(1, len(weighted) + 1))
    y = Plotted("residual" if fit.weights is None else "weighted residual", weighted)
    counted = _counted(fit, slice(None))
    return FitView(x, y, y, [Series("", counted[scattered(weighted[counted])])], counted)


def _view(
    problem: Problem,
    result: Result,
    estimate: FittedModel,
    block: Block,
    formula: Formula,
    times: Array | None,
) -> FitView:
    fit = estimate.observations
    assert fit.observed and fit.curve
    observed, fitted = (
        drawable(estimate.values(n)[block.stretch]) for n in (fit.observed, fit.curve)
    )
    weighted = drawable(estimate.weighted_residuals()[block.stretch])
    function = row_function(problem, formula, block) if len(block.shape) == 1 else None
    groups, counted = groups_of(function, block.size), _counted(fit, block.stretch)
    members = _members(groups, counted)
    drawn = [members[k] for k in evenly(len(members), MOST_GROUPS)]
    x, level = (
        Plotted(f"fitted {titled(problem, block.name)}", fitted),
        result.level or DEFAULT_LEVEL,
    )
    curves: list[Curve | None] = [None] * len(drawn)
    if drawn and (predictor := predictor_of(problem, formula, function, groups)):
        column = column_values(along_curve(problem.reading.names.scope.names[predictor], block))
        x = Plotted(titled(problem, predictor), column, spans_decades(column))
        model = make.pick(fit.curve, np.arange(fit.curve.size)[block.stretch])
        course = None  # the user's own function is dear, and may take its rows as a series
        if function and not problem.structure.own_calls:
            course = on_fine_grids(function, predictor, drawn, times)
        course = course or through_the_data(model, column, drawn)
        is_determined = all(each.code != "not_identifiable" for each in result.warnings)
        has_bands = is_determined and len(drawn) <= MOST_BANDS
        curves = [*fitted_curves(estimate, course, level if has_bands else None)]
    candidates = np.concatenate([counted[:0], *drawn])
    is_shown = np.zeros(block.size, bool)
    is_shown[candidates[scattered(weighted[candidates])]] = True
    has_bars = problem.fit and problem.fit.known_variance and block.size <= MOST_ERROR_BARS
    return FitView(
        x,
        Plotted(titled(problem, block.name), observed),
        Plotted(estimate.residual_name, weighted),
        [
            Series(groups.name(groups.of_row[rows[0]]), rows[is_shown[rows]], curve)
            for rows, curve in zip(drawn, curves, strict=True)
        ],
        counted=counted,
        groups=len(members),
        grouped_by=", ".join(groups.columns),
        sigma=drawable(estimate.row_variances[block.stretch] ** 0.5) if has_bars else None,
        level=level,
    )


def _counted(fit: Observations, stretch: slice) -> Indices:
    """A row of weight 0 is no datum."""
    return np.flatnonzero(fit.row_weights[stretch])


def _members(groups: Groups, rows: Indices) -> list[Indices]:
    """These rows, group by group."""
    rows = rows[np.argsort(groups.of_row[rows], kind="stable")]
    return np.split(rows, np.flatnonzero(np.diff(groups.of_row[rows])) + 1) if len(rows) else []
