"""A least-squares run: the data with the fitted curve, and the residuals."""

from __future__ import annotations

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from qnopt.arrays import Array, Indices
from qnopt.graph.nodes import Node, evaluate
from qnopt.output.plots import canvas
from qnopt.output.plots.curve import Curve, fitted_curve, predictor_of
from qnopt.output.plots.thinning import drawable, scattered, spans_decades
from qnopt.problem.problem import Fit, Problem
from qnopt.runs.result import Result

MOST_ERROR_BARS = 200
MOST_AS_VECTORS = 500  # more dots than this go into SVG and PDF as an image


class Predictor(NamedTuple):
    name: str
    values: Array
    is_logarithmic: bool = False


def fit_panels(problem: Problem, result: Result) -> list[canvas.Panel]:
    fit = problem.fit
    if not fit or not problem.document.objective:
        return []
    weighted = _values(fit.weighted, result)
    shown = scattered(weighted)
    kind = "residual" if fit.weights is None else "weighted residual"
    if not (fit.observed and fit.curve):
        rows = Predictor("number of the residual", np.arange(1, len(weighted) + 1))
        return [partial(_draw_residuals, x=rows, y=Predictor(kind, weighted), shown=shown)]
    name = problem.document.objective.formulas[0].span.excerpt
    observed, fitted = Predictor(name, _values(fit.observed, result)), _values(fit.curve, result)
    curve = None
    if predictor := predictor_of(problem):
        column = problem.reading.constants[predictor]
        x = Predictor(predictor, column, spans_decades(column))
        curve = fitted_curve(problem, result, predictor, fitted)
    else:
        x = Predictor(f"fitted {name}", fitted)
    residuals = Predictor(_residual_name(fit), -weighted)
    return [
        partial(_draw_data, x=x, y=observed, shown=shown, curve=curve, sigma=_sigma(fit)),
        partial(_draw_residuals, x=x, y=residuals, shown=shown),
    ]


def _values(node: Node, result: Result) -> Array:
    variables = {name: np.ravel(value) for name, value in result.variables.items()}
    return drawable(evaluate([node], variables)[node])


def _sigma(fit: Fit) -> Array | None:
    if not fit.known_variance or fit.weights is None or fit.weighted.size > MOST_ERROR_BARS:
        return None
    return np.broadcast_to(drawable(fit.weights**-0.5), fit.weighted.size)


def _residual_name(fit: Fit) -> str:
    if fit.known_variance:
        return "(observed − fitted) / sigma"
    return "observed − fitted" if fit.weights is None else "observed − fitted, weighted"


def _draw_data(
    axes: Axes, x: Predictor, y: Predictor, shown: Indices, curve: Curve | None, sigma: Array | None
) -> None:
    name = "data" if sigma is None else "data ± sigma"
    key: canvas.Key = {name + _thinned(shown, y): _scatter(axes, x, y, shown)}
    if sigma is not None:
        axes.vlines(x.values, y.values - sigma, y.values + sigma, color=canvas.BLUE, linewidth=0.8)
    if curve:
        key |= _draw_curve(axes, curve)
    elif len(finite := x.values[np.isfinite(x.values)]):
        ends = [finite.min(), finite.max()]
        (key["observed = fitted"],) = axes.plot(ends, ends, color=canvas.RED)
    canvas.describe(axes, "Data and fit" if curve else "Observed against fitted", x.name, y.name)
    canvas.legend(axes, key)


def _draw_curve(axes: Axes, curve: Curve) -> canvas.Key:
    key: canvas.Key = {"fit": axes.plot(curve.x, curve.y, color=canvas.RED, linewidth=1.8)[0]}
    if curve.half_width is not None:
        low, high = curve.y - curve.half_width, curve.y + curve.half_width
        key[f"{100 * curve.level:g}% confidence band"] = axes.fill_between(
            curve.x, low, high, color=canvas.ORANGE, alpha=0.3, linewidth=0
        )
    return key


def _draw_residuals(axes: Axes, x: Predictor, y: Predictor, shown: Indices) -> None:
    axes.axhline(0, color=canvas.RED, linewidth=1, zorder=3)
    _scatter(axes, x, y, shown)
    if x.values.dtype.kind == "i":
        canvas.whole_ticks(axes.xaxis)
    if np.isnan(y.values).all():
        canvas.remark(axes, "undefined or too large")
    canvas.describe(axes, "Residuals" + _thinned(shown, y), x.name, y.name)


def _scatter(axes: Axes, x: Predictor, y: Predictor, shown: Indices) -> Line2D:
    crowded: dict[str, Any] = {"markersize": 2, "alpha": 0.5, "rasterized": True}
    style = crowded if len(shown) > MOST_AS_VECTORS else {"markersize": 5}
    if x.is_logarithmic:
        axes.set_xscale("log")
    dots = axes.plot(x.values[shown], y.values[shown], "o", color=canvas.BLUE, mew=0, **style)
    return dots[0]


def _thinned(shown: Indices, column: Predictor) -> str:
    count = len(column.values)
    return f" ({len(shown):,} of {count:,})" if len(shown) < count else ""
