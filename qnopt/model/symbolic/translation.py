"""From a syntax tree to SymPy, with sums left as sums. No text is handed to SymPy's parser."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import chain, count, pairwise

import numpy as np
import sympy

from qnopt.arrays import Array
from qnopt.graph.axes import first_index
from qnopt.graph.text import distinct
from qnopt.language import syntax
from qnopt.language.labels import Labels
from qnopt.language.syntax import Formula, Loop
from qnopt.model.symbolic.expressions import (
    Entry,
    Expression,
    IndexedProduct,
    IndexedSum,
    LastOf,
    applied,
    constant,
)
from qnopt.model.symbolic.tensors import (
    IndexRange,
    SymbolicArray,
    entrywise,
    flattened,
    scalar,
    stacked,
    subscripted,
    transposed,
)
from qnopt.problem.problem import Problem

Indices = Mapping[str | None, Expression]  # the loop indices in force, by name

# A product is written out for longer: its general derivative divides by a factor.
WRITTEN_OUT_UP_TO = {IndexedSum: 3, IndexedProduct: 8}
BUDGET = 600  # nodes of one formula; the derivatives of a longer one are too long to read
CONNECTIVES = {"and": sympy.And, "or": sympy.Or, "not": sympy.Not}


class NotShown(Exception):
    """The formula's derivatives are left out, for the reason given."""


class Translator:
    """Translates one formula of a problem, with the definitions that vary written in."""

    def __init__(self, problem: Problem) -> None:
        document = problem.document
        # A constant keeps its name: written in, it would only lengthen every derivative.
        constants = problem.reading.constants
        self._definitions = {d.name: d for d in document.definitions if d.name not in constants}
        self._recurring = problem.reading.names.circles
        self._loops = {each.name: each.loop for each in (*document.parameters, *document.data)}
        self._loops |= {each.name: each.loop for each in document.variables}
        self._loops |= {each.name: each.loop for each in document.definitions}
        self._scope = problem.reading.names.scope
        self.ends: dict[Expression, Expression] = {}  # how many labels each LastOf stands for
        self._axes_of_bodies: dict[Formula, tuple[IndexRange, ...]] = {}
        self._names_in_use = set(self._scope.names)
        self._spent = 0
        self.remarks: list[str] = []

    def new_index(self, preferred: str | None = None, letters: str = "ijklpq") -> Expression:
        """An index whose name hides no other."""
        names = chain(filter(None, [preferred]), letters, (f"{letters[0]}{n}" for n in count(1)))
        name = next(name for name in names if name not in self._names_in_use)
        self._names_in_use.add(name)
        return sympy.Dummy(name, integer=True)

    def translate(self, formula: Formula, indices: Indices) -> SymbolicArray:
        self._spend()
        match formula:
            case syntax.Number():
                return scalar(constant(float(formula.value)))
            case syntax.Numbers():
                return self._numbers(formula.values)
            case syntax.Words() if not formula.keys.shape:
                return scalar(Entry(sympy.Symbol(f'"{formula.labels.name(0)}"')))
            case syntax.At():
                raise NotShown("they come from the solution of the differential equations")
            case syntax.Labelled():
                raise NotShown("a definition lists its values by label")
            case syntax.Name():
                return self._name(formula.name, indices)
            case syntax.Power(base=syntax.Name(name="e")) if "e" not in {
                *indices,
                *self._scope.names,
            }:
                return entrywise(
                    partial(applied, "exp"), [self.translate(formula.exponent, indices)]
                )
            case syntax.Subscript():
                picks = [self._axis_or_index(each, indices) for each in formula.indices]
                return subscripted(self.translate(formula.array, indices), picks)
            case syntax.Call(arguments=(syntax.Generator() as generator,)):
                return self._generated(formula.function, generator, indices)
            case syntax.ArrayLiteral(items=(syntax.Generator() as generator,)):
                array = self._looped(generator.body, generator.loop, indices)
                return flattened(array, len(generator.loop.ranges))
        return self._apply(formula, [self.translate(part, indices) for part in formula.parts()])

    def _apply(self, formula: Formula, parts: list[SymbolicArray]) -> SymbolicArray:
        match formula:
            case syntax.Sum(signs=signs):
                return entrywise(lambda *terms: _signed_sum(signs, terms), parts)
            case syntax.Product():
                return self._product(parts, formula.operators)
            case syntax.Power():
                return entrywise(_power, parts)
            case syntax.Call():
                return self._call(formula.function, parts)
            case syntax.Comparison(operators=operators):
                return entrywise(lambda *sides: _chained(operators, sides), parts)
            case syntax.Logic():
                return entrywise(CONNECTIVES[formula.operator], parts)
        return stacked(parts)

    def _spend(self) -> None:
        self._spent += 1
        if self._spent > BUDGET:
            raise NotShown("the formula is too long")

    def _numbers(self, values: Array) -> SymbolicArray:
        self._spend()
        if np.ndim(values) == 0:
            return scalar(constant(float(values)))
        return stacked([self._numbers(row) for row in values])

    def _name(self, name: str, indices: Indices) -> SymbolicArray:
        if name in indices:
            return scalar(indices[name])
        if definition := self._definitions.get(name):
            if name in self._recurring or isinstance(definition.formula, syntax.Pieces):
                raise NotShown(f"{name} is given by a recurrence or in pieces")
            return self._defined(definition.formula, definition.loop)
        tensor = self._scope.names.get(name)
        axes = tuple(
            self._over_labels(f"labels of {name}", length)
            if isinstance(axis, Labels)
            else IndexRange.of_length(length, first_index(axis))
            for length, axis in (zip(tensor.shape, tensor.axes, strict=True) if tensor else ())
        )
        if loop := self._loops.get(name):
            axes = self._axes(loop, {}) + axes[len(loop.ranges) :]
        return SymbolicArray(axes, lambda *at: Entry(sympy.Symbol(name), *at))

    def _defined(self, formula: Formula, loop: Loop | None) -> SymbolicArray:
        if loop and _uses_index(formula, loop):
            return self._looped(formula, loop, {})
        array = self.translate(formula, {})
        if not loop:
            return array
        axes = self._axes(loop, {})
        return SymbolicArray(axes, lambda *at: array.aligned(axes, at))

    def _over_labels(self, name: str, count: int) -> IndexRange:
        last = LastOf(name, integer=True, positive=True)
        self.ends[last] = sympy.Integer(count)
        return IndexRange(sympy.S.One, last)

    def _axis(self, stretch: syntax.Range | syntax.Over, indices: Indices) -> IndexRange:
        if isinstance(stretch, syntax.Over):
            labels = distinct(self._scope.text_or_numbers(stretch.labels), stretch.labels)
            return self._over_labels(stretch.labels.span.excerpt, len(labels))
        return IndexRange(*(self.translate(end, indices).at() for end in stretch.parts()))

    def _axes(self, loop: Loop, indices: Indices) -> tuple[IndexRange, ...]:
        return tuple(self._axis(stretch, indices) for stretch in loop.ranges)

    def _axis_or_index(self, index: Formula, indices: Indices) -> IndexRange | SymbolicArray:
        if isinstance(index, syntax.Range):
            return self._axis(index, indices)
        return self.translate(index, indices)

    def _looped(self, body: Formula, loop: Loop, indices: Indices) -> SymbolicArray:
        """The loop's axes, then the body's."""
        if loop.condition or any(_uses_index(each, loop) for each in loop.ranges):
            raise NotShown("it uses an array over a triangular or filtered range")
        rank = len(loop.ranges)

        def at(*given: Expression) -> Expression:
            bound = dict(zip((each.index for each in loop.ranges), given[:rank], strict=True))
            return self.translate(body, {**indices, **bound}).at(*given[rank:])

        return SymbolicArray(self._axes(loop, indices) + self._axes_of(body, loop, indices), at)

    def _axes_of(self, body: Formula, loop: Loop, indices: Indices) -> tuple[IndexRange, ...]:
        """They are the same in every pass, so any value of the indices shows them."""
        if body not in self._axes_of_bodies:
            spent = self._spent
            anywhere = {
                name: sympy.Dummy(integer=True)
                for name in (*indices, *(each.index for each in loop.ranges))
            }
            axes = self.translate(body, anywhere).axes
            if any(axis.length.has(*anywhere.values()) for axis in axes):
                raise NotShown("the length of an array is written with an index")
            self._axes_of_bodies[body], self._spent = axes, spent
        return self._axes_of_bodies[body]

    def _product(self, factors: list[SymbolicArray], operators: Sequence[str]) -> SymbolicArray:
        result = factors[0]
        for operator, factor in zip(operators, factors[1:], strict=True):
            if operator == "@":
                result = self._matrix_product(result, factor)
            else:
                result = entrywise(sympy.Mul if operator == "*" else _quotient, [result, factor])
        return result

    def _matrix_product(self, left: SymbolicArray, right: SymbolicArray) -> SymbolicArray:
        *rows, inner = left.axes
        shift = right.axes[0].first - inner.first

        def at(*given: Expression) -> Expression:
            row, column = given[: len(rows)], given[len(rows) :]
            return self._over(inner, lambda k: left.at(*row, k) * right.at(k + shift, *column))

        return SymbolicArray((*rows, *right.axes[1:]), at)

    def _call(self, function: str, arguments: list[SymbolicArray]) -> SymbolicArray:
        array = arguments[0]
        match function:
            case "sum" | "prod":
                kind = IndexedSum if function == "sum" else IndexedProduct
                return SymbolicArray((), lambda: self._over_all(array, kind))
            case "mean":
                size = sympy.Mul(*(axis.length for axis in array.axes))
                return SymbolicArray((), lambda: self._over_all(array, IndexedSum) / size)
            case "norm":
                squares = entrywise(lambda entry: entry**2, [array])
                return SymbolicArray((), lambda: sympy.sqrt(self._over_all(squares, IndexedSum)))
            case "logsumexp" if len(arguments) == 1:
                terms = entrywise(partial(applied, "exp"), [array])
                return SymbolicArray((), lambda: sympy.log(self._over_all(terms, IndexedSum)))
            case "cumsum" if not isinstance(array.axes[0].last, LastOf):
                first = array.axes[0].first
                return SymbolicArray(
                    array.axes, lambda k: self._over(IndexRange(first, k), array.at)
                )
            case "dot":
                return self._matrix_product(*arguments)
            case "len":
                return scalar(array.axes[0].length)
            case "transpose":
                return transposed(array)
        if function in ("min", "max") and len(arguments) == 1:
            at = [self._attaining(function) for _ in array.axes]
            return SymbolicArray((), lambda: array.at(*at))
        if function in ("interp", "unique", "cumsum"):
            raise NotShown(f"there is no symbolic form for this use of {function}")
        return entrywise(partial(applied, function), arguments)

    def _attaining(self, function: str, preferred: str | None = None) -> Expression:
        """Away from its kinks, an extreme is one of its terms."""
        index = self.new_index(preferred)
        self.remarks.append(f"{index.name} is where the {function} is attained")
        return index

    def _generated(
        self, function: str, generator: syntax.Generator, indices: Indices
    ) -> SymbolicArray:
        """A loop over arrays combines them entry by entry."""
        if function in ("min", "max"):
            at_best = {e.index: self._attaining(function, e.index) for e in generator.loop.ranges}
            return self.translate(generator.body, {**indices, **at_best})
        if function not in ("sum", "prod", "mean", "norm", "logsumexp"):
            raise NotShown(f"there is no symbolic form for this use of {function}")
        kind = IndexedProduct if function == "prod" else IndexedSum
        body, loop = generator.body, generator.loop

        def at(*given: Expression) -> Expression:
            def term(inside: Indices) -> Expression:
                entry = self.translate(body, inside).at(*given)
                if function == "logsumexp":
                    return applied("exp", entry)
                return entry**2 if function == "norm" else entry

            total = self._over_loop(loop, term, kind, indices)
            if function == "mean":
                return total / self._over_loop(loop, lambda _: sympy.S.One, IndexedSum, indices)
            if function == "logsumexp":
                return sympy.log(total)
            return sympy.sqrt(total) if function == "norm" else total

        return SymbolicArray(self._axes_of(body, loop, indices), at)

    def _over_loop(
        self,
        loop: Loop,
        term: Callable[[Indices], Expression],
        kind: type[IndexedSum],
        indices: Indices,
    ) -> Expression:
        outer, *inner = loop.ranges
        rest = Loop(loop.span, tuple(inner), loop.condition)

        def body(index: Expression) -> Expression:
            inside = {**indices, outer.index: index}
            return self._over_loop(rest, term, kind, inside) if inner else term(inside)

        axis = self._axis(outer, indices)
        if inner or not loop.condition:
            return self._over(axis, body, kind, outer.index)
        with self._index(outer.index) as index:
            condition = self.translate(loop.condition, {**indices, outer.index: index}).at()
            return kind(body(index), index, axis.first, axis.last, condition)

    def _over_all(self, array: SymbolicArray, kind: type[IndexedSum]) -> Expression:
        if not array.axes:
            return array.at()
        return self._over(
            array.axes[0], lambda k: self._over_all(subscripted(array, [scalar(k)]), kind), kind
        )

    def _over(
        self,
        axis: IndexRange,
        term: Callable[[Expression], Expression],
        kind: type[IndexedSum] = IndexedSum,
        name: str | None = None,
    ) -> Expression:
        self._spend()
        if axis.length.is_Integer and axis.length <= WRITTEN_OUT_UP_TO[kind]:
            terms = [term(axis.first + step) for step in range(axis.length)]
            return (sympy.Add if kind is IndexedSum else sympy.Mul)(*terms)
        with self._index(name) as index:
            return kind(term(index), index, axis.first, axis.last, sympy.true)

    @contextmanager
    def _index(self, preferred: str | None) -> Iterator[Expression]:
        index = self.new_index(preferred)
        yield index
        self._names_in_use.remove(index.name)


def _uses_index(formula: Formula, loop: Loop) -> bool:
    names = {each.index for each in loop.ranges}
    return any(use.name in names for use in syntax.free_names(formula))


def _signed_sum(signs: Sequence[int], terms: Sequence[Expression]) -> Expression:
    return sympy.Add(*(sign * term for sign, term in zip(signs, terms, strict=True)))


def _quotient(numerator: Expression, denominator: Expression) -> Expression:
    return numerator / denominator


def _power(base: Expression, exponent: Expression) -> Expression:
    """Powers of numbers are taken in doubles, as the model takes them."""
    if base.is_Number and exponent.is_Number:
        with np.errstate(all="ignore"):
            return constant(float(np.power(float(base), float(exponent))))
    return base**exponent


def _chained(operators: Sequence[str], sides: Sequence[Expression]) -> Expression:
    links = zip(pairwise(sides), operators, strict=True)
    return sympy.And(*(sympy.Rel(left, right, operator) for (left, right), operator in links))
