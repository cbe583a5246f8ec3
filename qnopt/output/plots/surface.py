"""The objective and the constraints on a grid over one or two free variables."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qnopt.arrays import Array, Indices
from qnopt.graph.implicit import systems_in
from qnopt.graph.nodes import Apply, Constant, Join, Node, Total, Variable, in_order
from qnopt.graph.operations import OPERATIONS
from qnopt.output.plots.thinning import drawable
from qnopt.problem.problem import Problem
from qnopt.problem.switches import ALWAYS

BUDGET = 10**8  # entries of the graph for the whole grid: about half a second
BATCH = 4 * 10**6  # entries in memory at a time
COARSEST, FINEST = 20, 200  # grid lines along a variable
MOST_ROWS = 40  # of the constraints, whose boundaries are drawn
MARGIN = 0.35  # of the points' extent, added on each side
LEAST_EXTENT = 1e-6  # of the points' size: closer together, they are framed as one point


class Surface(NamedTuple):
    """Arrays over the grid have the last free variable along their first axis."""

    ticks: list[Array]  # of each free variable
    objective: Array  # with the user's sign
    rows: Array  # the bodies of the first constraints
    excess: Array  # the largest over all inequalities; positive where one is violated


def free_positions(problem: Problem) -> Indices:
    return np.flatnonzero(problem.lower < problem.upper)


def grid_lines(problem: Problem) -> int:
    """As many as can be afforded; 0 if the problem has no picture of this kind."""
    dimension = len(free_positions(problem))
    if dimension not in (1, 2):
        return 0
    if systems_in([problem.objective, problem.constraints.rows.body]):
        return 0  # each point of the grid would take a solve of its own
    if problem.structure.own_calls:
        return 0  # or a call that may take minutes
    lines = int((BUDGET / _entries(problem)) ** (1 / dimension))
    return min(lines, FINEST) if lines >= COARSEST else 0


def window(problem: Problem, points: Array) -> Array:
    """Low and high for each free variable: around the points, and within the bounds."""
    free = free_positions(problem)
    lower, upper = problem.lower[free], problem.upper[free]
    points = np.clip(np.nan_to_num(drawable(points)), lower, upper)
    low, high = points.min(axis=0), points.max(axis=0)
    size = np.maximum(np.abs(low), np.abs(high))
    is_spread = high - low > LEAST_EXTENT * size
    margin = np.where(is_spread, MARGIN * (high - low), np.where(size, size / 2, 1))
    reach = 2 * margin  # a bound that is nearly in view is worth showing
    low = np.where(low - reach <= lower, lower, low - margin)
    high = np.where(high + reach >= upper, upper, high + margin)
    return np.column_stack([low, high])


def surface(problem: Problem, box: Array) -> Surface:
    ticks = [np.linspace(low, high, grid_lines(problem)).clip(low, high) for low, high in box]
    mesh = np.array(np.meshgrid(*ticks))
    points = mesh.reshape(len(box), -1)
    batches = min(1 + points.shape[1] * _entries(problem) // BATCH, points.shape[1])
    parts = [_at_points(problem, part) for part in np.array_split(points, batches, axis=1)]
    table = drawable(np.hstack(parts)).reshape(-1, *mesh.shape[1:])
    return Surface(ticks, table[0], table[2:], table[1])


def _entries(problem: Problem) -> int:
    nodes = in_order([problem.objective, problem.constraints.rows.body])
    return len(problem.start) + sum(node.size for node in nodes if not isinstance(node, Constant))


def _at_points(problem: Problem, points: Array) -> Array:
    """A column for each point: the objective, the excess, and the first rows."""
    rows, count = problem.constraints.rows, points.shape[1]
    x = np.repeat(problem.start[:, None], count, axis=1)
    x[free_positions(problem)] = points
    variables = {block.name: x[block.stretch] for block in problem.variables}
    values: dict[Node, Array] = {}
    for node in in_order([problem.objective, rows.body, problem.constraints.values]):
        if isinstance(node, Variable):
            entries = variables[node.name]
        else:
            entries = _columns(node, [values[operand] for operand in node.operands])
        values[node] = np.broadcast_to(entries, (node.size, count))
    body = values[rows.body]
    beyond = np.maximum(rows.lower[:, None] - body, body - rows.upper[:, None])
    if switches := problem.constraints.switches:  # the value of logic is its miss
        is_switched = switches.of_row != ALWAYS
        entries = problem.constraints.entry_of_row[is_switched]
        beyond[is_switched] = values[problem.constraints.values][entries]
    excess = beyond[rows.lower < rows.upper].max(axis=0, initial=-np.inf)
    return np.vstack([problem.sign * values[problem.objective], excess, body[:MOST_ROWS]])


def _columns(node: Node, operands: Sequence[Array]) -> Array:
    """`node.compute` for many points at once. One at a time, a grid would take seconds."""
    if isinstance(node, Constant):
        return node.values[:, None]
    if isinstance(node, Apply):
        return np.asarray(OPERATIONS[node.operation].value(*operands), float)
    if isinstance(node, Join):
        return np.concatenate(operands)
    if isinstance(node, Total):
        if node.groups is None:
            return np.asarray(operands[0].sum(axis=0))
        totals = np.zeros((node.size, operands[0].shape[1]))
        np.add.at(totals, node.groups, operands[0])
        return totals
    return node.compute(operands)  # the others act along the first axis anyway
