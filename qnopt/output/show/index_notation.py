"""An array in index notation: one expression for its general entry, whatever its size."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import sympy

from qnopt.output.show.expressions import (
    Expression,
    IndexedSum,
    LastOf,
    new_index,
    rebuilt,
    substituted,
)

MOST_WRITTEN_OUT = 2000  # operations, or nested short sums would grow without bound


class Index(NamedTuple):
    """An index and its range. Over labels, the symbol stands for the label itself."""

    symbol: Expression
    first: Expression
    last: Expression

    @classmethod
    def new(cls, first: Expression, last: Expression, name: str | None = None) -> Index:
        return cls(sympy.Dummy(name or "i", integer=True), sympy.S(first), sympy.S(last))

    @property
    def length(self) -> Expression:
        length = self.last - self.first + 1
        return sympy.S.Zero if length.is_negative else length

    @property
    def is_labelled(self) -> bool:
        return isinstance(self.last, LastOf)


class Indexed(NamedTuple):
    """An array whose entry is an expression in the symbols of its axes."""

    entry: Expression
    axes: tuple[Index, ...] = ()

    def at(self, *indices: Expression) -> Expression:
        """Return the entry with these indices along the leading axes."""
        symbols = (axis.symbol for axis in self.axes)
        return substituted(self.entry, dict(zip(symbols, indices, strict=False)))

    def along(self, axes: Sequence[Index]) -> Indexed:
        """Match the entries to other axes by position. A scalar broadcasts."""
        pairs = zip(self.axes, axes, strict=False)
        return Indexed(self.at(*(to.symbol - to.first + own.first for own, to in pairs)), (*axes,))

    def from_one(self) -> Indexed:
        """Number every axis from 1."""
        return self.along([Index.new(1, axis.length) for axis in self.axes])


def entrywise(operation: Callable[..., Expression], operands: Sequence[Indexed]) -> Indexed:
    axes = tuple(map(_common, zip(*(each.axes for each in operands if each.axes), strict=True)))
    return Indexed(operation(*(each.along(axes).entry for each in operands)), axes)


def _common(axes: Sequence[Index]) -> Index:
    if labelled := [axis for axis in axes if axis.is_labelled]:
        return labelled[0]
    return axes[0] if len({axis.first for axis in axes}) == 1 else Index.new(1, axes[0].length)


def stacked(items: Sequence[Indexed]) -> Indexed:
    position = Index.new(1, len(items))

    def chosen(*entries: Expression) -> Expression:
        branches = ((each, sympy.Eq(position.symbol, k)) for k, each in enumerate(entries[:-1], 1))
        return sympy.Piecewise(*branches, (entries[-1], True))

    entry, axes = entrywise(chosen, items).from_one()
    return Indexed(entry, (position, *axes))


def subscripted(array: Indexed, indices: Sequence[Indexed]) -> Indexed:
    picks = [index.from_one() for index in indices]
    axes = (*(axis for pick in picks for axis in pick.axes), *array.axes[len(picks) :])
    return Indexed(array.at(*(pick.entry for pick in picks)), axes)


def listed(body: Indexed, loop: Sequence[Index]) -> Indexed:
    """Lay the passes of a loop along one axis, with the last index running fastest."""
    position = Index.new(1, sympy.Mul(*(axis.length for axis in loop)))
    offset, values = position.symbol - 1, {}
    for axis in reversed(loop[1:]):
        values[axis.symbol] = axis.first + sympy.Mod(offset, axis.length)
        offset = sympy.floor(offset / axis.length)
    values[loop[0].symbol] = loop[0].first + offset
    entry, axes = body.from_one()
    return Indexed(substituted(entry, values), (position, *axes))


def matrix_product(left: Indexed, right: Indexed) -> Indexed:
    *rows, inner = left.axes
    terms = left.entry * right.along([inner]).entry
    return Indexed(summed(terms, [inner]), (*rows, *right.axes[1:]))


def running_sum(vector: Indexed) -> Indexed:
    (axis,) = vector.axes
    earlier = Index.new(axis.first, axis.symbol)
    return Indexed(summed(vector.at(earlier.symbol), [earlier]), vector.axes)


def summed(
    term: Expression,
    axes: Sequence[Index],
    only: Expression = sympy.true,
    kind: type[IndexedSum] = IndexedSum,
) -> Expression:
    """Add or multiply the terms where `only` holds."""
    for axis in reversed(axes):
        term, only = kind(term, *axis, only), sympy.true
    return term


def tidied(expression: Expression, taken: set[str], copies: int = 1) -> Expression:
    """Write short sums out, and rename each index that would hide a name or an outer index."""
    if not expression.has(IndexedSum):
        return expression
    if isinstance(expression, IndexedSum):
        term, index, first, last, only = expression.args
        length = Index(index, first, last).length
        is_short = only is sympy.true and length.is_Integer and length <= expression.short
        if is_short and copies * length * (1 + sympy.count_ops(term)) <= MOST_WRITTEN_OUT:
            terms = (substituted(term, {index: first + k}) for k in range(length))
            return expression.combine(*(tidied(each, taken, copies * length) for each in terms))
        taken = set(taken)
        expression = expression.xreplace({index: new_index(taken, index.name)})
    return rebuilt(expression, [tidied(part, taken, copies) for part in expression.args])
