"""A graph cut down to a sample of its rows, so that a search costs the same on any table."""

from __future__ import annotations

import numpy as np

from qnopt.arrays import Indices
from qnopt.graph import make
from qnopt.graph.nodes import Node

MOST_ROWS = 256


def sample_of(count: int) -> Indices:
    """Draw one row from each of equal stretches, since even spacing would alias a wave."""
    if count <= MOST_ROWS:
        return np.arange(count)
    edges = np.linspace(0, count, MOST_ROWS + 1).astype(int)
    return np.random.default_rng(0).integers(edges[:-1], edges[1:])


class Sampler:
    """Makes the nodes for some entries of others, each of them once."""

    def __init__(self) -> None:
        self._made: dict[tuple[Node, bytes], Node] = {}

    def entries(self, node: Node, index: Indices) -> Node:
        key = node, index.tobytes()
        if key not in self._made:
            self._made[key] = self._restricted(node, index)
        return self._made[key]

    def terms(self, count: int) -> Indices:
        return sample_of(count)

    def whole(self, node: Node) -> Node:
        return self.entries(node, np.arange(node.size))

    def _restricted(self, node: Node, index: Indices) -> Node:
        if not node.operands:
            return make.pick(node, index)
        if node.size < len(index):
            return make.pick(self.whole(node), index)
        return node.sampled(index, self) or make.pick(node, index)
