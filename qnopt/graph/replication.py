"""A formula at many values of some of its nodes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from qnopt.graph import make
from qnopt.graph.nodes import Node, in_order
from qnopt.graph.nodes.entrywise import EntrywiseNode


def depending_on(nodes: Sequence[Node], source: Node) -> set[Node]:
    found = {source}
    for node in nodes:
        if not found.isdisjoint(node.operands):
            found.add(node)
    return found


def replicated(output: Node, count: int, given: Mapping[Node, Node]) -> Node:
    """Return the formula at so many points, end to end, given some of its nodes at those points."""
    new, points = dict(given), np.arange(count)[:, None]

    def at_each_point(node: Node, size: int) -> Node:
        if node not in new:
            return node if node.size == 1 else make.pick(node, np.tile(np.arange(size), count))
        return new[node] if node.size == size else make.pick(new[node], np.repeat(points, size))

    def whole(node: Node) -> Node:
        return make.filled(at_each_point(node, node.size), count * node.size)

    for node in in_order([output]):
        if node in new or new.keys().isdisjoint(node.operands):
            continue
        if isinstance(node, EntrywiseNode):  # a single number can still broadcast
            operands = [at_each_point(each, node.size) for each in node.operands]
        else:
            operands = list(map(whole, node.operands))
        new[node] = node.replicated(operands, count)
    return whole(output)
