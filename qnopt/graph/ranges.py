"""The least and greatest value that each entry can take within the bounds: interval arithmetic."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from qnopt.graph.intervals import Interval
from qnopt.graph.nodes import Node, Variable

__all__ = ["Interval", "ranges"]


@np.errstate(all="ignore")
def ranges(nodes: Iterable[Node], bounds: dict[str, Interval]) -> dict[Node, Interval]:
    """Bound every node, given operands first. Where a formula is undefined, it takes no value."""
    found: dict[Node, Interval] = {}
    for node in nodes:
        if isinstance(node, Variable):
            found[node] = bounds[node.name]
            continue
        low, high = node.value_range([found[each] for each in node.operands])
        low, high = np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)
        found[node] = Interval(np.broadcast_to(low, node.size), np.broadcast_to(high, node.size))
    return found
