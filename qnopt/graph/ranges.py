"""The least and greatest value that each entry can take within the bounds: interval arithmetic."""

from __future__ import annotations

import numpy as np

from qnopt.graph.intervals import Interval
from qnopt.graph.nodes import Node, Variable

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
        low, high = node.value_range([self[each] for each in node.operands])
        low, high = np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)
        return Interval(np.broadcast_to(low, node.size), np.broadcast_to(high, node.size))
