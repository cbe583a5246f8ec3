"""Whether a problem gains by lowering or by raising each entry of its graph, by signs of slopes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from qnopt.graph.intervals import Interval
from qnopt.graph.nodes import Constant, Node
from qnopt.graph.slopes import Monotonicity

__all__ = ["Monotonicity", "monotonicities"]


def monotonicities(
    nodes: Sequence[Node],
    on_outputs: Sequence[tuple[Node, Monotonicity]],
    ranges: Mapping[Node, Interval],
    senses: Mapping[Node, int],
) -> dict[Node, Monotonicity]:
    """Return the problem's monotonicity in every node, from that in its outputs.

    `senses` names the maxima (+1) and minima (-1). A maximum that the problem may gain by raising,
    or a minimum by lowering, is solved piece by piece. Its terms then stand in constraints, so they
    count both ways.
    """
    found = {
        node: Monotonicity(np.zeros(node.size, bool), np.zeros(node.size, bool)) for node in nodes
    }
    for node, monotonicity in on_outputs:
        _add(found[node], monotonicity)
    for node in reversed(nodes):
        own = found[node]
        if node in senses:
            is_mixed = (own.down | own.up) & ~own.is_only(senses[node])
            own = Monotonicity(own.down | is_mixed, own.up | is_mixed)
        on_operands = node.operand_monotonicities(own, [ranges[each] for each in node.operands])
        for operand, passed in zip(node.operands, on_operands, strict=True):
            if not isinstance(operand, Constant):
                _add(found[operand], passed)
    return found


def _add(total: Monotonicity, more: Monotonicity) -> None:
    for own, other in zip(total, more, strict=True):
        own |= other.any() if own.size == 1 else other
