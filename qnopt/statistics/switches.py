"""The places where a formula sits exactly on a step or a kink, and what they reach."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from qnopt.arrays import EPSILON, Array, Mask
from qnopt.graph import make
from qnopt.graph.nodes import Apply, Node, Variable, evaluate, in_order
from qnopt.graph.operations import COMPARISONS

ROUNDING = 8 * EPSILON  # of the two sides: 0.1*3 is on the step at 0.3
OF_TWO = {*COMPARISONS, "min", "max"}  # which switch where their operands are equal
AT_ZERO, AT_WHOLE_NUMBERS = {"abs", "sign"}, {"floor", "ceil"}


class Switches:
    """`gaps` has an entry for each one that is about to switch: how far it is from doing so."""

    def __init__(self, outputs: Sequence[Node], variables: dict[str, Array]) -> None:
        self.outputs, self.variables = outputs, variables
        self.entries: dict[Node, Array] = {}
        kinds = OF_TWO | AT_ZERO | AT_WHOLE_NUMBERS
        nodes = [n for n in in_order(outputs) if isinstance(n, Apply) and n.operation in kinds]
        values, gaps = evaluate(nodes, variables), []
        for node in nodes:
            gap, value = node.operands[0], values[node.operands[0]]
            step = np.rint(value) if node.operation in AT_WHOLE_NUMBERS else np.zeros(1)
            if node.operation in OF_TWO:
                gap, step = make.subtract(gap, node.operands[1]), values[node.operands[1]]
            is_on = np.isfinite(step) & (np.abs(value - step) <= ROUNDING * np.abs(step))
            if is_on.any():
                self.entries[node] = np.flatnonzero(is_on)
                gaps.append(make.pick(gap, self.entries[node]))
        self.gaps = make.join(gaps)

    def reached(self, gap_rates: Array) -> list[Mask]:
        """The entries of each output that depend on a switch whose gap moves."""
        if not gap_rates.any():
            return [np.zeros(node.size, bool) for node in self.outputs]
        ends = np.cumsum([len(each) for each in self.entries.values()])
        moves = dict(zip(self.entries, np.split(gap_rates != 0, ends[:-1]), strict=True))
        values: dict[Node, Array] = {}
        for node in in_order(self.outputs):  # NaN spreads to whatever uses it
            if isinstance(node, Variable):
                values[node] = self.variables[node.name]
            else:
                values[node] = node.compute([values[each] for each in node.operands])
            if node in moves:
                values[node] = values[node].copy()
                values[node][self.entries[node][moves[node]]] = np.nan
        return [np.isnan(values[node]) for node in self.outputs]
