"""The graph of a formula. Every node is a flat array; shapes and indices are gone.

Nodes are numbered as they are made, so sorting by number puts operands first. That lets every
walk over a graph be a loop: a product of 3,000 factors is 3,000 nodes deep.
"""

from __future__ import annotations

import copy
from collections.abc import Iterable, Sequence
from itertools import count
from typing import TYPE_CHECKING

import numpy as np

from qnopt.arrays import Array, Indices, add_up
from qnopt.graph.operations import OPERATIONS

if TYPE_CHECKING:
    from qnopt.graph.frames import Site

_numbers = count()


class Node:
    __slots__ = ("number", "operands", "site", "size")

    def __init__(self, size: int, operands: Sequence[Node] = (), site: Site | None = None) -> None:
        self.number = next(_numbers)
        self.size, self.operands, self.site = size, operands, site

    def compute(self, operands: Sequence[Array]) -> Array:
        """The node's entries from those of its operands."""
        raise NotImplementedError

    def __setstate__(self, state: tuple[None, dict[str, object]]) -> None:
        """An unpickled node is numbered afresh, since this process has nodes of its own."""
        for name, value in state[1].items():
            setattr(self, name, value)
        self.number = next(_numbers)


class Constant(Node):
    __slots__ = ("origin", "values")

    def __init__(self, values: Array, origin: Node | None = None) -> None:
        super().__init__(values.size)
        self.values = values
        self.origin = origin  # kept where an entry is not finite, to explain it

    def compute(self, operands: Sequence[Array]) -> Array:
        return self.values


class Variable(Node):
    __slots__ = ("name",)

    def __init__(self, name: str, size: int) -> None:
        super().__init__(size)
        self.name = name


def _broadcast_size(operands: Sequence[Node]) -> int:
    for operand in operands:
        if operand.size != 1:
            return operand.size
    return 1


class Apply(Node):
    """An entrywise operation. Operands of one entry broadcast."""

    __slots__ = ("operation",)

    def __init__(self, operation: str, operands: Sequence[Node], site: Site | None) -> None:
        super().__init__(_broadcast_size(operands), operands, site)
        self.operation = operation

    def compute(self, operands: Sequence[Array]) -> Array:
        if self.size != 1:
            operands = [each[0] if each.size == 1 else each for each in operands]
        return np.asarray(OPERATIONS[self.operation].value(*operands), float)


class Add(Node):
    """Terms added or subtracted entry by entry, from left to right."""

    __slots__ = ("signs",)

    def __init__(self, terms: Sequence[Node], signs: Sequence[int], site: Site | None) -> None:
        super().__init__(_broadcast_size(terms), terms, site)
        self.signs = signs

    def compute(self, operands: Sequence[Array]) -> Array:
        total = operands[0] if self.signs[0] > 0 else -operands[0]
        for sign, term in zip(self.signs[1:], operands[1:], strict=True):
            total = total + term if sign > 0 else total - term
        return total


class Extreme(Add):
    """The greatest or least of each group of terms.

    It passes on the value of a tree of max or min, and remembers what the tree stands for.
    """

    __slots__ = ("groups", "operation", "term_site", "terms")

    def __init__(
        self, tree: Node, operation: str, terms: Node, groups: Indices, sites: tuple[Site, Site]
    ) -> None:
        super().__init__([tree], [1], sites[0])
        self.operation, self.terms, self.groups, self.term_site = operation, terms, groups, sites[1]


class Pick(Node):
    __slots__ = ("index",)

    def __init__(self, source: Node, index: Indices) -> None:
        super().__init__(len(index), (source,))
        self.index = index

    def compute(self, operands: Sequence[Array]) -> Array:
        return np.asarray(operands[0][self.index])


class Join(Node):
    __slots__ = ()

    def __init__(self, parts: Sequence[Node]) -> None:
        super().__init__(sum(part.size for part in parts), parts)

    def compute(self, operands: Sequence[Array]) -> Array:
        return np.concatenate([np.empty(0), *operands])


class Total(Node):
    """Entry k adds up the source's entries of group k. With no groups, all of them."""

    __slots__ = ("groups",)

    def __init__(self, source: Node, groups: Indices | None, size: int, site: Site | None) -> None:
        super().__init__(size, (source,), site)
        self.groups = groups

    def compute(self, operands: Sequence[Array]) -> Array:
        if self.groups is None:
            return np.asarray(operands[0].sum(keepdims=True))
        return add_up(self.groups, operands[0], self.size)


class MatrixProduct(Node):
    """A dense, finite, constant matrix times a vector."""

    __slots__ = ("matrix",)

    def __init__(self, matrix: Array, vector: Node, site: Site | None) -> None:
        super().__init__(len(matrix), (vector,), site)
        self.matrix = matrix

    def compute(self, operands: Sequence[Array]) -> Array:
        return np.asarray(self.matrix @ operands[0])


def in_order(outputs: Iterable[Node]) -> list[Node]:
    """Every node that the outputs depend on, operands first."""
    pending = list(outputs)
    seen = set(pending)
    while pending:
        for operand in pending.pop().operands:
            if operand not in seen:
                seen.add(operand)
                pending.append(operand)
    return sorted(seen, key=lambda node: node.number)


def substituted(output: Node, new: dict[Node, Node]) -> Node:
    """The output with some nodes replaced. `new` learns every node on the way, to share them."""
    pending, seen = [output], {output}
    while pending:
        if (node := pending.pop()) not in new:
            unseen = [each for each in node.operands if each not in seen]
            seen.update(unseen)
            pending += unseen
    for node in sorted(seen - new.keys(), key=lambda node: node.number):
        operands = [new[each] for each in node.operands]
        if all(a is b for a, b in zip(operands, node.operands, strict=True)):
            new[node] = node
        elif isinstance(node, Extreme):
            new[node] = Add(operands, node.signs, node.site)
        else:
            new[node] = copy.copy(node)
            new[node].operands = operands
    return new[output]


def with_origins(outputs: Iterable[Node]) -> list[Node]:
    """As `in_order`, and with the nodes that explain constants."""
    nodes = set(found := in_order(outputs))
    while origins := {n.origin for n in found if isinstance(n, Constant) and n.origin} - nodes:
        nodes.update(found := in_order(origins))
    return sorted(nodes, key=lambda node: node.number)


def evaluate(outputs: Iterable[Node], variables: dict[str, Array]) -> dict[Node, Array]:
    """The entries of every node: plain and unhurried, for reports and diagnoses."""
    values: dict[Node, Array] = {}
    with np.errstate(all="ignore"):
        for node in in_order(outputs):
            if isinstance(node, Variable):
                values[node] = variables[node.name]
            else:
                values[node] = node.compute([values[operand] for operand in node.operands])
    return values
