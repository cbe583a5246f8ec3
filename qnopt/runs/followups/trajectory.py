"""The course of the differential equations at a result, for --trajectory and for plots."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from qnopt.arrays import Array, quietly
from qnopt.budget import STOPS, why_cut
from qnopt.dynamics.mesh_solution import MeshSolution
from qnopt.dynamics.odes import Conditions, Odes
from qnopt.dynamics.sliding import Mixture, modes_at
from qnopt.dynamics.trajectories import Trajectories
from qnopt.errors import Notice, Place, ProblemError
from qnopt.graph import make
from qnopt.graph.blocks import Block
from qnopt.graph.implicit import confirm, variables_in
from qnopt.graph.nodes import Node, evaluate, in_order
from qnopt.graph.replication import depending_on, replicated
from qnopt.problem.document import OF_TIME
from qnopt.problem.problem import Problem
from qnopt.runs.result import Result

EVEN_STEPS = 200
MOST_CELLS, FEWEST_ROWS = 2_000_000, 10  # for each kind of row but those at jumps
SAME_TIME = 1e-12  # of the largest time
EARLIEST = 1e-3  # of the time to the first reading
LEAST_JUMP = 1e-7  # of a column's largest value
SETTLED = 1e-6  # of a state's whole change: how far from its rest the trajectory ends
SHORT_OF_FAILURE = 0.99  # of the way to where the solution ends
NO_VARIABLES = np.empty(0)

Variables = dict[str, Array]


class Trajectory(NamedTuple):
    times: Array  # ascending; the time of a jump comes twice
    values: Array  # a row for each time, with the entries of `columns`
    times_read: Array
    warnings: list[Notice]


def require_odes(problem: Problem) -> None:
    if not problem.document.odes:
        cause = "a trajectory needs differential equations, and this problem has no 'odes'"
        hint = "--history saves the steps of the method; a recurrence can go under 'report'"
        raise ProblemError(cause, Place(problem.document.file), hint)


def with_trajectory(problem: Problem, result: Result) -> Result:
    """Return the result with its trajectory, or with a warning that says why it has none."""
    try:
        found = trajectory_of(problem, result)
    except (*STOPS, MemoryError) as error:
        return result.warned(Notice("trajectory_unfinished", f"no trajectory: {why_cut(error)}"))
    trajectory = {problem.reading.names.dynamics.odes.time_name: found.times} | {
        block.name: found.values[:, block.stretch].reshape(len(found.times), *block.shape)
        for block in columns(problem)
    }
    return replace(result.warned(*found.warnings), trajectory=trajectory)


def columns(problem: Problem) -> dict[Block, Node]:
    """Return the trajectory's columns: the states, and then the named formulas."""
    dynamics, found, offset = problem.reading.names.dynamics, {}, 0
    for name in dynamics.declared.own_names[1:]:
        tensor = dynamics.scope.names[name]
        own, unit = name.removesuffix(OF_TIME), problem.document.unit_of(name)
        found[Block(own, offset, tensor.shape, tensor.axes, unit=unit)] = tensor.node
        offset += tensor.node.size
    return found


@quietly
def trajectory_of(problem: Problem, result: Result) -> Trajectory:
    """Solve the equations at the result's variables, and tabulate them over time."""
    variables = {name: np.ravel(value) for name, value in result.variables.items()}
    odes = _with_values(problem.reading.names.dynamics.odes, variables)
    start, read = _values(odes.start.times, {})[0], _times_read(problem, variables)
    system, warnings = _solved(odes, start, read)
    read = read[np.isfinite(read)]
    formulas = make.join(list(columns(problem).values()))
    if not system.recent:
        return Trajectory(np.empty(0), np.empty((0, formulas.size)), read, warnings)
    mixture = Mixture(odes, _fixed(odes, variables, formulas))

    def rows(times: Array, clock: Array) -> Array:
        """Return the columns for the states at `times`, with the time itself set to `clock`."""
        if not len(times):
            return np.empty((0, formulas.size))
        states = make.constant(system.recent[-1].states_at(times))
        modes = make.constant(modes_at(system.recent[-1], clock, mixture.entries))
        return _values(mixture.at(make.constant(clock), states, modes), {}).reshape(len(times), -1)

    mesh, every_mark = system.recent[-1].collocation.mesh, system.recent[-1].mark_times
    marks = every_mark[mesh.marks.anchors[0] if mesh.marks.has_run_in else 0 :]
    start, marks = marks[0], np.maximum.accumulate(marks)
    if mesh.marks.has_run_out:
        end = read.max(initial=_time_of_rest(system.recent[-1], start))
        marks = np.append(marks[marks < end], end)
    margin, most = SAME_TIME * np.abs(marks).max(), max(MOST_CELLS // formulas.size, FEWEST_ROWS)
    times = _row_times(marks, read, np.unique(mesh.times(every_mark)), margin, most)
    values, breaks = rows(times, times), np.unique(marks[marks > start])
    # An input may take either side's value at the very time of its switch.
    before, after = (
        rows(np.nextafter(breaks, start), breaks - margin),
        rows(breaks, breaks + margin),
    )
    sizes = np.nan_to_num(np.abs(values), posinf=0).max(axis=0)
    is_jump = np.abs(after - before) > LEAST_JUMP * sizes
    at = times.searchsorted(breaks)
    before, after = (np.where(is_jump, side, values[at]) for side in (before, after))
    values[at], twice = after, is_jump.any(axis=1)
    times = np.insert(times, at[twice], breaks[twice])
    return Trajectory(times, np.insert(values, at[twice], before[twice], axis=0), read, warnings)


def _time_of_rest(solution: MeshSolution, start: float) -> float:
    """The solution was followed far beyond it, which would squeeze all change out of a plot."""
    times = np.unique(solution.collocation.mesh.times(solution.mark_times))
    times = times[times >= start]
    if len(times) < 2:
        return start
    states = solution.states_at(times)
    is_moving = (np.abs(states - states[-1]) > SETTLED * np.ptp(states, axis=0)).any(axis=1)
    return float(times[np.flatnonzero(is_moving)[-1] + 1] if is_moving.any() else times[-1])


def _values(node: Node, variables: Variables) -> Array:
    return evaluate([node], variables)[node]


def _times_read(problem: Problem, variables: Variables) -> Array:
    nodes = problem.reading.names.dynamics.times_read
    own = [node for node in nodes if all(each.name in variables for each in variables_in([node]))]
    times = np.concatenate([np.empty(0), *(_values(node, variables) for node in own)])
    return np.unique(times[~np.isnan(times)])


def _with_values(odes: Odes, variables: Variables) -> Odes:
    """Return the equations with constants in place of the variables.

    Then no time can move, and so further readings cost no further solve.
    """
    fixed = partial(_fixed, odes, variables)
    start, jumps, triggers = (
        Conditions(each.entries, fixed(each.times), fixed(each.values)) if len(each[0]) else each
        for each in (odes.start, odes.jumps, odes.triggers)
    )
    return replace(odes, rates=fixed(odes.rates), start=start, jumps=jumps, triggers=triggers)


def _fixed(odes: Odes, variables: Variables, output: Node) -> Node:
    nodes = in_order([output])
    moving = depending_on(nodes, odes.state) | depending_on(nodes, odes.time)
    steady = [node for node in nodes if node not in moving]
    known = evaluate(steady, variables)
    return replicated(output, 1, {node: make.constant(known[node]) for node in steady})


def _solved(odes: Odes, start: float, read: Array) -> tuple[Trajectories, list[Notice]]:
    """Solve the equations up to the last reading, or as far as the solution goes."""
    system, warnings = _read_at(odes, read[[0, -1]] if len(read) else np.array([start])), []
    if not system.recent:
        failure, breakdown = system.failure(NO_VARIABLES), system.failed[1]
        cause = f": {failure[1]}" if failure else ""
        warnings.append(Notice("trajectory_unfinished", f"the trajectory ends early{cause}"))
        reached = breakdown.time if breakdown else start
        if not np.isfinite(reached - start):
            return system, warnings
        system = _read_at(odes, np.array([start + SHORT_OF_FAILURE * (reached - start)]))
    if not (confirm(system, NO_VARIABLES) and system.recent):  # a finer mesh may find nothing
        text = "an independent integrator does not confirm the trajectory to six digits"
        warnings.append(Notice("unconfirmed", text))
    return system, warnings


def _read_at(odes: Odes, times: Array) -> Trajectories:
    system = Trajectories(odes, [])
    system.answer(NO_VARIABLES, system.add_reading(np.zeros(len(times), int), make.constant(times)))
    return system


def _row_times(marks: Array, read: Array, nodes: Array, margin: float, most: int) -> Array:
    """Choose the rows' times: marks, readings, even steps, and mesh nodes that are closer."""
    start, end, steps = marks[0], marks[-1], min(EVEN_STEPS, most)
    even = start + (end - start) * np.arange(steps) / steps
    close = nodes[np.diff(nodes, prepend=-np.inf) < (end - start) / steps / 2]
    times = np.unique(marks)
    # The mesh begins each stretch with tiny intervals, whether or not anything happens in them.
    since_mark = close - times[np.maximum(times.searchsorted(close) - 1, 0)]
    close = close[since_mark > EARLIEST * (read[read > start].min(initial=end) - start)]
    for more in (read, even, close):
        more = more[(start < more) & (more < end)]
        more = more[:: 1 + len(more) // most]
        above = times.searchsorted(more)
        is_new = np.minimum(times[above] - more, more - times[above - 1]) > margin
        times = np.union1d(times, more[is_new])
    return times
