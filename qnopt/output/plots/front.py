"""A Pareto front: a panel for each pair of objectives, and the variables along it."""

from __future__ import annotations

from functools import partial
from itertools import combinations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qnopt.arrays import Array
from qnopt.graph.blocks import Block
from qnopt.output.plots import canvas
from qnopt.output.plots.thinning import drawable
from qnopt.output.terminal.wording import counted, with_unit
from qnopt.problem.problem import Problem
from qnopt.runs.result import Result
from qnopt.runs.studies.pareto import Front
from qnopt.status import Status

MOST_PANELS, MOST_LINES, LONGEST_NAME = 6, 8, 26
AIMS = {1: ", to minimise", -1: ", to maximise"}


@canvas.styled()
def of_front(problem: Problem, front: Front) -> Figure:
    runs = [run for run in front.runs if run.status == Status.OPTIMAL]
    found = [run.objectives for run in runs if run.objectives is not None]
    values = drawable(found).reshape(len(runs), len(front.objectives))
    names = [
        with_unit(goal.text[:LONGEST_NAME], unit) + AIMS[goal.sense]
        for goal, unit in zip(problem.goals, front.units, strict=True)
    ]
    panels: list[canvas.Panel] = [
        partial(_draw_pair, values=values, names=names, pair=pair)
        for pair in combinations(range(len(names)), 2)
    ]
    if len(names) == 2:
        small = (each for each in problem.variables if each.size <= MOST_LINES)
        panels += [
            partial(_draw_variable, runs=runs, x=values[:, 0], across=names[0], block=each)
            for each in small
        ]
    title = f"{canvas.plain(problem.name, 70)}\nPareto front of {counted(len(runs), 'point')}"
    return canvas.figure_of(title, panels[:MOST_PANELS])


def _draw_pair(axes: Axes, values: Array, names: list[str], pair: tuple[int, int]) -> None:
    """Dots alone, since a line would bridge the gaps of a broken front."""
    x, y = values[:, pair].T
    if len(names) == 3 and len(values):
        (third,) = {0, 1, 2} - set(pair)
        canvas.colour_bar(
            axes, axes.scatter(x, y, c=values[:, third]), names[third].rpartition(",")[0]
        )
    else:
        axes.plot(x, y, "o", color=canvas.BLUE, markersize=6)
    if not len(values):
        canvas.remark(axes, "no point was found")
    canvas.describe(axes, "Trade-off", names[pair[0]], names[pair[1]])


def _draw_variable(axes: Axes, runs: list[Result], x: Array, across: str, block: Block) -> None:
    table = drawable([np.ravel(run.variables[block.name]) for run in runs]).reshape(
        len(runs), block.size
    )
    key: canvas.Key = {}
    for entry in range(block.size):
        style = canvas.line_style(entry, len(x))
        style.update(linestyle="", markevery=None)
        (key[block.label(entry)],) = axes.plot(x, table[:, entry], **style)
    canvas.describe(axes, f"Variable {block.name}", across, with_unit(block.name, block.unit))
    canvas.legend(axes, key if block.size > 1 else {})
