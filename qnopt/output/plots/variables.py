"""Array variables along their index."""

from __future__ import annotations

from functools import partial

import numpy as np
from matplotlib.axes import Axes

from qnopt.arrays import Array
from qnopt.graph.axes import Axis, first_index
from qnopt.graph.blocks import Block
from qnopt.language.labels import Labels
from qnopt.output.plots import canvas
from qnopt.output.plots.thinning import drawable, evenly, outline
from qnopt.output.terminal.wording import with_unit
from qnopt.problem.problem import Problem
from qnopt.runs.result import Result

MOST_PIXELS = 400  # along a side of a matrix
MOST_UNJOINED = 12  # so few entries are more likely separate things than samples of a curve


def variable_panels(problem: Problem, result: Result) -> list[canvas.Panel]:
    """One for each array, since they need not share a unit."""
    panels: list[canvas.Panel] = []
    for block in problem.variables:
        if block.size > 1:
            values = drawable(result.variables[block.name])
            if len(block.shape) == 2 and min(block.shape) > 1:
                panels.append(partial(_draw_matrix, block=block, values=values))
            else:
                panels.append(
                    partial(_draw_vector, problem=problem, block=block, values=values.ravel())
                )
    return panels


def index_of(block: Block) -> tuple[str, int]:
    """The name of the axis along the block's entries, and its first value."""
    if (axis := axis_of(block)) is None:
        return "entry, row by row", 1
    return _kind(axis), first_index(axis)


def axis_of(block: Block) -> Axis | None:
    """The one along which its entries lie, if there is just one."""
    if len(block.shape) == 1:
        return block.axes[0]
    long = [axis for axis, length in zip(block.axes, block.shape, strict=True) if length > 1]
    return long[0] if len(long) == 1 and isinstance(long[0], Labels) else None


def _kind(axis: Axis) -> str:
    return "label" if isinstance(axis, Labels) else "index"


def _draw_vector(axes: Axes, problem: Problem, block: Block, values: Array) -> None:
    (across, first), shown = index_of(block), outline(values)
    style = (
        "o" if block.size <= MOST_UNJOINED else "o-" if block.size <= canvas.MOST_MARKERS else "-"
    )
    if isinstance(axis_of(block), Labels):  # nothing lies between two labels
        style = "o"
    size = 7 if block.size <= MOST_UNJOINED else 4
    (line,) = axes.plot(first + shown, values[shown], style, color=canvas.BLUE, ms=size, zorder=3)
    key: canvas.Key = {block.name: line}
    sides = (("lower bound", problem.lower, "--"), ("upper bound", problem.upper, ":"))
    for name, bounds, dashes in sides:
        bound = drawable(bounds[block.stretch])
        if _is_near(bound, values):
            shown = outline(bound)
            (key[name],) = axes.plot(first + shown, bound[shown], dashes, color=canvas.RED)
    canvas.index_ticks(axes.xaxis, axis_of(block))
    if problem.discrete and problem.discrete.mask[block.stretch].all() and (values % 1 == 0).all():
        canvas.whole_ticks(axes.yaxis)
    canvas.describe(axes, f"Variable {block.name}", across, with_unit(block.name, block.unit))
    canvas.legend(axes, key if len(key) > 1 else {})


def _is_near(bound: Array, values: Array) -> bool:
    """A far bound would flatten the values."""
    finite = values[np.isfinite(values)]
    if not len(finite):
        return False
    reach = np.ptp(finite) / 2 or np.abs(finite).max()
    return bool((np.abs(bound - values) <= reach).any())


def _draw_matrix(axes: Axes, block: Block, values: Array) -> None:
    (rows, columns), (top, left) = block.shape, map(first_index, block.axes)
    pixels = values[np.ix_(evenly(rows, MOST_PIXELS), evenly(columns, MOST_PIXELS))]
    extent = (left - 0.5, left + columns - 0.5, top + rows - 0.5, top - 0.5)
    image = axes.imshow(pixels, cmap="viridis", extent=extent, aspect="auto", interpolation="none")
    canvas.colour_bar(axes, image, with_unit(block.name, block.unit))
    axes.grid(False)
    down, across = block.axes
    canvas.index_ticks(axes.xaxis, across)
    canvas.index_ticks(axes.yaxis, down)
    title = f"Variable {block.name}"
    canvas.describe(axes, title, f"second {_kind(across)}", f"first {_kind(down)}")
