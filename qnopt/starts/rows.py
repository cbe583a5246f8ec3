"""A graph cut down to a sample of its rows, so that a search costs the same on any table."""

from __future__ import annotations

import numpy as np

from qnopt.arrays import Indices
from qnopt.graph import make
from qnopt.graph.nodes import Add, Apply, Constant, Join, MatrixProduct, Node, Pick, Total

MOST_ROWS = 256


def sample_of(count: int) -> Indices:
    """One row from each of equal stretches, at random, since even spacing would alias a wave."""
    if count <= MOST_ROWS:
        return np.arange(count)
    edges = np.linspace(0, count, MOST_ROWS + 1).astype(int)
    return np.random.default_rng(0).integers(edges[:-1], edges[1:])


class Sampler:
    """A long sum becomes the sum of its sample, scaled up."""

    def __init__(self) -> None:
        self._made: dict[tuple[Node, bytes], Node] = {}

    def entries(self, node: Node, index: Indices) -> Node:
        key = node, index.tobytes()
        if key not in self._made:
            self._made[key] = self._restricted(node, index)
        return self._made[key]

    def _whole(self, node: Node) -> Node:
        return self.entries(node, np.arange(node.size))

    def _restricted(self, node: Node, index: Indices) -> Node:
        if isinstance(node, Constant) or not node.operands:
            return make.pick(node, index)
        source = node.operands[0]
        if node.size < len(index):
            return make.pick(self._whole(node), index)
        if isinstance(node, Pick):
            return self.entries(source, node.index[index])
        if isinstance(node, MatrixProduct):
            return MatrixProduct(node.matrix[index], self._whole(source), None)
        if isinstance(node, Join):
            return self._of_parts(node, index)
        if isinstance(node, Total):
            return self._of_sums(node, index)
        operands = [
            self._whole(each) if each.size == 1 else self.entries(each, index)
            for each in node.operands
        ]
        if isinstance(node, Add):
            return Add(operands, node.signs, None)
        assert isinstance(node, Apply)
        return Apply(node.operation, operands, None)

    def _of_parts(self, node: Join, index: Indices) -> Node:
        offsets = np.cumsum([0, *(part.size for part in node.operands)])
        which = offsets.searchsorted(index, side="right") - 1
        parts = [
            self.entries(node.operands[k], index[which == k] - offsets[k]) for k in np.unique(which)
        ]
        return make.pick(make.join(parts), np.argsort(np.argsort(which, kind="stable")))

    def _of_sums(self, node: Total, index: Indices) -> Node:
        (source,) = node.operands
        if node.groups is None:
            rows = sample_of(source.size)
            total = make.total(self.entries(source, rows))
            if len(rows) == source.size:
                return total
            return make.multiply(make.constant(source.size / len(rows)), total)
        wanted, back = np.unique(index, return_inverse=True)
        places = np.full(node.size, -1)
        places[wanted] = np.arange(len(wanted))
        groups = places[node.groups]
        terms = np.flatnonzero(groups >= 0)
        if not len(terms):
            return make.constant(np.zeros(len(index)))
        return make.pick(Total(self.entries(source, terms), groups[terms], len(wanted), None), back)
