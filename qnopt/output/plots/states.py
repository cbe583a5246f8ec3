"""The states of differential equations over time, and the controls."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from qnopt.graph.blocks import Block
from qnopt.graph.implicit import variables_in
from qnopt.language.syntax import At, Name
from qnopt.output.plots import canvas
from qnopt.output.plots.fit_view import MOST_GROUPS
from qnopt.output.plots.fits import LONGEST_NAME, MOST_INSIDE, MOST_NAMED, group_colour
from qnopt.output.plots.thinning import LOG_AXIS_RATIO, drawable, evenly, outline, spans_decades
from qnopt.output.terminal.wording import titled, with_unit
from qnopt.problem.document import OF_TIME
from qnopt.problem.problem import Problem
from qnopt.runs.followups.trajectory import Trajectory, columns

MOST_APART = 4  # more scalar states, or controls, share a panel
LOG_TIME_RATIO = 1000  # of the last reading to the first
BEFORE_FIRST_READING = 0.1  # of its time: where a logarithmic axis begins
BELOW_LEAST_PEAK = 1e-3  # where a logarithmic axis of sizes ends


def state_panels(problem: Problem, trajectory: Trajectory) -> list[canvas.Panel]:
    odes, fitted = problem.reading.names.dynamics.odes, _drawn_with_data(problem)
    named = (replace(b, unit=problem.document.unit_of(b.name + OF_TIME)) for b in odes.blocks)
    states = [block for block in named if block.name not in fitted]
    controls = [
        block
        for block, node in columns(problem).items()
        if odes.time in (used := variables_in([node])) and odes.state not in used and used[1:]
    ]
    time = titled(problem, odes.time_name + OF_TIME)
    return [
        partial(_draw, trajectory=trajectory, blocks=blocks, noun=noun, time=time)
        for noun, among in (("Control", controls), ("State", states))
        for blocks in _by_panel(among)
    ]


def _drawn_with_data(problem: Problem) -> set[str]:
    """A state that is a fit's whole model already has a panel."""
    objective = problem.document.objective
    return {
        model.state.name.removesuffix(OF_TIME)
        for _, model in (objective.curves if objective else ())
        if isinstance(model, At) and isinstance(model.state, Name) and isinstance(model.time, Name)
    }


def _by_panel(blocks: list[Block]) -> list[list[Block]]:
    """Apart while they are few, since they need not share a unit."""
    scalars = [block for block in blocks if block.size == 1]
    if len(scalars) <= MOST_APART:
        return [[block] for block in blocks]
    return [scalars, *([block] for block in blocks if block.size > 1)]


def _draw(axes: Axes, trajectory: Trajectory, blocks: list[Block], noun: str, time: str) -> None:
    entries = [(block, k) for block in blocks for k in range(block.size)]
    drawn = [entries[k] for k in evenly(len(entries), MOST_GROUPS)]
    times, read = trajectory.times, trajectory.times_read[trajectory.times_read > 0]
    values = drawable(trajectory.values[:, [block.offset + k for block, k in drawn]])
    is_wide = len(times) and spans_decades(read) and read[-1] >= LOG_TIME_RATIO * read[0]
    if is_wide and times[0] >= 0 and times[-1] > read[0]:
        axes.set_xscale("log")
        kept = times >= BEFORE_FIRST_READING * read[0]
        times, values = times[kept], values[kept]
    key: canvas.Key = {}
    width = 1.8 if len(drawn) <= MOST_INSIDE else 1.2 if len(drawn) <= MOST_NAMED else 0.5
    for place, (block, k) in enumerate(drawn):
        shown, colour = outline(values[:, place]), group_colour(len(drawn), place)
        dashes = canvas.DASHES[place] if len(drawn) <= MOST_INSIDE else "-"
        (key[block.label(k)],) = axes.plot(
            times[shown], values[shown, place], color=colour, linewidth=width, linestyle=dashes
        )
    peaks = np.nan_to_num(values).max(axis=0, initial=0)
    is_positive = peaks.min() > 0 and not (values < -BELOW_LEAST_PEAK * peaks).any()
    if is_positive and len(drawn) <= MOST_NAMED and peaks.max() > LOG_AXIS_RATIO * peaks.min():
        axes.set_yscale("log")
        axes.set_ylim(max(BELOW_LEAST_PEAK * peaks.min(), np.nanmin(values)) / 2, 2 * peaks.max())
    if len(times) < 2:
        canvas.remark(axes, "no solution beyond the start")
    name = blocks[0].name if len(blocks) == 1 else ""
    title = f"{noun} {name}" if name else f"{noun}s"
    if len(entries) > MOST_NAMED:
        some = f"{len(drawn):,} of " if len(drawn) < len(entries) else ""
        title += f" ({some}{len(entries):,} entries)"
    canvas.describe(axes, title, time, with_unit(name, blocks[0].unit) if name else "value")
    if MOST_INSIDE < len(drawn) <= MOST_NAMED:
        beside = {"loc": "center left", "bbox_to_anchor": (1, 0.5), "frameon": False}
        canvas.legend(axes, key, LONGEST_NAME, handlelength=1, labelspacing=0.3, **beside)
    elif 1 < len(drawn) <= MOST_INSIDE:
        canvas.legend(axes, key, LONGEST_NAME)
