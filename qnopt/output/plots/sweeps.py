"""The optimum against a parameter."""

from __future__ import annotations

from functools import partial

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize

from qnopt.arrays import Array
from qnopt.graph.blocks import Block
from qnopt.output.plots import canvas
from qnopt.output.plots.thinning import drawable, evenly, outline, spans_decades
from qnopt.output.plots.variables import axis_of, index_of
from qnopt.output.terminal.wording import objective_name, objective_title, with_unit
from qnopt.problem.problem import Problem
from qnopt.runs.result import Value
from qnopt.runs.studies.sweep import Sweep
from qnopt.status import Status

MOST_LINES = 8  # a longer array is drawn along its index instead, a line for each run
MOST_RUNS_ALONG_INDEX = 12
MOST_MARKS = 200


def sweep_panels(problem: Problem, sweep: Sweep) -> list[canvas.Panel]:
    name, up = objective_name(problem), objective_title(problem)
    objectives = {name: np.array([run.objective for run in sweep.runs])}
    panels: list[canvas.Panel] = [
        partial(_draw_against, sweep=sweep, title=f"Optimal {name}", name=up, series=objectives)
    ]
    for block in problem.variables:
        if block.name != sweep.name:
            values = [run.variables[block.name] for run in sweep.runs]
            panels.append(_panel(sweep, block, f"Variable {block.name}", values))
    for block in problem.report:
        values = [run.report[block.name] for run in sweep.runs]
        panels.append(_panel(sweep, block, f"Report {block.name}", values))
    return panels


def _panel(sweep: Sweep, block: Block, title: str, values: list[Value]) -> canvas.Panel:
    """The parameter may be the array's length."""
    if block.size > MOST_LINES or any(np.shape(each) != block.shape for each in values):
        return partial(_draw_along_index, sweep=sweep, title=title, block=block, values=values)
    table = np.array(values).reshape(len(values), block.size)
    series = {block.label(entry): table[:, entry] for entry in range(block.size)}
    name = with_unit(block.name, block.unit)
    return partial(_draw_against, sweep=sweep, title=title, name=name, series=series)


def _draw_against(
    axes: Axes, sweep: Sweep, title: str, name: str, series: dict[str, Array]
) -> None:
    order = np.argsort(sweep.values)
    x = drawable(sweep.values)[order]
    is_optimal = np.array([run.status == Status.OPTIMAL for run in sweep.runs], bool)
    key: canvas.Key = {}
    for place, (entry, values) in enumerate(series.items()):
        y = drawable(np.where(is_optimal, values, np.nan))[order]
        shown = outline(y)
        (key[entry],) = axes.plot(x[shown], y[shown], **canvas.line_style(place, len(shown)))
    if _is_logarithmic(sweep):
        axes.set_xscale("log")
    if not is_optimal.any():
        canvas.remark(axes, "no run was optimal")
        axes.set_yticks([])
    key |= _mark_failures(axes, sweep)
    canvas.describe(axes, title, with_unit(sweep.name, sweep.unit), name)
    if len(key) > 4:
        canvas.legend(axes, key, loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    elif len(key) > 1:
        canvas.legend(axes, key)


def _is_logarithmic(sweep: Sweep) -> bool:
    return spans_decades(drawable([*sweep.values, *(value for value, _ in sweep.refused)]))


def _mark_failures(axes: Axes, sweep: Sweep) -> canvas.Key:
    """On the axis, since where such a run ended says nothing, and may be off any scale."""
    failures = {"refused": [value for value, _ in sweep.refused]} if sweep.refused else {}
    for value, run in zip(sweep.values, sweep.runs, strict=True):
        if run.status != Status.OPTIMAL:
            failures.setdefault(run.status.replace("_", " "), []).append(value)
    key: canvas.Key = {}
    for place, (status, values) in enumerate(failures.items()):
        x = drawable(values)[evenly(len(values), MOST_MARKS)]
        (key[f"run: {status}"],) = axes.plot(
            x,
            np.zeros(len(x)),
            "x+1234|_"[place % 8],
            color=canvas.BLACK,
            markersize=7,
            markeredgewidth=1.5,
            clip_on=False,
            transform=axes.get_xaxis_transform(),
        )
    return key


def _draw_along_index(
    axes: Axes, sweep: Sweep, title: str, block: Block, values: list[Value]
) -> None:
    across, first = index_of(block)
    canvas.describe(axes, title, across, with_unit(block.name, block.unit))
    parameter = drawable(sweep.values)
    solved = [
        k
        for k in np.argsort(parameter)
        if sweep.runs[k].status == Status.OPTIMAL and np.isfinite(parameter[k])
    ]
    if not solved:
        canvas.remark(axes, "no run was optimal")
        return
    scale = LogNorm if _is_logarithmic(sweep) else Normalize
    norm = scale(parameter[solved[0]], parameter[solved[-1]])
    colours = ScalarMappable(norm, matplotlib.colormaps["viridis"])
    canvas.colour_bar(axes, colours, with_unit(sweep.name, sweep.unit))
    for run in np.take(solved, evenly(len(solved), MOST_RUNS_ALONG_INDEX)):
        y = drawable(values[run]).ravel()
        shown = outline(y)
        axes.plot(first + shown, y[shown], color=colours.to_rgba(parameter[run]), linewidth=1.2)
    is_steady = all(np.shape(each) == block.shape for each in values)
    canvas.index_ticks(axes.xaxis, axis_of(block) if is_steady else None)
