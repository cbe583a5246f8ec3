"""What there is to draw of each formula of a fit."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qnopt.arrays import Array, Indices
from qnopt.graph import make
from qnopt.graph.blocks import Block
from qnopt.language.syntax import Formula
from qnopt.model.model import Model
from qnopt.output.plots.curve import Curve, fitted_curves, on_fine_grids, through_the_data
from qnopt.output.plots.groups import Groups, groups_of, predictor_of
from qnopt.output.plots.thinning import drawable, evenly, scattered, spans_decades
from qnopt.problem.observations import Fit
from qnopt.problem.problem import Problem
from qnopt.runs.followups.estimate import fitted_model
from qnopt.runs.result import Result
from qnopt.runs.settings import DEFAULT_LEVEL
from qnopt.statistics.fitted_model import FittedModel
from qnopt.statistics.new_rows import along_curve, column_values, row_function

MOST_ERROR_BARS = 200
MOST_BANDS = 4  # more would hide each other
MOST_GROUPS = 250  # of more, a sample is drawn


class Quantity(NamedTuple):
    name: str
    values: Array
    is_logarithmic: bool = False


class Series(NamedTuple):
    """One group."""

    name: str
    shown: Indices  # its rows that are drawn
    curve: Curve | None = None


class FitView(NamedTuple):
    x: Quantity
    observed: Quantity
    residuals: Quantity
    series: list[Series]
    rows: int  # that count as data
    groups: int = 1
    grouped_by: str = ""
    sigma: Array | None = None
    level: float = DEFAULT_LEVEL


def fit_views(problem: Problem, result: Result, times: Array | None = None) -> Iterator[FitView]:
    assert problem.fit and problem.document.objective
    estimate = fitted_model(Model(problem), result)
    for block, (_, model) in zip(
        problem.fit.curves, problem.document.objective.curves, strict=True
    ):
        if block.size:
            yield _view(problem, result, estimate, block, model, times)


def residual_view(fit: Fit, weighted: Array) -> FitView:
    """For `residuals`, which have no data and no curve."""
    x = Quantity("number of the residual", np.arange(1, len(weighted) + 1))
    y = Quantity("residual" if fit.weights is None else "weighted residual", weighted)
    counted = _counted(fit, slice(None))
    return FitView(x, y, y, [Series("", counted[scattered(weighted[counted])])], len(counted))


def _view(
    problem: Problem,
    result: Result,
    estimate: FittedModel,
    block: Block,
    formula: Formula,
    times: Array | None,
) -> FitView:
    fit = estimate.fit
    assert fit.observed and fit.curve
    observed, fitted, weighted = (
        drawable(estimate.values(node)[block.stretch])
        for node in (fit.observed, fit.curve, fit.weighted)
    )
    function = row_function(problem, formula, block) if len(block.shape) == 1 else None
    groups, counted = groups_of(function, block.size), _counted(fit, block.stretch)
    members = _members(groups, counted)
    drawn = [members[k] for k in evenly(len(members), MOST_GROUPS)]
    x, level = Quantity(f"fitted {block.name}", fitted), result.level or DEFAULT_LEVEL
    curves: list[Curve | None] = [None] * len(drawn)
    if drawn and (predictor := predictor_of(problem, formula, function, groups)):
        column = column_values(along_curve(problem.reading.names.scope.names[predictor], block))
        x = Quantity(predictor, column, spans_decades(column))
        model = make.pick(fit.curve, np.arange(fit.curve.size)[block.stretch])
        course = on_fine_grids(function, predictor, drawn, times) if function else None
        course = course or through_the_data(model, column, drawn)
        is_determined = all(each.code != "not_identifiable" for each in result.warnings)
        has_bands = is_determined and len(drawn) <= MOST_BANDS
        curves = [*fitted_curves(estimate, course, level if has_bands else None)]
    candidates = np.concatenate([counted[:0], *drawn])
    is_shown = np.zeros(block.size, bool)
    is_shown[candidates[scattered(weighted[candidates])]] = True
    has_bars = fit.known_variance and block.size <= MOST_ERROR_BARS
    return FitView(
        x,
        Quantity(block.name, observed),
        Quantity(_residual_name(fit), -weighted),
        [
            Series(groups.name(groups.of_row[rows[0]]), rows[is_shown[rows]], curve)
            for rows, curve in zip(drawn, curves, strict=True)
        ],
        rows=len(counted),
        groups=len(members),
        grouped_by=", ".join(groups.columns),
        sigma=drawable(estimate.row_variances[block.stretch] ** 0.5) if has_bars else None,
        level=level,
    )


def _counted(fit: Fit, stretch: slice) -> Indices:
    """A row of weight 0 is no datum."""
    weights = fit.weights if fit.weights is not None and fit.weights.ndim == 1 else np.ones(1)
    return np.flatnonzero(np.broadcast_to(weights, fit.weighted.size)[stretch])


def _members(groups: Groups, rows: Indices) -> list[Indices]:
    """These rows, group by group."""
    rows = rows[np.argsort(groups.of_row[rows], kind="stable")]
    return np.split(rows, np.flatnonzero(np.diff(groups.of_row[rows])) + 1) if len(rows) else []


def _residual_name(fit: Fit) -> str:
    if fit.known_variance:
        return "(observed − fitted) / sigma"
    return "observed − fitted" if fit.weights is None else "observed − fitted, weighted"
