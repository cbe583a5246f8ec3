"""Branch and bound: best bound first, with dives, and branching by pseudo-costs.

See Achterberg, Koch and Martin (2005). A node that fails to solve is split like any other.
"""

from __future__ import annotations

import heapq
from collections.abc import Iterator
from itertools import count
from typing import NamedTuple

import numpy as np

from qnopt.arrays import Array
from qnopt.runs.solvers.search.relaxations import NodeEnd, Relaxed
from qnopt.runs.solvers.search.state import SearchState
from qnopt.runs.solvers.search.tightening import Box

WHOLE = 1e-6  # in ranks: a value this close to an allowed one needs no branch
MOST_OPEN_ENTRIES = 10**7  # in the boxes of open nodes; beyond that the search goes depth first
SMALL_GRAPH = 120  # nodes, up to which interval arithmetic costs less than a solve
UPWARDS_FROM = 0.3  # in ranks above the lower value: from here on, a dive goes up first
LEAST_GAIN = 1e-6  # in the product of the two pseudo-costs


class Branch(NamedTuple):
    variable: int
    side: int  # 0 down, 1 up
    distance: float


class OpenNode(NamedTuple):
    bound: float
    number: int
    box: Box
    x: Array
    y: Array | None = None
    branch: Branch | None = None
    is_sure: bool = True  # whether its bound is rigorous


class Tree:
    """Holds the open nodes: a stack for the present dive, and a heap by bound for the others."""

    def __init__(self, state: SearchState, start: Array) -> None:
        self.state, self.discrete, self._numbers = state, state.discrete, count()
        self.stack = [OpenNode(-np.inf, next(self._numbers), state.box, start)]
        self.heap: list[OpenNode] = []
        # A pseudo-cost is gains/counts, with a row for each side and a column for each variable.
        self.gains, self.counts = np.zeros((2, len(start))), np.zeros((2, len(start)))
        self.is_rigorous, self.least_closed = True, np.inf
        self.has_failures = False
        self.root: Relaxed | None = None

    def steps(self) -> Iterator[None]:
        """Explore the open nodes, and yield after each, until none is left."""
        state = self.state
        while not self.is_over:
            node = self.stack.pop() if self.stack else heapq.heappop(self.heap)
            if node.bound >= state.cutoff:
                self._close(node.bound, node.is_sure)
                continue
            state.nodes += 1
            self._explore(node)
            yield

    @property
    def is_over(self) -> bool:
        return not (self.stack or self.heap)

    @property
    def bound(self) -> float:
        """The least bound of any branch, open or closed."""
        return min([self.least_closed, *(node.bound for node in (*self.stack, *self.heap[:1]))])

    def _close(self, bound: float, is_sure: bool) -> None:
        self.least_closed = min(self.least_closed, bound)
        self.is_rigorous &= is_sure

    def _explore(self, node: OpenNode) -> None:
        """Solve the node's relaxation, and then close the node or split it."""
        state, tightener = self.state, self.state.tightener
        if not (box := tightener.by_linear_rows(node.box)):
            return
        is_cheap = len(state.form.nodes) <= SMALL_GRAPH and not state.form.is_convex
        if is_cheap and (least := tightener.least_objective(tightener.implied)) >= state.cutoff:
            self._close(least, True)
            return
        is_open = self.discrete.mask & (box.lower < box.upper)
        if is_open.any():
            relaxed = state.relaxations.solve(box, node.x, node.y, may_fail=bool(self.root))
        else:
            relaxed = state.try_choice(np.clip(node.x, *box), "branching", node.y)
        if not self.root:
            self.root = relaxed
            state.set_gap_scale(relaxed)
            state.try_choice(relaxed.x, "rounding", relaxed.y)
        if relaxed.end is NodeEnd.INFEASIBLE:
            self._close(np.inf, relaxed.is_sure)
            return
        if relaxed.end is NodeEnd.SOLVED:
            self._update_pseudo_cost(node, relaxed.objective)
            node = node._replace(bound=relaxed.objective, is_sure=relaxed.is_sure)
            if (
                is_open.any()
                and node.bound < state.cutoff
                and self.discrete.distance(relaxed.x).max() <= WHOLE
            ):
                state.try_choice(relaxed.x, "branching", relaxed.y, again=not relaxed.is_sure)
        if not is_open.any() and relaxed.end is NodeEnd.FAILED:
            self.has_failures = True
            self._close(node.bound, False)
            return
        if node.bound >= state.cutoff or not is_open.any():
            self._close(node.bound, node.is_sure)
            return
        self._split(node._replace(box=box, x=relaxed.x, y=relaxed.y), is_open)

    def _update_pseudo_cost(self, node: OpenNode, objective: float) -> None:
        """Update the pseudo-cost of the branch that led to this node."""
        if node.branch and node.branch.distance > WHOLE and np.isfinite(node.bound):
            k, side, distance = node.branch
            self.gains[side, k] += max(objective - node.bound, 0) / distance
            self.counts[side, k] += 1

    def _split(self, node: OpenNode, is_open: Array) -> None:
        """Branch on the variable with the best product of pseudo-costs, and open both children."""
        discrete, (lower, upper) = self.discrete, node.box
        ranks = discrete.rank(np.clip(node.x, lower, upper))
        below = np.minimum(np.floor(ranks + WHOLE), np.rint(discrete.rank(upper)) - 1)
        distances = np.clip([ranks - below, below + 1 - ranks], 0, 1)
        usual = (self.gains.sum() + LEAST_GAIN) / max(self.counts.sum(), LEAST_GAIN)
        costs = np.where(self.counts > 0, self.gains / np.maximum(self.counts, 1), usual)
        scores = np.maximum(costs * distances, LEAST_GAIN * usual).prod(axis=0)
        is_between = is_open & (distances.min(axis=0) > WHOLE)
        if not is_between.any():  # all are nearly whole, so take the one that is least so
            is_between, scores = is_open, distances.min(axis=0)
        k = int(np.where(is_between, scores, -1).argmax())
        boxes = (
            node.box.with_range(k, lower[k], discrete.value(below)[k]),
            node.box.with_range(k, discrete.value(below + 1)[k], upper[k]),
        )
        children = [
            node._replace(
                number=next(self._numbers), box=box, branch=Branch(k, side, distances[side, k])
            )
            for side, box in enumerate(boxes)
        ]
        # Upwards tends to settle more of the other variables.
        other, first = children if distances[0, k] >= UPWARDS_FROM else children[::-1]
        self.stack += [other, first]
        if self.state.best and len(self.heap) * len(ranks) < MOST_OPEN_ENTRIES:
            for waiting in self.stack[:-1]:
                heapq.heappush(self.heap, waiting)
            del self.stack[:-1]
