"""The marks: times at which the solution starts, jumps, has a corner or is read.

Between two marks it is smooth. A mark is a node, so it moves with the variables, and the mesh
between stretches with it. Only when marks change their order is a new graph needed.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from qnopt.arrays import Array, Indices
from qnopt.dynamics.odes import CORNERS, Odes, depending_on, entries_of, replicated
from qnopt.graph import make
from qnopt.graph.implicit import variables_in
from qnopt.graph.nodes import Apply, Constant, Join, Node, Pick, evaluate, in_order

SAMPLES, BISECTIONS = 8192, 60  # of a switch that is not linear in the time
SAME_SWITCH = 1e-13  # of the whole span: two such switches that are closer are one


class Event(IntEnum):
    """At one time they come in this order."""

    START, JUMP, SWITCH, READING = range(4)


class Marks(NamedTuple):
    times: Node
    is_apart: Array  # for each mark but the last: whether the next is at another time by its form
    jumps: Indices  # each jump that takes place, and its mark
    jump_marks: Indices
    reading_marks: Indices | None  # None: all times are constant, and readings are interpolated
    order: Hashable


class Timeline:
    def __init__(self, odes: Odes, readings: Node) -> None:
        self.odes, self.readings = odes, readings
        self.start = entries_of(odes.start.times, np.zeros(1, int))
        nodes = in_order([odes.rates])
        of_time, self.sampled, roots = depending_on(nodes, odes.time), list[Node](), []
        for switch in odes.switches:
            term = (
                switch.operands[0]
                if len(switch.operands) == 1
                else make.add(switch.operands, [1, -1])
            )
            if switch.operation not in ("floor", "ceil") and _is_linear(term, of_time | {term}):
                roots.append(self._root(term))
            elif variables_in([term]) == [odes.time]:
                self.sampled.append(
                    make.apply("sign", term) if switch.operation in CORNERS else switch
                )
        self.roots = make.join(roots)
        moving = (self.start, odes.jumps.times, self.roots, readings)
        self.is_fixed = all(isinstance(each, Constant) for each in moving)
        self._found: dict[tuple[float, float], Array] = {}
        self._fixed_marks: Marks | None = None

    def held(self) -> list[Node]:
        """The steps whose every switch is a mark, and that are thus constant between marks."""
        return [
            switch
            for switch in self.odes.switches
            if switch.operation not in CORNERS
            and (switch in self.sampled or self._has_root(switch))
        ]

    def _has_root(self, switch: Apply) -> bool:
        of_time = depending_on(in_order([switch]), self.odes.time)
        return all(_is_linear(each, of_time) for each in switch.operands)

    def _root(self, term: Node) -> Node:
        at_0, at_1 = (replicated(term, 1, {self.odes.time: make.constant(t)}) for t in (0.0, 1.0))
        root = make.apply("divide", at_0, make.subtract(at_0, at_1))
        return make.constant(np.unique(root.values)) if isinstance(root, Constant) else root

    def marks(self, variables: dict[str, Array]) -> Marks | None:
        """None if a reading comes before the start."""
        if self._fixed_marks:
            return self._fixed_marks
        known = evaluate([self.start, self.odes.jumps.times, self.roots, self.readings], variables)
        start, end = float(known[self.start][0]), float(known[self.readings].max())
        if not start <= known[self.readings].min() <= end < np.inf:
            return None
        readings = make.constant(end) if self.is_fixed else self.readings
        parts = [
            self.start,
            self.odes.jumps.times,
            self.roots,
            self._sampled_roots(start, end),
            readings,
        ]
        events = np.repeat(
            [Event.START, Event.JUMP, Event.SWITCH, Event.SWITCH, Event.READING],
            [p.size for p in parts],
        )
        times = np.concatenate(
            [part.values if isinstance(part, Constant) else known[part] for part in parts]
        )
        inside = np.flatnonzero((start <= times) & (times <= end))
        order = inside[np.lexsort((events[inside], times[inside]))]
        marks = self._merged(
            make.join(parts), events, order, [key for part in parts for key in _identities(part)]
        )
        self._fixed_marks = marks if self.is_fixed else None
        return marks

    def _merged(
        self, times: Node, events: Indices, order: Indices, identities: list[Hashable]
    ) -> Marks:
        """Events at one time share a mark, unless one state jumps twice or at the very start."""
        firsts: list[int] = []
        mark_of, jumped = np.full(len(events), -1), set[int]()
        for k in order.tolist():
            state = int(self.odes.jumps.entries[k - 1]) if events[k] == Event.JUMP else None
            is_blocked = state is not None and (state in jumped or len(firsts) == 1)
            if not firsts or identities[k] != identities[firsts[-1]] or is_blocked:
                firsts.append(k)
                jumped = set()
            jumped |= set() if state is None else {state}
            mark_of[k] = len(firsts) - 1
        is_apart = np.array(
            [identities[a] != identities[b] for a, b in zip(firsts, firsts[1:], strict=False)], bool
        )
        of_jumps = mark_of[events == Event.JUMP]
        jumps = np.flatnonzero(of_jumps >= 0)
        readings = None if self.is_fixed else mark_of[events == Event.READING]
        key = (mark_of.tobytes(), tuple(identities[k] for k in firsts))
        return Marks(
            entries_of(times, np.array(firsts)), is_apart, jumps, of_jumps[jumps], readings, key
        )

    def _sampled_roots(self, start: float, end: float) -> Node:
        if not self.sampled or start == end:
            return make.join([])
        span = 2.0 ** np.ceil(np.log2(end - start))  # so that a moving end seldom changes them
        window = (float(np.floor(start / span) * span), 2 * span)
        if window not in self._found:
            grid = window[0] + np.linspace(0, window[1], 2 * SAMPLES + 1)
            roots = np.sort(np.concatenate([self._changes(each, grid) for each in self.sampled]))
            self._found[window] = roots[np.diff(roots, prepend=-np.inf) > SAME_SWITCH * span]
        return make.constant(self._found[window])

    def _changes(self, signal: Node, grid: Array) -> Array:
        def values(times: Array) -> Array:
            found = replicated(signal, len(times), {self.odes.time: make.constant(times)})
            return np.nan_to_num(evaluate([found], {})[found]).reshape(len(times), signal.size)

        on_grid = values(grid)
        cells, entries = np.nonzero(on_grid[1:] != on_grid[:-1])
        low, high, before = grid[cells], grid[cells + 1], on_grid[cells, entries]
        for _ in range(BISECTIONS if len(cells) else 0):
            middle = (low + high) / 2
            is_before = values(middle)[np.arange(len(cells)), entries] == before
            low, high = np.where(is_before, middle, low), np.where(is_before, high, middle)
        return high


def _is_linear(term: Node, of_time: set[Node]) -> bool:
    for node in in_order([term]):
        if node in of_time and isinstance(node, Apply):
            moving = [each in of_time for each in node.operands]
            if (node.operation, sum(moving)) != ("multiply", 1) and (node.operation, moving) != (
                "divide",
                [True, False],
            ):
                return False
    return True


def _identities(times: Node) -> Iterator[Hashable]:
    """Equal for two entries that are the same time whatever the variables."""
    if isinstance(times, Constant):
        yield from times.values.tolist()
    elif isinstance(times, Join):
        yield from (key for part in times.operands for key in _identities(part))
    elif isinstance(times, Pick):
        keys = list(_identities(times.operands[0]))
        yield from (keys[k] for k in times.index)
    else:
        yield from ((times, k) for k in range(times.size))
