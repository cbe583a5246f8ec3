"""A page of small plots for a fit by groups, and rival models side by side."""

from __future__ import annotations

import math
from contextlib import suppress
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qnopt.arrays import Array
from qnopt.errors import ProblemError
from qnopt.output.plots import canvas
from qnopt.output.plots.fit_view import FitView, fit_views
from qnopt.output.plots.fits import draw_data, follow_the_data
from qnopt.output.plots.nyquist import nyquist_views
from qnopt.output.plots.samples import line_of_sample
from qnopt.output.plots.thinning import evenly
from qnopt.output.terminal.wording import counted
from qnopt.problem.groups import RowGroups
from qnopt.problem.problem import Problem
from qnopt.runs.result import Result
from qnopt.runs.studies.groups import GroupedFit
from qnopt.runs.studies.rank import Ranking
from qnopt.status import Status

MOST_SMALL_PLOTS, SMALL_INCHES = 96, (2.1, 1.6)  # a plate of wells
MOST_RIVALS = 9


@canvas.styled()
def of_groups(problem: Problem, fit: GroupedFit) -> Figure:
    """Of too many groups, those that are not optimal are drawn first."""
    groups, count = RowGroups(problem), len(fit.runs)
    failed = [k for k, run in enumerate(fit.runs) if run.status != Status.OPTIMAL]
    others = np.setdiff1d(np.arange(count), some := failed[: MOST_SMALL_PLOTS // 2])
    shown = sorted([*some, *others[evenly(len(others), MOST_SMALL_PLOTS - len(some))].tolist()])
    columns = min(math.ceil(math.sqrt(1.5 * len(shown))), len(shown))
    rows = math.ceil(len(shown) / columns)
    size = max(columns * SMALL_INCHES[0], 7.0), max(rows * SMALL_INCHES[1], 2.5) + 0.9
    figure = canvas.NotebookFigure(figsize=size, layout="constrained")
    views = [_view_of(groups, k, fit.runs[k]) for k in shown]
    for place, (k, view) in enumerate(zip(shown, views, strict=True), 1):
        _draw_small(figure.add_subplot(rows, columns, place), str(fit.labels[k]), fit.runs[k], view)
    outcome = f"{count - len(failed):,} of {counted(count, 'group')} by {fit.name} optimal"
    outcome += f" ({len(shown)} drawn)" * (len(shown) < count)
    figure.suptitle(f"{canvas.plain(problem.name, 70)}\n{canvas.plain(outcome, 90)}", fontsize=12)
    if view := next(filter(None, views), None):
        figure.supxlabel(canvas.plain(view.observed.name if view.law else view.x.name), size=10)
        figure.supylabel(canvas.plain("" if view.law else view.observed.name), size=10)
    return figure


def _view_of(groups: RowGroups, group: int, run: Result) -> FitView | None:
    with suppress(ProblemError):
        own = groups.problem_of(group)
        if own.observations and own.observations.curve and math.isfinite(run.objective):
            return next(iter(_main_views(own, run)), None)
    return None


def _main_views(problem: Problem, run: Result) -> list[FitView]:
    views = list(fit_views(problem, run))
    return nyquist_views(problem, views) or views


def _draw_small(axes: Axes, label: str, run: Result, view: FitView | None) -> None:
    if view:
        draw_data(axes, view, "")
        axes.set(xlabel="", ylabel="")
        axes.minorticks_off()
        if legend := axes.get_legend():
            legend.remove()
    else:
        canvas.remark(axes, "nothing to draw")
        axes.set(xticks=[], yticks=[])
    is_optimal = run.status == Status.OPTIMAL
    title = canvas.plain(label, 14) + f" ({run.status.replace('_', ' ')})" * (not is_optimal)
    axes.set_title(title, size=9, color=canvas.BLACK if is_optimal else canvas.RED)
    axes.tick_params(labelsize=7)
    for axis in (axes.xaxis, axes.yaxis):
        axis.get_offset_text().set_fontsize(7)


@canvas.styled()
def of_ranking(problems: list[Problem], ranking: Ranking) -> Figure:
    pairs = list(zip(ranking.order, ranking.runs, strict=True))[:MOST_RIVALS]
    views = [_main_views(problems[k], run)[0] for k, run in pairs]
    names = [f"{k}. {each.problem}" for k, each in enumerate(ranking.ranking[:MOST_RIVALS], 1)]
    key: canvas.Key = {}
    panels: list[canvas.Panel] = [
        lambda axes: key.update(_draw_rivals(axes, views, names)),
        partial(_draw_weights, ranking=ranking),
    ]
    figure = canvas.figure_of(f"{counted(len(problems), 'model')} ranked by AIC", panels)
    canvas.legend(figure, key, 60, loc="outside lower center", ncols=2, frameon=False)
    return figure


def _draw_rivals(axes: Axes, views: list[FitView], names: list[str]) -> canvas.Key:
    """Draw the best model's plot, and on it each rival that is a curve over the same axis."""
    best, key = views[0], canvas.Key()
    draw_data(axes, best, "")
    if not (own := _line_of(best, best)):
        return key
    axes.lines[-1].remove()
    for each in filter(None, [axes.get_legend(), *axes.collections[best.sigma is not None :]]):
        each.remove()
    for place, (view, name) in enumerate(zip(views, names, strict=True)):
        if line := _line_of(view, best) if place else own:
            colour, dashes = canvas.COLOURS[(place + 1) % MOST_RIVALS], canvas.DASHES[place % 4]
            (key[name],) = axes.plot(*line, color=colour, linestyle=dashes)
    if not best.law:
        follow_the_data(axes, best.observed.values, best.sigma)
    return key


def _line_of(view: FitView, on: FitView) -> tuple[Array, Array] | None:
    if view.law and on.law:
        return line_of_sample(view)
    is_alike = not (view.law or on.law) and view.x.name == on.x.name and len(view.series) == 1
    return curve[:2] if is_alike and (curve := view.series[0].curve) else None


def _draw_weights(axes: Axes, ranking: Ranking) -> None:
    weights = np.nan_to_num([each.weight for each in ranking.ranking[:MOST_RIVALS]])
    places = np.arange(1, len(weights) + 1)
    colours = [canvas.COLOURS[k % len(canvas.COLOURS)] for k in places]
    axes.bar_label(axes.bar(places, weights, color=colours), fmt="%.3f")
    axes.set(xticks=places, ylim=(0, 1.08))
    canvas.describe(axes, "Akaike weights", "model", "weight")
