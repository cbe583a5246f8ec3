"""A formula at many points at once.

Every value has the shape (points, parts, entries). A value that depends on the linear variables
has 1 + p parts: its offset, then its slope in each of them. Any other has one.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from qnopt.arrays import Array, Indices, Mask
from qnopt.graph.blocks import Block
from qnopt.graph.nodes import (
    Add,
    Apply,
    Constant,
    Join,
    MatrixProduct,
    Node,
    Pick,
    Total,
    Variable,
    in_order,
)
from qnopt.graph.operations import OPERATIONS

Values = dict[Node, Array]


class Batch:
    def __init__(self, output: Node, blocks: Sequence[Block], free: Mask) -> None:
        offsets = {block.name: block.offset for block in blocks}
        self.output, self.nodes = output, in_order([output])
        self.leaves: dict[Node, Indices] = {}  # the variables that each entry stands for
        self.depends: dict[Node, frozenset[int]] = {}  # on these free variables
        for node in self.nodes:
            if isinstance(node, Variable):
                self.leaves[node] = offsets[node.name] + np.arange(node.size)
            elif isinstance(node, Pick) and isinstance(node.operands[0], Variable):
                self.leaves[node] = self.leaves[node.operands[0]][node.index]
            if (own := self.leaves.get(node)) is not None:
                self.depends[node] = frozenset(own[free[own]].tolist())
            else:
                self.depends[node] = frozenset().union(
                    *map(self.depends.__getitem__, node.operands)
                )

    def at(self, x: Array, linear: Indices | None = None) -> Array:
        """`x` has a row for each point. Its entries for the `linear` variables are not read."""
        values: Values = {}
        for node in self.nodes:
            values[node] = self.value(node, values, x, linear)
        result = values[self.output]
        return np.broadcast_to(result, (len(x), result.shape[1], self.output.size))

    def value(self, node: Node, known: Values, x: Array, linear: Indices | None = None) -> Array:
        if isinstance(node, Constant):
            return node.values[None, None]
        if node not in self.leaves:
            return combined(node, [known[operand] for operand in node.operands])
        positions = self.leaves[node]
        plain = x[:, None, positions]
        if linear is None or not (slopes := linear[:, None] == positions).any():
            return plain
        offset = np.where(slopes.any(axis=0), 0.0, plain)
        return np.concatenate([offset, np.broadcast_to(slopes, (len(x), *slopes.shape))], axis=1)


def combined(node: Node, operands: list[Array]) -> Array:
    if isinstance(node, Apply):
        if node.operation == "choose":
            operands[1:] = _with_equal_parts(operands[1:])
        return np.asarray(OPERATIONS[node.operation].value(*operands), float)
    if isinstance(node, Pick):
        return operands[0][..., node.index]
    if isinstance(node, MatrixProduct):
        return np.asarray(operands[0] @ node.matrix.T)
    if isinstance(node, Total):
        return _totals(operands[0], node)
    operands = _with_equal_parts(operands)
    if isinstance(node, Add):
        return node.compute(operands)
    assert isinstance(node, Join)
    points = max(map(len, operands))
    return np.concatenate([np.broadcast_to(a, (points, *a.shape[1:])) for a in operands], axis=2)


def _with_equal_parts(operands: list[Array]) -> list[Array]:
    parts = max(each.shape[1] for each in operands)

    def with_zero_slopes(value: Array) -> Array:
        whole = np.zeros((len(value), parts, value.shape[2]))
        whole[:, :1] = value
        return whole

    return [each if each.shape[1] == parts else with_zero_slopes(each) for each in operands]


def _totals(terms: Array, node: Total) -> Array:
    if node.groups is None:
        return np.asarray(terms.sum(axis=2, keepdims=True))
    order = np.argsort(node.groups, kind="stable")
    filled, firsts = np.unique(node.groups[order], return_index=True)
    totals = np.zeros((*terms.shape[:2], node.size))
    totals[..., filled] = np.add.reduceat(terms[..., order], firsts, axis=2)
    return totals
