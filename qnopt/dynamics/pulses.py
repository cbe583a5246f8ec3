"""Where an input changes within a short time, found from its formula by interval arithmetic.

Samples cannot show that nothing happens between them, but ranges can. The time is halved until no
nonlinear part of an input can move by much of its whole range within one cell.
"""

from __future__ import annotations

import numpy as np

from qnopt.arrays import Array, Mask, quietly
from qnopt.dynamics.odes import STEPS, Odes, depending_on, replicated
from qnopt.graph import make
from qnopt.graph.implicit import variables_in
from qnopt.graph.nodes import Apply, Node, Variable, in_order
from qnopt.graph.ranges import Interval, Ranges

RESOLVED, ACTIVE = (
    0.3,
    0.02,
)  # of a part's whole range: the most in a cell, and the least in a pulse
FIRST_CELLS, MOST_CELLS = 16, 2**15
SHORTEST = 1e-12  # of the time: a change within less is a jump
# These hide nothing themselves. Their effect shows in the parts that use them.
PLAIN = (*STEPS, "sin", "cos", "equal", "unequal", "choose", "multiply", "times_log")


class Pulses:
    def __init__(self, odes: Odes) -> None:
        nodes = in_order([odes.rates, odes.triggers.times])
        inputs = depending_on(nodes, odes.time) - depending_on(nodes, odes.state)
        parts = [
            node
            for node in nodes
            if node in inputs and isinstance(node, Apply) and node.operation not in PLAIN
            if node.operation != "divide" or node.operands[1] in inputs
        ]
        self.parts, self.time = make.join(parts), odes.time
        self.variables = variables_in([self.parts], unless=[odes.time])
        self._at_cells: dict[int, tuple[Node, Variable]] = {}
        self._last: tuple[bytes, Array] = b"", np.empty((0, 2))

    @quietly
    def cells(self, marks: Array, variables: dict[str, Array]) -> Array:
        """Return the two ends of each short stretch in which an input changes, in order."""
        key = np.concatenate([marks, *(variables[each.name] for each in self.variables)]).tobytes()
        if self.parts.size and key != self._last[0]:
            self._last = key, self._search(np.unique(marks), variables)
        return self._last[1]

    def _search(self, marks: Array, variables: dict[str, Array]) -> Array:
        margin, count = (
            SHORTEST * np.abs(marks).max(),
            max(FIRST_CELLS // max(len(marks) - 1, 1), 1),
        )
        edges = np.linspace(marks[:-1] + margin, marks[1:] - margin, count + 1).T
        cells = np.column_stack([edges[:, :-1].ravel(), edges[:, 1:].ravel()])
        cells, longest = cells[cells[:, 0] < cells[:, 1]], np.ptp(marks) / FIRST_CELLS
        least, most = np.full(self.parts.size, np.inf), np.full(self.parts.size, -np.inf)
        kept, moves, total = [np.empty((0, 2))], [np.empty((0, self.parts.size))], 0
        while len(cells) and (total := total + len(cells)) < MOST_CELLS:
            samples = self._ranges(cells.ravel(), cells.ravel(), variables).low
            is_finite = np.isfinite(samples)
            least = np.minimum(least, samples.min(axis=0, where=is_finite, initial=np.inf))
            most = np.maximum(most, samples.max(axis=0, where=is_finite, initial=-np.inf))
            low, high = self._ranges(cells[:, 0], cells[:, 1], variables)
            move = np.where(np.isfinite(high - low), high - low, 0.0)
            is_coarse: Mask = (move > RESOLVED * (most - least)).any(axis=1)
            kept.append(cells[~is_coarse])
            moves.append(move[~is_coarse])
            begin, end = cells[is_coarse & (np.diff(cells)[:, 0] > 4 * margin)].T
            middle = (begin + end) / 2
            cells = np.column_stack([np.append(begin, middle), np.append(middle, end)])
        cells = np.concatenate(kept)
        is_active = (np.concatenate(moves) > ACTIVE * (most - least)).any(axis=1)
        cells = cells[is_active & (np.diff(cells)[:, 0] < 0.75 * longest)]
        return np.asarray(cells[np.argsort(cells[:, 0])])

    def _ranges(self, begin: Array, end: Array, variables: dict[str, Array]) -> Interval:
        """Return a row for each cell. Graphs are kept for counts that are powers of 2."""
        count = 1 << (len(begin) - 1).bit_length()
        if count not in self._at_cells:
            times = Variable("<cells>", count)
            self._at_cells[count] = replicated(self.parts, count, {self.time: times}), times
        parts, times = self._at_cells[count]
        bounds = {name: Interval(values, values) for name, values in variables.items()}
        bounds[times.name] = Interval(np.resize(begin, count), np.resize(end, count))
        return Interval(*(each.reshape(count, -1)[: len(begin)] for each in Ranges(bounds)[parts]))
