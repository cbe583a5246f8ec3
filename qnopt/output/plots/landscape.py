"""The objective over its one or two free variables, with the constraints and the paths."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from qnopt.arrays import Array
from qnopt.graph.blocks import label
from qnopt.output.plots import canvas
from qnopt.output.plots.surface import Surface, free_positions, surface, window
from qnopt.output.plots.thinning import MOST_ON_LINE, drawable, evenly
from qnopt.output.terminal.wording import objective_name, objective_title, titled
from qnopt.problem.problem import Problem
from qnopt.runs.result import Optimum, Result, point_of
from qnopt.status import Status

BANDS = 14
MOST_NAMED_CONSTRAINTS = 4
MOST_VERTICES = 20_000  # contours with more go into SVG and PDF as an image
BEYOND_BOUND = 0.03  # of an axis: the empty strip that keeps a bound's line off the frame
_CONSTRAINT_COLOURS = (canvas.BLACK, canvas.BLUE, canvas.GREEN, canvas.PINK)
_INFEASIBLE: dict[str, Any] = {"facecolor": "#ffffff99", "edgecolor": canvas.GREY, "hatch": "///"}
_BOUND: dict[str, Any] = {"color": canvas.GREY, "linewidth": 2, "linestyle": (0, (4, 1.5))}
_PATH: dict[str, Any] = {"color": canvas.RED, "marker": "o", "markersize": 3.5}
_START: dict[str, Any] = {"marker": "o", "markersize": 7, "markerfacecolor": "white"}
_END: dict[str, Any] = {"marker": "X", "markersize": 9, "markerfacecolor": "white"}
_OPTIMUM: dict[str, Any] = {"marker": "*", "markersize": 14, "markerfacecolor": "#F0E442"}
_OTHER: dict[str, Any] = {"marker": "D", "markersize": 6, "markerfacecolor": canvas.PINK}


def draw_landscape(axes: Axes, problem: Problem, result: Result) -> None:
    path = _path(problem, result)
    end = _free_part(problem, result)[None]
    optima = (result.optima or [])[1 if result.status == Status.OPTIMAL else 0 :]
    others = np.reshape([_free_part(problem, each) for each in optima], (-1, end.size))
    key = _draw_ground(axes, problem, np.vstack([path, end, others]))
    if end.size == 1:  # the second coordinate is then the objective
        heights = [step.objective for step in result.history][: len(path)] or [np.nan]
        path = np.column_stack([path, heights])
        end = np.column_stack([end, [result.objective]])
        others = np.column_stack([others, [each.objective for each in optima]])
    key["path"] = _draw_path(axes, path, _PATH)
    uphill = [row for row, step in enumerate(result.history[: len(path)]) if step.uphill]
    key |= canvas.mark_uphill(axes, drawable(path[uphill]))
    key["start"] = _mark(axes, path[:1], _START)
    if result.status == Status.OPTIMAL:
        key["optimum"] = _mark(axes, end, _OPTIMUM)
    else:
        key["end, not optimal"] = _mark(axes, end, _END)
    if len(others):
        key["other optima"] = _mark(axes, others, _OTHER)
    canvas.legend_below(axes, key)


def draw_paths(axes: Axes, problem: Problem, runs: Mapping[str, Result]) -> canvas.Key:
    """For two free variables. A run that diverged must not shrink the others to a dot."""
    paths = [_path(problem, run) for run in runs.values()]
    ends = np.array([_free_part(problem, run) for run in runs.values()])
    solved = np.array([run.status == Status.OPTIMAL for run in runs.values()])
    framed = [path for path, is_solved in zip(paths, solved, strict=True) if is_solved] or paths
    key = _draw_ground(axes, problem, np.vstack(framed))
    for place, path in enumerate(paths):
        _draw_path(axes, path, canvas.line_style(place, len(path), canvas.FEW_MARKERS))
    key["start"] = _mark(axes, np.array([path[0] for path in paths]), _START)
    if solved.any():
        key["optimum"] = _mark(axes, ends[solved], _OPTIMUM)
    return key


def _free_part(problem: Problem, found: Result | Optimum) -> Array:
    return point_of(found)[free_positions(problem)]


def _path(problem: Problem, result: Result) -> Array:
    """Only the start where the history holds no points."""
    free = free_positions(problem)
    points = [step.x[free] for step in result.history if step.x is not None]
    return np.array(points or [problem.start[free]])


def _draw_path(axes: Axes, path: Array, style: dict[str, Any]) -> Line2D:
    first = np.arange(min(len(path), MOST_ON_LINE // 3))  # the early steps are the long ones
    shown = np.union1d(first, evenly(len(path), MOST_ON_LINE))
    return axes.plot(*drawable(path[shown]).T, **style, linewidth=1.3, zorder=3)[0]


def _mark(axes: Axes, points: Array, style: dict[str, Any]) -> Line2D:
    edge: dict[str, Any] = {"markeredgecolor": canvas.BLACK, "markeredgewidth": 0.8}
    return axes.plot(*drawable(points).T, linestyle="", zorder=4, **edge, **style)[0]


def _draw_ground(axes: Axes, problem: Problem, points: Array) -> canvas.Key:
    box = window(problem, points)
    grid = surface(problem, box)
    if np.isnan(grid.objective).all():
        canvas.remark(axes, "the objective is undefined or too large here")
    names = [titled(problem, label(problem.variables, int(k))) for k in free_positions(problem)]
    if len(box) == 1:
        key = _draw_section(axes, problem, grid)
        canvas.describe(axes, "Objective and path", names[0], objective_title(problem))
    else:
        _draw_contours(axes, problem, grid)
        key = _draw_boundaries(axes, problem, grid) | _hatch_infeasible(axes, grid)
        canvas.describe(axes, "Contours and path", *names)
        axes.grid(False)
    return key | _frame(axes, problem, box)


def _draw_section(axes: Axes, problem: Problem, grid: Surface) -> canvas.Key:
    (x,) = grid.ticks
    key: canvas.Key = {objective_name(problem): axes.plot(x, grid.objective, color=canvas.BLUE)[0]}
    if (grid.excess > 0).any():
        full_height = axes.get_xaxis_transform()
        key["infeasible"] = axes.fill_between(
            x, 0, 1, where=list(grid.excess > 0), transform=full_height, linewidth=0, **_INFEASIBLE
        )
    return key


def _draw_contours(axes: Axes, problem: Problem, grid: Surface) -> None:
    """Levels are quantiles, closer together near the best: even steps would hide a valley."""
    finite = grid.objective[np.isfinite(grid.objective)]
    if not len(finite) or finite.min() == finite.max():
        return
    shares = np.linspace(0, 1, BANDS + 1) ** 1.8
    levels = np.unique(np.quantile(finite, shares if problem.sign > 0 else 1 - shares))
    shades = np.linspace(0.5, 0.02, len(levels) - 1)[:: problem.sign]  # the darker, the better
    colours = ListedColormap(matplotlib.colormaps["Blues"](shades))
    norm = BoundaryNorm(levels, colours.N)
    bands = axes.contourf(*grid.ticks, grid.objective, levels, cmap=colours, norm=norm)
    lines = axes.contour(
        *grid.ticks, grid.objective, levels, colors="#5b7f9e", linewidths=0.35, linestyles="-"
    )
    for layer in (bands, lines):  # a rough objective would make megabytes of outlines
        vertices = sum(len(np.asarray(path.vertices)) for path in layer.get_paths())
        layer.set_rasterized(vertices > MOST_VERTICES)
    digits = next(
        (n for n in range(3, 17) if len({f"{v:.{n}g}" for v in levels}) == len(levels)), 17
    )
    canvas.colour_bar(axes, bands, objective_title(problem), format=f"%.{digits}g")


def _draw_boundaries(axes: Axes, problem: Problem, grid: Surface) -> canvas.Key:
    constraints = problem.constraints
    names: list[str] = []
    key: canvas.Key = {}
    for row, body in enumerate(grid.rows):
        bounds = {constraints.rows.lower[row], constraints.rows.upper[row]}
        in_view = sorted(bound for bound in bounds if (body < bound).any() and (body > bound).any())
        if not in_view:
            continue
        entry = constraints.entry_of_row[row]
        name = next(block.name for block in constraints.blocks if entry < block.stretch.stop)
        names += [] if name in names else [name]
        if (place := names.index(name)) < MOST_NAMED_CONSTRAINTS:
            name = f"constraint {name}"
            colour, dashes = _CONSTRAINT_COLOURS[place], canvas.DASHES[place]
        else:
            name, colour, dashes = "other constraints", canvas.GREY, "-"
        axes.contour(*grid.ticks, body, in_view, colors=colour, linestyles=dashes, linewidths=1.6)
        key[name] = Line2D([], [], color=colour, linestyle=dashes)
    return key


def _hatch_infeasible(axes: Axes, grid: Surface) -> canvas.Key:
    if not (grid.excess > 0).any():
        return {}
    levels = [0, 2 * np.nanmax(grid.excess)]
    veil, hatch = _INFEASIBLE["facecolor"], _INFEASIBLE["hatch"]
    region = axes.contourf(*grid.ticks, grid.excess, levels, colors=[veil], hatches=[hatch])
    region.set(edgecolor=canvas.GREY, linewidth=0)
    return {"infeasible": Patch(linewidth=0, **_INFEASIBLE)}


def _frame(axes: Axes, problem: Problem, box: Array) -> canvas.Key:
    """Sets the axes' ranges. A bound at an end gets a line, and an empty strip beyond it."""
    key: canvas.Key = {}
    sides = (("xlim", axes.axvline), ("ylim", axes.axhline))
    for (setting, rule), position, ends in zip(sides, free_positions(problem), box, strict=False):
        is_bound = ends == (problem.lower[position], problem.upper[position])
        for bound in ends[is_bound]:
            key["bound"] = rule(bound, **_BOUND)
        strips = np.where(is_bound, (-BEYOND_BOUND, BEYOND_BOUND), 0) * np.ptp(ends)
        axes.set(**{setting: ends + strips})
    return key
