"""An array as a rule for its general entry, so that its size costs nothing."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import sympy

from qnopt.model.symbolic.expressions import Expression, LastOf, applied


@dataclass(frozen=True)
class IndexRange:
    first: Expression
    last: Expression

    @classmethod
    def of_length(cls, length: Expression, first: int = 1) -> IndexRange:
        return cls(sympy.Integer(first), sympy.Integer(first - 1) + length)

    @property
    def length(self) -> Expression:
        length = self.last - self.first + 1
        return sympy.S.Zero if length.is_negative else length


@dataclass(frozen=True)
class SymbolicArray:
    axes: tuple[IndexRange, ...]
    at: Callable[..., Expression]  # takes an index for each axis

    def aligned(self, axes: Sequence[IndexRange], indices: Sequence[Expression]) -> Expression:
        """The entry in the position that `indices` have along `axes`. A scalar broadcasts."""
        along = zip(self.axes, axes, indices, strict=False)
        return self.at(*(index - other.first + own.first for own, other, index in along))


def scalar(value: Expression) -> SymbolicArray:
    return SymbolicArray((), lambda: value)


def entrywise(
    operation: Callable[..., Expression], operands: Sequence[SymbolicArray]
) -> SymbolicArray:
    arrays = [operand.axes for operand in operands if operand.axes]
    axes = tuple(map(_common, zip(*arrays, strict=True)))
    return SymbolicArray(
        axes, lambda *at: operation(*(each.aligned(axes, at) for each in operands))
    )


def _common(along: Sequence[IndexRange]) -> IndexRange:
    if labelled := [axis for axis in along if isinstance(axis.last, LastOf)]:
        return labelled[0]
    is_alike = len({axis.first for axis in along}) == 1
    return along[0] if is_alike else IndexRange.of_length(along[0].length)


def stacked(items: Sequence[SymbolicArray]) -> SymbolicArray:
    inner = items[0].axes

    def at(position: Expression, *rest: Expression) -> Expression:
        if position.is_Integer:
            return items[int(position) - 1].aligned(inner, rest)
        *entries, last = (item.aligned(inner, rest) for item in items)
        branches = ((entry, sympy.Eq(position, k)) for k, entry in enumerate(entries, 1))
        return sympy.Piecewise(*branches, (last, True))

    return SymbolicArray((IndexRange.of_length(len(items)), *inner), at)


def subscripted(
    array: SymbolicArray, indices: Sequence[SymbolicArray | IndexRange]
) -> SymbolicArray:
    """Among the indices, an IndexRange is a slice and a SymbolicArray is one index or many."""
    pickers = [
        _positions(index) if isinstance(index, IndexRange) else _from_one(index)
        for index in indices
    ]
    axes = tuple(axis for picker in pickers for axis in picker.axes)

    def at(*given: Expression) -> Expression:
        pending = iter(given)
        picked = [picker.at(*(next(pending) for _ in picker.axes)) for picker in pickers]
        return array.at(*picked, *pending)

    return SymbolicArray(axes + array.axes[len(indices) :], at)


def transposed(array: SymbolicArray) -> SymbolicArray:
    return SymbolicArray(array.axes[::-1], lambda *at: array.at(*at[::-1]))


def flattened(array: SymbolicArray, rank: int) -> SymbolicArray:
    """The first `rank` axes as one that counts from 1, in which the last of them runs fastest."""
    outer, *inner = array.axes[:rank]

    def at(position: Expression, *rest: Expression) -> Expression:
        offset = position - 1
        for axis in reversed(inner):
            offset, along = _divmod(offset, axis.length)
            rest = (axis.first + along, *rest)
        return array.at(outer.first + offset, *rest)

    length = sympy.Mul(*(axis.length for axis in array.axes[:rank]))
    return SymbolicArray((IndexRange.of_length(length), *array.axes[rank:]), at)


def _divmod(number: Expression, divisor: Expression) -> tuple[Expression, Expression]:
    if number.is_Integer and divisor.is_Integer and divisor > 0:
        return number // divisor, number % divisor
    return applied("floor", number / divisor), applied("mod", number, divisor)


def _from_one(array: SymbolicArray) -> SymbolicArray:
    axes = tuple(IndexRange.of_length(axis.length) for axis in array.axes)
    return SymbolicArray(axes, lambda *at: array.aligned(axes, at))


def _positions(stretch: IndexRange) -> SymbolicArray:
    return SymbolicArray((IndexRange.of_length(stretch.length),), lambda k: stretch.first + k - 1)
