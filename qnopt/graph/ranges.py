"""The least and greatest value that each entry can take within the bounds: interval arithmetic."""

from __future__ import annotations

import numpy as np

from qnopt.arrays import Array, stretched, unrepeated
from qnopt.graph.intervals import Interval
from qnopt.graph.nodes import Add, Apply, Node, Variable

__all__ = ["Interval", "Ranges"]


class Ranges(dict[Node, Interval]):
    """Bounds a node when it is first asked for. Where a formula is undefined, it takes no value."""

    def __init__(self, bounds: dict[str, Interval]) -> None:
        self.bounds = bounds

    @np.errstate(all="ignore")
    def __missing__(self, wanted: Node) -> Interval:
        waiting = [wanted]
        while waiting:
            if unknown := [each for each in waiting[-1].operands if each not in self]:
                waiting += unknown
            elif (node := waiting.pop()) not in self:
                self[node] = self._from_operands(node)
        return self[wanted]

    def _from_operands(self, node: Node) -> Interval:
        if isinstance(node, Variable):
            return self.bounds[node.name]
        operands = [self[each] for each in node.operands]
        if isinstance(node, Add | Apply):  # what holds for all entries alike is worked out once
            operands = [Interval(*map(unrepeated, each)) for each in operands]
        low, high = node.value_range(operands)
        return Interval(_end(low, -np.inf, node.size), _end(high, np.inf, node.size))


def _end(values: Array, unbounded: float, size: int) -> Array:
    """Return one end of the entries' ranges, which is unbounded where it is NaN."""
    is_open = np.isnan(values) | (values == unbounded)
    if is_open.any():
        values = np.array([unbounded]) if is_open.all() else np.where(is_open, unbounded, values)
    return stretched(values, (size,))
