"""Nodes that work entry by entry."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import reduce
from typing import TYPE_CHECKING

import numpy as np

from qnopt.arrays import Array, Indices
from qnopt.graph.curvature import Curvature, affine, operation_curvature, operation_degree
from qnopt.graph.intervals import Interval, operation_range
from qnopt.graph.nodes.base import (
    Constant,
    Node,
    Sampling,
    Unrolling,
    folded,
)
from qnopt.graph.operations import OPERATIONS
from qnopt.graph.slopes import EITHER, FALLS, RISES, Monotonicity, Slope, operation_slopes

if TYPE_CHECKING:
    from qnopt.graph.frames import Site


def _broadcast_size(operands: Sequence[Node]) -> int:
    for operand in operands:
        if operand.size != 1:
            return operand.size
    return 1


class EntrywiseNode(Node):
    """Entry k reads entry k of each operand. Operands of one entry broadcast."""

    __slots__ = ()

    def on(self, operands: Sequence[Node]) -> Node:
        """Return the same operation on operands of any size, without a site."""
        raise NotImplementedError

    def operand_monotonicities(
        self, own: Monotonicity, ranges: Sequence[Interval]
    ) -> Iterable[Monotonicity]:
        return map(own.through, self.slope_signs(ranges))

    def greatest_read(self, operands: Sequence[Array]) -> Array:
        return reduce(np.maximum, operands, np.full(self.size, -np.inf))

    def suspects(
        self, entry: int, checked: Mapping[Node, Array], values: Mapping[Node, Array]
    ) -> list[tuple[Node, int]]:
        return [(each, entry if each.size > 1 else 0) for each in self.operands]

    def sampled(self, index: Indices, sampling: Sampling) -> Node:
        return self.on(
            [
                sampling.whole(each) if each.size == 1 else sampling.entries(each, index)
                for each in self.operands
            ]
        )

    def replicated(self, operands: Sequence[Node], count: int) -> Node:
        return folded(self.on(operands))


class Apply(EntrywiseNode):
    """One of the operations that `graph/operations.py` describes."""

    __slots__ = ("operation",)

    def __init__(self, operation: str, operands: Sequence[Node], site: Site | None) -> None:
        super().__init__(_broadcast_size(operands), operands, site)
        self.operation = operation

    def compute(self, operands: Sequence[Array]) -> Array:
        if self.size != 1:
            operands = [each[0] if each.size == 1 else each for each in operands]
        return np.asarray(OPERATIONS[self.operation].value(*operands), float)

    def compute_batch(self, operands: Sequence[Array]) -> Array:
        return np.asarray(OPERATIONS[self.operation].value(*operands), float)

    def on(self, operands: Sequence[Node]) -> Node:
        return Apply(self.operation, operands, None)

    def value_range(self, operands: Sequence[Interval]) -> Interval:
        return operation_range(OPERATIONS[self.operation], operands)

    def slope_signs(self, operands: Sequence[Interval]) -> Sequence[Slope]:
        if self.operation == "choose" and isinstance(condition := self.operands[0], Constant):
            return [
                EITHER,
                Slope(condition.values == 1, False),
                Slope(condition.values == 0, False),
            ]
        return operation_slopes(self.operation, operands)

    def composed_curvature(
        self, operands: Sequence[Curvature], ranges: Sequence[Interval]
    ) -> Curvature:
        degree = operation_degree(self.operation, [each.degree for each in operands])
        if (degree <= 1).all():
            return affine(1)._replace(degree=degree)
        convex, concave = operation_curvature(self.operation, operands, ranges)
        if any((each.degree > 1).any() for each in operands):
            for inner, slope in zip(operands, self.slope_signs(ranges), strict=True):
                keeps_convex, keeps_concave = inner.kept_through(slope)
                convex, concave = convex & keeps_convex, concave & keeps_concave
        return Curvature(convex | (degree == 0), concave | (degree == 0), degree)

    def suspects(
        self, entry: int, checked: Mapping[Node, Array], values: Mapping[Node, Array]
    ) -> list[tuple[Node, int]]:
        read = super().suspects(entry, checked, values)
        if self.operation != "choose":
            return read
        (condition, k), when_true, when_false = read
        return [(condition, k), when_true if values[condition][k] == 1 else when_false]

    def unrolled(self, operands: Sequence[Indices], steps: Unrolling) -> Indices:
        return steps.operation(self.operation, operands)


class Add(EntrywiseNode):
    """Terms added or subtracted entry by entry, from left to right."""

    __slots__ = ("signs",)

    is_linear = True

    def __init__(self, terms: Sequence[Node], signs: Sequence[int], site: Site | None) -> None:
        super().__init__(_broadcast_size(terms), terms, site)
        self.signs = signs

    def compute(self, operands: Sequence[Array]) -> Array:
        total = operands[0] if self.signs[0] > 0 else -operands[0]
        for sign, term in zip(self.signs[1:], operands[1:], strict=True):
            total = total + term if sign > 0 else total - term
        return total

    def compute_batch(self, operands: Sequence[Array]) -> Array:
        return self.compute(operands)

    def on(self, operands: Sequence[Node]) -> Node:
        return Add(operands, self.signs, None)

    def value_range(self, operands: Sequence[Interval]) -> Interval:
        ends = [
            each if sign > 0 else each[::-1]
            for sign, each in zip(self.signs, operands, strict=True)
        ]
        return Interval(*map(self.compute, zip(*ends, strict=True)))

    def slope_signs(self, operands: Sequence[Interval]) -> Sequence[Slope]:
        return [RISES if sign > 0 else FALLS for sign in self.signs]

    def composed_curvature(
        self, operands: Sequence[Curvature], ranges: Sequence[Interval]
    ) -> Curvature:
        signed = [
            each if sign > 0 else Curvature(each.is_concave, each.is_convex, each.degree)
            for sign, each in zip(self.signs, operands, strict=True)
        ]
        convex, concave, degrees = (
            np.array(np.broadcast_arrays(*parts)) for parts in zip(*signed, strict=True)
        )
        return Curvature(*map(np.asarray, (convex.all(0), concave.all(0), degrees.max(0))))

    def unrolled(self, operands: Sequence[Indices], steps: Unrolling) -> Indices:
        return steps.signed_sum(self.signs, operands)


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

    @property
    def references(self) -> Sequence[Node]:
        return (*self.operands, self.terms)

    def rebuilt(self, new: Mapping[Node, Node]) -> Node:
        """Remain a kink, unless a part of the tree was replaced, which the terms do not show."""
        tree = new[self.operands[0]]
        if new[self.terms] is self.terms:
            return Add([tree], self.signs, self.site)
        other = self.with_operands([tree])
        other.terms = new[self.terms]
        return other


class VaryingIndex(Add):
    """An index that depends on variables. It passes on its value, and remembers what it may be."""

    __slots__ = ("allowed", "array")

    def __init__(self, value: Node, allowed: Array, array: str, site: Site) -> None:
        super().__init__([value], [1], site)
        self.allowed, self.array = allowed, array
