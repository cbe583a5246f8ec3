"""A fit: the data with the fitted curves, and the residuals."""

from __future__ import annotations

from functools import partial
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from qnopt.arrays import Array
from qnopt.graph.nodes import evaluate
from qnopt.output.plots import canvas
from qnopt.output.plots.fit_view import FitView, Plotted, fit_views, residual_view
from qnopt.output.plots.nyquist import nyquist_views
from qnopt.output.plots.samples import draw_quantiles, draw_sample
from qnopt.output.plots.thinning import drawable
from qnopt.problem.problem import Problem
from qnopt.runs.result import Result

MOST_AS_VECTORS = 500  # more dots than this go into SVG and PDF as an image
MOST_NAMED = 16  # groups in a legend
MOST_INSIDE = 4  # groups in a legend that lies on the panel
LONGEST_NAME = 24
BEYOND_THE_DATA = 0.5  # of their range
HUE_STEP = 0.381966  # the golden angle, which keeps neighbours apart


def fit_panels(problem: Problem, result: Result, times: Array | None = None) -> list[canvas.Panel]:
    """The data of each formula, their residuals, and a Q–Q plot. `times` are a trajectory's."""
    if not problem.observations or not problem.document.objective:
        return []
    if (fit := problem.fit) and not fit.curve:
        variables = {name: np.ravel(value) for name, value in result.variables.items()}
        weighted = drawable(evaluate([fit.weighted], variables)[fit.weighted])
        return [partial(_draw_residuals, view=residual_view(fit, weighted), of="")]
    views = list(fit_views(problem, result, times))
    names = [f": {view.observed.name}" if len(views) > 1 else "" for view in views]
    panels: list[canvas.Panel] = [
        partial(draw, view=view, of=name)
        for draw in (draw_data, _draw_residuals)
        for view, name in zip(views, names, strict=True)
    ]
    panels[:0] = [partial(_draw_nyquist, view=each) for each in nyquist_views(problem, views)]
    return [*panels, partial(draw_quantiles, views=views)] if views else []


def draw_data(axes: Axes, view: FitView, of: str) -> None:
    if view.law:
        draw_sample(axes, view, of)
        return
    dots, has_curves = _scatter(axes, view, view.observed), False
    key: canvas.Key = {}
    if view.grouped_by and view.groups <= MOST_NAMED:
        key |= {series.name: each for series, each in zip(view.series, dots, strict=True)}
    elif dots and not view.grouped_by:
        key[("data" if view.sigma is None else "data ± sigma") + _thinned(view)] = dots[0]
    if view.is_censored is not None and view.is_censored.any():
        least = view.x.values[view.is_censored], view.observed.values[view.is_censored]
        (key["censored: at least"],) = axes.plot(*least, marker=6, ls="", color=canvas.BLACK, ms=6)
    for place, series in enumerate(view.series):
        if view.sigma is not None:
            x, y, sigma = (
                each[series.shown] for each in (view.x.values, view.observed.values, view.sigma)
            )
            axes.vlines(x, y - sigma, y + sigma, color=_colour(view, place), linewidth=0.8)
        if series.curve:
            has_curves = True
            key |= _draw_curve(axes, view, place)
    x = view.x.values[np.concatenate([np.empty(0, int), *(each.shown for each in view.series)])]
    if not has_curves and len(finite := x[np.isfinite(x)]):
        ends, colour = [finite.min(), finite.max()], _guide_colour(view)
        (key["observed = fitted"],) = axes.plot(ends, ends, color=colour, zorder=1.9)
    follow_the_data(axes, view.observed.values, view.sigma)
    title = ("Data and fit" if has_curves else "Observed against fitted") + of
    canvas.describe(axes, title + _grouping(view), view.x.name, view.observed.name)
    if MOST_INSIDE < view.groups <= MOST_NAMED:
        beside = {"loc": "center left", "bbox_to_anchor": (1, 0.5), "frameon": False}
        canvas.legend(axes, key, LONGEST_NAME, handlelength=1, labelspacing=0.3, **beside)
    else:
        canvas.legend(axes, key, LONGEST_NAME if view.grouped_by else canvas.LONGEST_TEXT)


def _draw_nyquist(axes: Axes, view: FitView) -> None:
    draw_data(axes, view, "")
    axes.set_title(canvas.plain("Nyquist plot" + _grouping(view), 56))
    axes.set_autoscale_on(True)
    axes.set_aspect("equal", adjustable="datalim")  # so that an arc is round


def follow_the_data(axes: Axes, observed: Array, sigma: Array | None = None) -> None:
    """Cut off a curve or a band that strays far from the data, as beside a pole."""
    if not len(finite := observed[np.isfinite(observed)]) or not np.ptp(finite):
        return
    room = BEYOND_THE_DATA * np.ptp(finite) + (0 if sigma is None else np.nan_to_num(sigma).max())
    low, high = axes.get_ylim()
    inner = max(low, finite.min() - room), min(high, finite.max() + room)
    if inner != (low, high):  # the margin that the far values gave is gone too
        axes.set_ylim(*inner)


def _draw_curve(axes: Axes, view: FitView, place: int) -> canvas.Key:
    curve, is_grouped = view.series[place].curve, bool(view.grouped_by)
    assert curve
    colour = _colour(view, place) if is_grouped else canvas.RED
    width = 1.8 if view.groups <= MOST_INSIDE else 1.2 if view.groups <= MOST_NAMED else 0.5
    (line,) = axes.plot(curve.x, curve.y, color=colour, linewidth=width)
    key: canvas.Key = {} if is_grouped else {"fit": line}
    if curve.half_width is not None:
        low, high = curve.y - curve.half_width, curve.y + curve.half_width
        shade, alpha = (colour, 0.18) if is_grouped else (canvas.ORANGE, 0.3)
        band = axes.fill_between(curve.x, low, high, color=shade, alpha=alpha, linewidth=0)
        name = f"{100 * view.level:g}% confidence band"
        key[name] = Patch(color=canvas.GREY, alpha=alpha, linewidth=0) if is_grouped else band
    return key


def _draw_residuals(axes: Axes, view: FitView, of: str) -> None:
    axes.axhline(0, color=_guide_colour(view), linewidth=1, zorder=3)
    _scatter(axes, view, view.residuals)
    if view.x.values.dtype.kind == "i":
        canvas.whole_ticks(axes.xaxis)
    if np.isnan(view.residuals.values).all():
        canvas.remark(axes, "undefined or too large")
    canvas.describe(axes, f"Residuals{of}{_thinned(view)}", view.x.name, view.residuals.name)


def _scatter(axes: Axes, view: FitView, y: Plotted) -> list[Line2D]:
    """Markers differ too, so that colour is not needed to tell a few groups apart."""
    crowded: dict[str, Any] = {"markersize": 2, "alpha": 0.5, "rasterized": True}
    style = crowded if _shown(view) > MOST_AS_VECTORS else {"markersize": 5}
    if view.x.is_logarithmic:
        axes.set_xscale("log")
    dots = []
    for place, (_, shown, _) in enumerate(view.series):
        marker = canvas.MARKERS[place % len(canvas.MARKERS) if view.groups <= MOST_NAMED else 0]
        across, up = view.x.values[shown], y.values[shown]
        dots += axes.plot(across, up, marker, color=_colour(view, place), mew=0, **style)
    return dots


def _colour(view: FitView, place: int) -> Any:
    return group_colour(view.groups, place)


def group_colour(groups: int, place: int) -> Any:
    if groups <= MOST_NAMED:
        return (*canvas.COLOURS, *canvas.MORE_COLOURS)[place]
    return matplotlib.colormaps["turbo"](place * HUE_STEP % 1)


def _guide_colour(view: FitView) -> str:
    """Red would pass for a group."""
    return canvas.GREY if view.grouped_by else canvas.RED


def _grouping(view: FitView) -> str:
    if view.groups <= MOST_NAMED:
        return f", by {view.grouped_by}" if view.grouped_by else ""
    some = f"{len(view.series):,} of " if len(view.series) < view.groups else ""
    return f", by {view.grouped_by} ({some}{view.groups:,} groups)"


def _shown(view: FitView) -> int:
    return sum(len(series.shown) for series in view.series)


def _thinned(view: FitView) -> str:
    return f" ({_shown(view):,} of {view.rows:,})" if _shown(view) < view.rows else ""
