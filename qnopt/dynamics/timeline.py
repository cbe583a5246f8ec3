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
from qnopt.dynamics.odes import CORNERS, Odes, entries_of
from qnopt.dynamics.pulses import Pulses
from qnopt.graph import make
from qnopt.graph.implicit import variables_in
from qnopt.graph.nodes import Apply, Constant, Join, Node, Pick, evaluate, in_order
from qnopt.graph.replication import depending_on, replicated

SAMPLES, BISECTIONS = 8192, 60  # of a switch that is not linear in the time
EVENT_TIMES = "<event times>"  # the variable that holds those of the crossings
SAME_SWITCH = 1e-13  # of the whole span: two such switches that are closer are one


class Event(IntEnum):
    """At one time they come in this order."""

    START, JUMP, SWITCH, READING = range(4)


class Crossing(NamedTuple):
    """A mark whose time is where the solution meets a surface, or stops sliding along it."""

    mark: int
    surface: int
    edge: float  # the mode that the sliding reaches, or 0 for a meeting


class Marks(NamedTuple):
    times: Node
    is_apart: Array  # for each mark but the last: whether the next is at another time by its form
    jumps: Indices  # each jump that takes place, and its mark
    jump_marks: Indices
    reading_marks: Indices | None  # None: all times are constant, and readings are interpolated
    order: Hashable  # of the planned marks
    horizon: float = 0.0  # that stands for an infinite time
    has_run_in: bool = False  # from -inf, which ends at the first of the anchors
    has_run_out: bool = False  # to inf, which begins at the second
    anchors: tuple[int, int] = (1, -2)
    modes: Array = np.empty((0, 0))  # after each mark
    crossings: tuple[Crossing, ...] = ()


class Timeline:
    def __init__(self, odes: Odes, readings: Node, has_events: bool = False) -> None:
        self.odes, self.readings = odes, readings
        self.pulses, self.clocks = Pulses.of_inputs(odes), Pulses.of_clocks(odes)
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
        self.is_fixed = not has_events and all(isinstance(each, Constant) for each in moving)
        self._found: dict[tuple[float, float], Array] = {}
        self._fixed_marks: dict[float, Marks] = {}  # by horizon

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

    def marks(self, variables: dict[str, Array], horizon: float = 0.0) -> Marks | None:
        """Return the planned marks, or None if a reading comes before the start.

        An infinite time lies `horizon` beyond the finite ones; by default, as far as those span.
        """
        if horizon in self._fixed_marks:
            return self._fixed_marks[horizon]
        known = evaluate([self.start, self.odes.jumps.times, self.roots, self.readings], variables)
        start, read = float(known[self.start][0]), known[self.readings]
        if not (start <= read.min() and read.min() > -np.inf):
            return None
        finite = np.concatenate(
            [known[each] for each in (self.start, self.odes.jumps.times, self.readings)]
        )
        finite = finite[np.isfinite(finite)]
        window = (
            start if start > -np.inf else finite.min(initial=0.0),
            min(read.max(), finite.max(initial=0.0)),
        )
        readings = (
            make.constant(np.unique([read.min() if start == -np.inf else read.max(), read.max()]))
            if self.is_fixed
            else self.readings
        )
        parts = [
            self.start,
            self.odes.jumps.times,
            self.roots,
            self._sampled_roots(*window),
            readings,
        ]
        is_endless = start == -np.inf or read.max() == np.inf
        if is_endless:
            inner = np.append(
                finite if len(finite) else 0.0, known[self.roots][np.isfinite(known[self.roots])]
            )
            ways = [-1] * (start == -np.inf) + [1] * bool(read.max() == np.inf)
            calm = [self._calm(inner, way, variables) for way in ways]
            parts[3] = make.join(
                [parts[3], make.constant(np.array(sum(calm, [0.0] * (not len(finite)))))]
            )
        kinds = [Event.START, Event.JUMP, Event.SWITCH, Event.SWITCH, Event.READING]
        events = np.repeat(kinds, [each.size for each in parts])
        times = np.concatenate([p.values if isinstance(p, Constant) else known[p] for p in parts])
        is_inside = (
            (start <= times)
            & (times <= read.max())
            & (np.isfinite(times) | (events != Event.SWITCH))
        )
        order = np.flatnonzero(is_inside)[np.lexsort((events[is_inside], times[is_inside]))]
        marks = self._merged(
            make.join(parts), events, order, [k for p in parts for k in _identities(p)]
        )
        if is_endless:
            length = horizon or float(np.ptp(times[is_inside & np.isfinite(times)])) or 1.0
            marks = _with_finite_ends(marks, length, start == -np.inf, bool(read.max() == np.inf))
        if self.is_fixed and not (is_endless and self.pulses.variables):
            self._fixed_marks[horizon] = marks
        return marks

    def _calm(self, times: Array, way: int, variables: dict[str, Array]) -> list[float]:
        """Return a mark beyond these times, if an input changes there. Rest is sought past it."""
        outer = way * float((way * times).max())
        calm = (way * each.calm_from(outer, way, variables) for each in (self.pulses, self.clocks))
        return list({way * max(calm)} - {outer})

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
            # Ranges find the pairs of switches that lie between two samples.
            jumps = Pulses(self.odes, self.sampled).jumps(grid[[0, -1]], {})
            grid = np.union1d(grid, (jumps[1:] + jumps[:-1]) / 2)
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


def _with_finite_ends(marks: Marks, horizon: float, has_run_in: bool, has_run_out: bool) -> Marks:
    index, shifts = np.arange(marks.times.size), np.zeros(marks.times.size)
    if has_run_in:
        index[0], shifts[0] = 1, -horizon
    if has_run_out:
        index[-1], shifts[-1] = index[-2], horizon
    times = make.add([entries_of(marks.times, index), make.constant(shifts)], [1, 1])
    return marks._replace(
        times=times, horizon=horizon, has_run_in=has_run_in, has_run_out=has_run_out
    )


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
