"""A formula at many points at once.

Every value has the shape (points, parts, entries). A value that depends on the linear variables
has 1 + p parts: its offset, then its slope in each of them. Any other has one.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from qnopt.arrays import Array, Indices, Mask, stretched
from qnopt.graph.blocks import Block
from qnopt.graph.make import applies
from qnopt.graph.nodes import (
    Node,
    Pick,
    Variable,
    in_order,
)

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
        return stretched(result, (len(x), result.shape[1], self.output.size))

    def value(self, node: Node, known: Values, x: Array, linear: Indices | None = None) -> Array:
        if node not in self.leaves:
            if not node.operands:
                return node.compute([])[None, None]
            return combined(node, [known[operand] for operand in node.operands])
        positions = self.leaves[node]
        plain = x[:, None, positions]
        if linear is None or self.depends[node].isdisjoint(linear.tolist()):
            return plain
        slopes = linear[:, None] == positions
        parts = np.empty((len(x), 1 + len(linear), len(positions)))
        parts[:, :1], parts[:, 1:] = np.where(slopes.any(axis=0), 0.0, plain), slopes
        return parts


def combined(node: Node, operands: list[Array]) -> Array:
    """Return the node's value and slopes, given those of its operands."""
    if node.is_linear:
        operands = _with_equal_parts(operands)
    elif applies(node, "choose"):
        operands[1:] = _with_equal_parts(operands[1:])
    return node.compute_batch(operands)


def _with_equal_parts(operands: list[Array]) -> list[Array]:
    parts = max(each.shape[1] for each in operands)

    def with_zero_slopes(value: Array) -> Array:
        whole = np.zeros((len(value), parts, value.shape[2]))
        whole[:, :1] = value
        return whole

    return [each if each.shape[1] == parts else with_zero_slopes(each) for each in operands]
