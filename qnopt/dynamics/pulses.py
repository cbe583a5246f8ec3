"""Where an input changes within a short time, found from its formula by interval arithmetic.

Samples cannot show that nothing happens between them, but ranges can. The time is halved until no
nonlinear part of an input can move by much of its whole range within one cell.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qnopt.arrays import Array, Mask, quietly
from qnopt.budget import check_time
from qnopt.dynamics.odes import STEPS, Odes
from qnopt.graph import make
from qnopt.graph.implicit import variables_in
from qnopt.graph.nodes import Apply, Node, Variable, in_order
from qnopt.graph.ranges import Interval, Ranges
from qnopt.graph.replication import depending_on, replicated

RESOLVED = 0.3  # of a part's whole range: the most in a cell
ACTIVE = 0.02  # and the least in a cell of a pulse
FIRST_CELLS, MOST_CELLS, MOST_ENTRIES = 16, 2**15, 2**20  # the last counts cells times parts
SHORTEST = 1e-12  # of the time: a change within less is a jump
FAR = 2.0 ** np.arange(-60, 100, 0.25)  # distances at which the search for a last change begins
BEYOND = 8  # times the distance of the last change, for its tail
# These hide nothing themselves. Their effect shows in the parts that use them.
PLAIN = (*STEPS, "sin", "cos", "equal", "unequal", "choose", "multiply", "times_log")
NO_CELLS = np.empty((0, 2))

Variables = dict[str, Array]
Course = Callable[[Array], Array]  # a row of states for each time


class Cells(NamedTuple):
    ends: Array  # a row for each, in order
    is_active: Mask  # by cell and part
    jumps: Array  # the times at which halving does not help


class Pulses:
    def __init__(self, odes: Odes, parts: list[Node]) -> None:
        self.parts, self.time, self.state = make.join(parts), odes.time, odes.state
        self.variables = variables_in([self.parts], unless=[odes.time, odes.state])
        self._at_cells: dict[int, tuple[Node, Variable, Variable]] = {}
        self._last: dict[str, tuple[bytes, Cells]] = {}  # by purpose

    @staticmethod
    def of_inputs(odes: Odes) -> Pulses:
        nodes = in_order([odes.rates, odes.triggers.times])
        inputs = depending_on(nodes, odes.time) - depending_on(nodes, odes.state)
        return Pulses(odes, _nonlinear(nodes, inputs))

    @staticmethod
    def of_states(odes: Odes) -> Pulses:
        """These are known only along a solution, as a narrow bump in the road is."""
        nodes = in_order([odes.rates, odes.triggers.times])
        of_states = depending_on(nodes, odes.state)
        parts = _nonlinear(nodes, of_states | depending_on(nodes, odes.time))
        return Pulses(odes, [each for each in parts if each in of_states])

    @staticmethod
    def of_clocks(odes: Odes) -> Pulses:
        """The comparisons in events' conditions that turn with the time alone."""
        nodes = in_order([odes.triggers.times])
        inputs = depending_on(nodes, odes.time) - depending_on(nodes, odes.state)
        return Pulses(odes, [n for n in nodes if n in inputs and make.applies(n, *STEPS)])

    def cells(self, marks: Array, variables: Variables, course: Course | None = None) -> Array:
        """Return the two ends of each short stretch in which a part changes, in order."""
        if not self.parts.size:
            return NO_CELLS
        ends, is_active, _ = self._found("cells", marks, variables, course)
        is_short = np.diff(ends)[:, 0] < 0.75 * np.ptp(marks) / FIRST_CELLS
        return np.asarray(ends[is_active.any(axis=1) & is_short])

    def jumps(self, marks: Array, variables: Variables) -> Array:
        return self._found("cells", marks, variables).jumps if self.parts.size else np.empty(0)

    def calm_from(self, time: float, way: int, variables: Variables) -> float:
        """Return a time, later or earlier by `way`, beyond the changes of the parts that settle."""
        if not self.parts.size:
            return time
        marks = time + way * FAR[SHORTEST**0.5 * abs(time) < FAR]
        ends, is_active, jumps = self._found(f"calm {way}", np.append(time, marks), variables)
        far = marks[[-5, -1]]
        before, last = self._ranges(far, far, variables, None).low
        changes = np.append(
            ends[is_active[:, np.abs(last - before) <= SHORTEST].any(axis=1)], jumps
        )
        if not len(changes):
            return time
        # A power of 2, so that a pulse that moves seldom moves the mark.
        return float(time + way * BEYOND * 2 ** np.ceil(np.log2(np.abs(changes - time).max())))

    def _found(
        self, purpose: str, marks: Array, variables: Variables, course: Course | None = None
    ) -> Cells:
        key = np.concatenate([marks, *(variables[each.name] for each in self.variables)]).tobytes()
        if course or purpose not in self._last or key != self._last[purpose][0]:
            self._last[purpose] = key, self._search(np.unique(marks), variables, course)
        return self._last[purpose][1]

    @quietly
    def _search(self, marks: Array, variables: Variables, course: Course | None) -> Cells:
        count, size = max(FIRST_CELLS // max(len(marks) - 1, 1), 1), self.parts.size
        margins = SHORTEST * np.abs(marks)
        edges = np.linspace(marks[:-1] + margins[:-1], marks[1:] - margins[1:], count + 1).T
        cells = np.column_stack([edges[:, :-1].ravel(), edges[:, 1:].ravel()])
        cells = cells[cells[:, 0] < cells[:, 1]]
        shortest = 4 * SHORTEST * np.abs(cells).max(axis=1)
        least, most = np.full(size, np.inf), np.full(size, -np.inf)
        kept, moves, jumps = [NO_CELLS], [np.empty((0, size))], [np.empty(0)]
        left = min(MOST_CELLS, MOST_ENTRIES // (size + self.state.size)) if course else MOST_CELLS
        while len(cells) and (left := left - len(cells)) > 0:
            check_time()
            samples = self._ranges(cells.ravel(), cells.ravel(), variables, course).low
            is_finite = np.isfinite(samples)
            least = np.minimum(least, samples.min(axis=0, where=is_finite, initial=np.inf))
            most = np.maximum(most, samples.max(axis=0, where=is_finite, initial=-np.inf))
            low, high = self._ranges(cells[:, 0], cells[:, 1], variables, course)
            move = np.where(np.isfinite(high - low), high - low, 0.0)
            move[move <= SHORTEST * np.abs(high)] = 0.0  # mere rounding
            is_coarse: Mask = (move > RESOLVED * (most - least)).any(axis=1)
            is_split = is_coarse & (np.diff(cells)[:, 0] > shortest)
            seen = np.fmin(move, np.abs(samples[1::2] - samples[::2])) if course else move
            kept.append(
                (_widened(cells, move, seen, most - least) if course else cells)[~is_coarse]
            )
            moves.append(seen[~is_coarse])
            jumps.append(cells[is_coarse & ~is_split, 0])
            (begin, end), shortest = cells[is_split].T, np.tile(shortest[is_split], 2)
            middle = (begin + end) / 2
            cells = np.column_stack([np.append(begin, middle), np.append(middle, end)])
        ends, is_active = np.concatenate(kept), np.concatenate(moves) > ACTIVE * (most - least)
        order = np.argsort(ends[:, 0])
        return Cells(ends[order], is_active[order], np.sort(np.concatenate(jumps)))

    def _ranges(
        self, begin: Array, end: Array, variables: Variables, course: Course | None
    ) -> Interval:
        """Return a row for each cell. Graphs are kept for counts that are powers of 4."""
        count = 4 ** (((len(begin) - 1).bit_length() + 1) // 2)
        if count not in self._at_cells:
            times, states = Variable("<cells>", count), Variable("<y>", count * self.state.size)
            parts = replicated(self.parts, count, {self.time: times, self.state: states})
            self._at_cells[count] = parts, times, states
        parts, times, states = self._at_cells[count]
        bounds = {name: Interval(values, values) for name, values in variables.items()}
        bounds[times.name] = Interval(np.resize(begin, count), np.resize(end, count))
        if course:
            along = course(np.linspace(begin, end, 3).ravel()).reshape(3, -1)
            bounds[states.name] = Interval(
                np.resize(along.min(axis=0), states.size), np.resize(along.max(axis=0), states.size)
            )
        return Interval(*(each.reshape(count, -1)[: len(begin)] for each in Ranges(bounds)[parts]))


def _widened(cells: Array, bounded: Array, seen: Array, whole: Array) -> Array:
    """Undo the halvings that are due to overstated ranges, as those of y/(y + K) are."""
    most, true = (np.where(whole > 0, each / whole, 0.0).max(axis=1) for each in (bounded, seen))
    excess = np.where(true > ACTIVE, most / true - 1, 0.0)
    return np.asarray(cells + np.diff(cells) * excess[:, None] * [-0.5, 0.5])


def _nonlinear(nodes: list[Node], moving: set[Node]) -> list[Node]:
    return [
        node
        for node in nodes
        if node in moving and isinstance(node, Apply) and node.operation not in PLAIN
        if node.operation != "divide" or node.operands[1] in moving
    ]
