"""A graph cut down to some of its entries."""

from __future__ import annotations

import numpy as np

from qnopt.arrays import Indices
from qnopt.graph import make
from qnopt.graph.nodes import Node


class Restriction:
    """Makes the nodes for some entries of others, each of them once."""

    def __init__(self) -> None:
        self._made: dict[tuple[Node, bytes], Node] = {}

    def entries(self, node: Node, index: Indices) -> Node:
        key = node, index.tobytes()
        if key not in self._made:
            self._made[key] = self._restricted(node, index)
        return self._made[key]

    def terms(self, count: int) -> Indices:
        return np.arange(count)

    def whole(self, node: Node) -> Node:
        return self.entries(node, np.arange(node.size))

    def _restricted(self, node: Node, index: Indices) -> Node:
        if not node.operands:
            return make.pick(node, index)
        if node.size < len(index):
            return make.pick(self.whole(node), index)
        return node.sampled(index, self) or make.pick(node, index)
