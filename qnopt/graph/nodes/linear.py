"""Nodes that move entries about and add them up."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from qnopt.arrays import Array, Indices, add_up
from qnopt.graph.curvature import Curvature, affine
from qnopt.graph.intervals import ANYTHING, Interval
from qnopt.graph.nodes.base import (
    Constant,
    Node,
    Sampling,
    Unrolling,
    first_fault,
    folded,
)
from qnopt.graph.nodes.entrywise import Apply
from qnopt.graph.slopes import Monotonicity

if TYPE_CHECKING:
    from qnopt.graph.frames import Site


class _Unweighted(Node):
    """A linear map of zeros and ones, which keeps the ends of ranges in order."""

    __slots__ = ()

    is_linear = True

    def value_range(self, operands: Sequence[Interval]) -> Interval:
        return Interval(
            self.compute([each.low for each in operands]),
            self.compute([each.high for each in operands]),
        )


class Pick(_Unweighted):
    """Entries of a source, in any order and any number of times."""

    __slots__ = ("index",)

    def __init__(self, source: Node, index: Indices) -> None:
        super().__init__(len(index), (source,))
        self.index = index

    def compute(self, operands: Sequence[Array]) -> Array:
        return np.asarray(operands[0][self.index])

    def compute_batch(self, operands: Sequence[Array]) -> Array:
        return operands[0][..., self.index]

    def composed_curvature(
        self, operands: Sequence[Curvature], ranges: Sequence[Interval]
    ) -> Curvature:
        return Curvature(*(each[self.index] for each in operands[0]))

    def operand_monotonicities(
        self, own: Monotonicity, ranges: Sequence[Interval]
    ) -> Iterable[Monotonicity]:
        return [
            Monotonicity(*(add_up(self.index, each, self.operands[0].size) > 0 for each in own))
        ]

    def greatest_read(self, operands: Sequence[Array]) -> Array:
        return self.compute(operands)

    def suspects(
        self, entry: int, checked: Mapping[Node, Array], values: Mapping[Node, Array]
    ) -> list[tuple[Node, int]]:
        return [(self.operands[0], int(self.index[entry]))]

    def sampled(self, index: Indices, sampling: Sampling) -> Node:
        return sampling.entries(self.operands[0], self.index[index])

    def replicated(self, operands: Sequence[Node], count: int) -> Node:
        return pick(operands[0], _at_each_point(self.index, self.operands[0].size, count))

    def unrolled(self, operands: Sequence[Indices], steps: Unrolling) -> Indices:
        return np.asarray(operands[0][self.index])


class Diagonal(Pick):
    """A diagonal matrix, whose source is its diagonal and then a 0. A product with it is quick."""

    __slots__ = ()


class Join(_Unweighted):
    """Its operands end to end."""

    __slots__ = ()

    def __init__(self, parts: Sequence[Node]) -> None:
        super().__init__(sum(part.size for part in parts), parts)

    def compute(self, operands: Sequence[Array]) -> Array:
        return np.concatenate([np.empty(0), *operands])

    def _offsets(self) -> Indices:
        return np.cumsum([0, *(part.size for part in self.operands)])

    def compute_batch(self, operands: Sequence[Array]) -> Array:
        points = np.broadcast_shapes(*(each.shape[:-1] for each in operands))
        parts = [np.broadcast_to(each, (*points, each.shape[-1])) for each in operands]
        return np.concatenate(parts, axis=-1)

    def composed_curvature(
        self, operands: Sequence[Curvature], ranges: Sequence[Interval]
    ) -> Curvature:
        return Curvature(*map(np.concatenate, zip(*operands, strict=True)))

    def operand_monotonicities(
        self, own: Monotonicity, ranges: Sequence[Interval]
    ) -> Iterable[Monotonicity]:
        ends = self._offsets()[1:-1]
        return map(Monotonicity, np.split(own.down, ends), np.split(own.up, ends))

    def greatest_read(self, operands: Sequence[Array]) -> Array:
        return self.compute(operands)

    def suspects(
        self, entry: int, checked: Mapping[Node, Array], values: Mapping[Node, Array]
    ) -> list[tuple[Node, int]]:
        offsets = self._offsets()
        k = int(offsets.searchsorted(entry, side="right")) - 1
        return [(self.operands[k], entry - int(offsets[k]))]

    def sampled(self, index: Indices, sampling: Sampling) -> Node:
        return self.gathered(index, sampling.entries)

    def gathered(self, index: Indices, entries: Callable[[Node, Indices], Node]) -> Node:
        """Return these entries, taking them with `entries` from only the parts that have some."""
        offsets = self._offsets()
        which = offsets.searchsorted(index, side="right") - 1
        parts = [
            entries(self.operands[k], index[which == k] - offsets[k]) for k in np.unique(which)
        ]
        return pick(join(parts), np.argsort(np.argsort(which, kind="stable")))

    def replicated(self, operands: Sequence[Node], count: int) -> Node:
        stretches = np.split(np.arange(count * self.size), count * self._offsets()[1:-1])
        order = np.hstack([each.reshape(count, -1) for each in stretches])
        return pick(join(operands), order.ravel())

    def unrolled(self, operands: Sequence[Indices], steps: Unrolling) -> Indices:
        return np.concatenate(operands)


class Total(_Unweighted):
    """Entry k adds up the source's entries of group k. With no groups, all of them."""

    __slots__ = ("groups",)

    def __init__(self, source: Node, groups: Indices | None, size: int, site: Site | None) -> None:
        super().__init__(size, (source,), site)
        self.groups = groups

    def compute(self, operands: Sequence[Array]) -> Array:
        if self.groups is None:
            return np.asarray(operands[0].sum(keepdims=True))
        return add_up(self.groups, operands[0], self.size)

    def _group_of_terms(self) -> Indices:
        return np.zeros(self.operands[0].size, int) if self.groups is None else self.groups

    def compute_batch(self, operands: Sequence[Array]) -> Array:
        (terms,) = operands
        if self.groups is None:
            return np.asarray(terms.sum(axis=-1, keepdims=True))
        order = np.argsort(self.groups, kind="stable")
        filled, firsts = np.unique(self.groups[order], return_index=True)
        totals = np.zeros((*terms.shape[:-1], self.size))
        totals[..., filled] = np.add.reduceat(terms[..., order], firsts, axis=-1)
        return totals

    def composed_curvature(
        self, operands: Sequence[Curvature], ranges: Sequence[Interval]
    ) -> Curvature:
        groups, (convex, concave, degrees) = self._group_of_terms(), operands[0]
        return Curvature(
            add_up(groups, ~convex, self.size) == 0,
            add_up(groups, ~concave, self.size) == 0,
            np.maximum(self.greatest_read([degrees]), 0),
        )

    def operand_monotonicities(
        self, own: Monotonicity, ranges: Sequence[Interval]
    ) -> Iterable[Monotonicity]:
        groups = self.groups
        return [own if groups is None else Monotonicity(own.down[groups], own.up[groups])]

    def greatest_read(self, operands: Sequence[Array]) -> Array:
        greatest = np.full(self.size, -np.inf)
        np.maximum.at(greatest, self._group_of_terms(), operands[0])
        return greatest

    def suspects(
        self, entry: int, checked: Mapping[Node, Array], values: Mapping[Node, Array]
    ) -> list[tuple[Node, int]]:
        (source,) = self.operands
        terms = np.where(self._group_of_terms() == entry, checked[source], 0.0)
        return [(source, k) for k in first_fault(terms)]

    def sampled(self, index: Indices, sampling: Sampling) -> Node:
        """Replace a long sum by the sum of a sample, scaled up. Groups keep all their terms."""
        (source,) = self.operands
        if self.groups is None:
            rows = sampling.terms(source.size)
            total = folded(Total(sampling.entries(source, rows), None, 1, None))
            if len(rows) == source.size:
                return total
            factor = Constant(np.array([source.size / len(rows)]))
            return folded(Apply("multiply", (factor, total), None))
        wanted, back = np.unique(index, return_inverse=True)
        places = np.full(self.size, -1)
        places[wanted] = np.arange(len(wanted))
        groups = places[self.groups]
        terms = np.flatnonzero(groups >= 0)
        if not len(terms):
            return Constant(np.zeros(len(index)))
        return pick(Total(sampling.entries(source, terms), groups[terms], len(wanted), None), back)

    def replicated(self, operands: Sequence[Node], count: int) -> Node:
        return _totals_at_each_point(operands[0], self._group_of_terms(), self.size, count)

    def unrolled(self, operands: Sequence[Indices], steps: Unrolling) -> Indices:
        return steps.totals(operands[0], self._group_of_terms(), self.size)


class MatrixProduct(Node):
    """A dense, finite, constant matrix times a vector."""

    __slots__ = ("matrix",)

    is_linear = True

    def __init__(self, matrix: Array, vector: Node, site: Site | None) -> None:
        super().__init__(len(matrix), (vector,), site)
        self.matrix = matrix

    def compute(self, operands: Sequence[Array]) -> Array:
        return np.asarray(self.matrix @ operands[0])

    def compute_batch(self, operands: Sequence[Array]) -> Array:
        return np.asarray(operands[0] @ self.matrix.T)

    def tangent(self, operands: Sequence[Array], tangents: Sequence[Array]) -> Array:
        """Multiply so that a zero of the matrix hides a tangent that is not finite."""
        is_finite = np.isfinite(tangents[0])
        columns = self.matrix[:, ~is_finite]
        rest = np.where(columns == 0, 0.0, columns * tangents[0][~is_finite]).sum(axis=1)
        return np.asarray(self.matrix @ np.where(is_finite, tangents[0], 0.0) + rest)

    def value_range(self, operands: Sequence[Interval]) -> Interval:
        low, high = operands[0]
        if not np.isfinite(high - low).all():
            return ANYTHING
        middle, radius = self.matrix @ (low + high) / 2, np.abs(self.matrix) @ (high - low) / 2
        return Interval(middle - radius, middle + radius)

    def composed_curvature(
        self, operands: Sequence[Curvature], ranges: Sequence[Interval]
    ) -> Curvature:
        convex, concave, degrees = operands[0]
        if (convex & concave).all():  # the signs of the data do not matter
            return affine(1)._replace(degree=degrees.max(keepdims=True))
        up, down = self.matrix > 0, self.matrix < 0
        return Curvature(
            ~(up @ ~convex | down @ ~concave),
            ~(up @ ~concave | down @ ~convex),
            degrees.max(keepdims=True),
        )

    def operand_monotonicities(
        self, own: Monotonicity, ranges: Sequence[Interval]
    ) -> Iterable[Monotonicity]:
        (down, up), rises, falls = own, self.matrix > 0, self.matrix < 0
        return [Monotonicity(down @ rises | up @ falls, up @ rises | down @ falls)]

    def sampled(self, index: Indices, sampling: Sampling) -> Node:
        return MatrixProduct(self.matrix[index], sampling.whole(self.operands[0]), None)

    def replicated(self, operands: Sequence[Node], count: int) -> Node:
        rows, columns = np.nonzero(self.matrix)
        weights = Constant(np.tile(self.matrix[rows, columns], count))
        factors = pick(operands[0], _at_each_point(columns, self.operands[0].size, count))
        terms = folded(Apply("multiply", (weights, factors), None))
        return _totals_at_each_point(terms, rows, self.size, count)

    def unrolled(self, operands: Sequence[Indices], steps: Unrolling) -> Indices:
        rows, columns = np.nonzero(self.matrix)
        weights = steps.constants(self.matrix[rows, columns])
        terms = steps.operation("multiply", [weights, operands[0][columns]])
        return steps.totals(terms, rows, self.size)


def pick(source: Node, index: Indices) -> Node:
    """Return these entries of the source, with as few nodes as will do."""
    if isinstance(source, Pick):
        index = source.index[index]
        source = source.operands[0]
    if len(index) == source.size and (index == np.arange(source.size)).all():
        return source
    return folded(Pick(source, index))


def join(parts: Sequence[Node]) -> Node:
    """Return the parts end to end."""
    return parts[0] if len(parts) == 1 else folded(Join(parts))


def _at_each_point(index: Indices, size: int, count: int) -> Indices:
    """Repeat an index into `size` entries for `count` such stretches."""
    return np.ravel(np.arange(count)[:, None] * size + index)


def _totals_at_each_point(terms: Node, groups: Indices, size: int, count: int) -> Node:
    every = _at_each_point(groups, size, count) if count * size > 1 else None
    return folded(Total(terms, every, count * size, None))
