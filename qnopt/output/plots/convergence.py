"""How runs closed in on their answers, and at what cost."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import ScalarFormatter

from qnopt.arrays import Array
from qnopt.output.plots import canvas
from qnopt.output.plots.thinning import LARGEST, drawable, outline
from qnopt.output.terminal.wording import duration
from qnopt.runs.result import Result

LOG_ITERATIONS_FROM = 10  # the longest run over the shortest
LEAST_SPREAD = 1e-4  # relative: objectives that differ by less are drawn as equal


def draw_convergence(axes: Axes, result: Result) -> None:
    stationarity, violation = _residuals(result)
    gap = np.abs(drawable([step.objective - result.objective for step in result.history]))
    series = {
        "stationarity": stationarity,
        "constraint violation": violation,
        "|objective − final|": np.where(gap > 0, gap, np.nan),  # the last gap is 0 by definition
    }
    key = _log_lines(axes, series, always=1)
    first = stationarity if (stationarity > 0).any() else violation
    key |= canvas.mark_uphill(axes, _uphill_points(result, first))
    canvas.describe(axes, "Convergence", "iteration", "size, in the problem's units")
    canvas.legend(axes, key)


def draw_search(axes: Axes, result: Result, name: str) -> None:
    """A search over whole values has no stationarity, but better and better points."""
    assert result.search
    canvas.describe(axes, "Search", "better points, in the order found", name)
    if not result.history or result.history[0].feasibility != 0:
        canvas.remark(axes, "no whole point was found")
        axes.set(xticks=[], yticks=[])
        return
    objectives = drawable([step.objective for step in result.history])
    shown, style = outline(objectives), canvas.line_style(0, len(objectives))
    (line,) = axes.plot(1 + shown, objectives[shown], drawstyle="steps-post", **style)
    key: canvas.Key = {"best so far": line}
    if np.isfinite(bound := drawable([result.search.bound])[0]):
        kind = "proved bound" if result.search.rigorous else "estimated bound"
        key[kind] = axes.axhline(bound, color=canvas.RED, linestyle="--", zorder=1)
        if np.ptp([*objectives, bound]) <= LEAST_SPREAD * abs(bound):  # or a closed gap looks wide
            margin = abs(bound) / 20 or 1.0
            axes.set_ylim(bound - margin, bound + margin)
    axes.set_xlim(0.5, len(objectives) + 0.5)
    canvas.whole_ticks(axes.xaxis)
    canvas.legend(axes, key)


def draw_convergence_of_all(axes: Axes, runs: Mapping[str, Result]) -> canvas.Key:
    series = {name: np.maximum(*_residuals(run)) for name, run in runs.items()}
    key = _log_lines(axes, series, always=len(series))
    uphill = [_uphill_points(run, series[name]) for name, run in runs.items()]
    key |= canvas.mark_uphill(axes, np.vstack([np.empty((0, 2)), *uphill]))
    lengths = [max(run.iterations, 3) for run in runs.values()]
    if lengths and max(lengths) >= LOG_ITERATIONS_FROM * min(lengths):
        axes.set_xscale("symlog", linthresh=1, linscale=0.3)
        axes.xaxis.set_major_formatter(ScalarFormatter())
        axes.set_xlim(-0.2, 1.3 * max(lengths))
    is_constrained = any(run.constraints for run in runs.values())
    measure = "max(stationarity, violation)" if is_constrained else "stationarity"
    canvas.describe(axes, "Convergence", "iteration", measure)
    return key


def draw_costs(axes: Axes, runs: Mapping[str, Result]) -> None:
    """Dots, not bars: a bar's length means nothing on a log axis."""
    counts = [max(run.evaluations.objective, 1) for run in runs.values()]
    for row, (count, run) in enumerate(zip(counts, runs.values(), strict=True)):
        axes.plot([count], [row], **canvas.line_style(row, 1), markersize=7)
        text = f"{count:,} in {duration(run.seconds.solve)}"
        axes.annotate(text, (count, row), (8, 0), textcoords="offset points", va="center", size=8.5)
    axes.set_yticks(range(len(runs)), [canvas.plain(name) for name in runs])
    axes.set_ylim(max(len(runs), 1) - 0.5, -0.5)
    axes.set_xscale("log")
    most = max(counts, default=1)
    axes.set_xlim(0.8, 4 * most**1.4 + 10)  # room for the last text
    canvas.describe(axes, "Cost", "evaluations of the objective", "method")


def _uphill_points(result: Result, heights: Array) -> Array:
    rows = [row for row, step in enumerate(result.history) if step.uphill and heights[row] > 0]
    return np.column_stack([rows, heights[rows]])


def _residuals(result: Result) -> tuple[Array, Array]:
    return (
        drawable([step.stationarity for step in result.history]),
        drawable([step.feasibility for step in result.history]),
    )


def _log_lines(axes: Axes, series: Mapping[str, Array], always: int) -> canvas.Key:
    """An exact zero has no logarithm, so it is drawn on a marked line at the bottom.

    After the first `always` series, one that is never above zero is left out.
    """
    least = min((each[each > 0].min() for each in series.values() if (each > 0).any()), default=1)
    floor, has_zeros = max(least / 30, 1 / LARGEST), False
    most_markers = canvas.MOST_MARKERS if len(series) <= 3 else canvas.FEW_MARKERS
    key: canvas.Key = {}
    for place, (name, values) in enumerate(series.items()):
        if place >= always and not (values > 0).any():
            continue
        shown = outline(values)
        style = canvas.line_style(place, len(shown), most_markers)
        (key[name],) = axes.plot(shown, np.maximum(values[shown], floor), **style)
        has_zeros |= bool((values == 0).any())
    if has_zeros:
        axes.axhline(floor, color=canvas.GREY, linewidth=0.6, zorder=1)
        on_floor = axes.get_yaxis_transform()
        axes.text(0.5, floor, "exactly 0", transform=on_floor, ha="center", va="bottom")
    if any(np.isfinite(series[name]).any() for name in key):
        axes.set_yscale("log")
    else:
        canvas.remark(axes, "undefined or too large")
        axes.set_yticks([])
    if max(map(len, series.values()), default=0) <= 1:
        axes.set_xlim(-0.1, 1.1)
    canvas.whole_ticks(axes.xaxis)
    return key
