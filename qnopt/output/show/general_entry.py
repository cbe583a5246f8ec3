"""A formula's general entry, in the user's names.

The graph cannot give it, since it has folded the parameters into numbers and the indices into
arrays. The graph's builder has checked the formula, so nothing is checked here. Entrywise functions
come from `OPERATIONS`. Any function or syntax that is not known here raises `NotShown`.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import pairwise
from operator import mul, truediv

import numpy as np
import sympy

from qnopt.arrays import Array
from qnopt.graph.axes import first_index
from qnopt.graph.functions import OF_ANY_NUMBER
from qnopt.graph.keyed import combinations_of, is_given
from qnopt.graph.operations import FUNCTIONS, SPELLINGS
from qnopt.graph.text import distinct
from qnopt.language import syntax
from qnopt.language.labels import Labels
from qnopt.language.syntax import Formula, Loop
from qnopt.output.show import index_notation as arrays
from qnopt.output.show.expressions import (
    Entry,
    Expression,
    Given,
    IndexedProduct,
    LastOf,
    applied,
    constant,
    new_index,
    power,
)
from qnopt.output.show.index_notation import Index, Indexed, entrywise, summed
from qnopt.problem.problem import Problem

Bound = Mapping[str | None, Expression]  # the loop indices in force, by name

BUDGET = 600  # nodes of one formula; the derivatives of a longer one are too long to read
CONNECTIVES = {"and": sympy.And, "or": sympy.Or, "not": sympy.Not}


def _is_triangular(axes: Sequence[Index]) -> bool:
    return any(end.has(b.symbol) for a in axes for end in (a.first, a.last) for b in axes)


def _count(axes: Sequence[Index], only: Expression) -> Expression:
    if only is sympy.true and not (_is_triangular(axes) or any(a.is_labelled for a in axes)):
        return sympy.Mul(*(axis.length for axis in axes))
    return summed(sympy.S.One, axes, only)


# Each takes a term, the axes that it is reduced over, and a filter.
REDUCTIONS: dict[str, Callable[..., Expression]] = {
    "sum": summed,
    "prod": partial(summed, kind=IndexedProduct),
    "mean": lambda term, *over: summed(term, *over) / _count(*over),
    "norm": lambda term, *over: sympy.sqrt(summed(term**2, *over)),
    "logsumexp": lambda term, *over: sympy.log(summed(applied("exp", term), *over)),
}


class NotShown(Exception):
    """The formula's derivatives are left out, for the reason given."""


class IndexWriter:
    """Writes one formula in index notation, with the definitions that vary written in."""

    def __init__(self, problem: Problem) -> None:
        document, names = problem.document, problem.reading.names
        # A constant keeps its name: written in, it would only lengthen every derivative.
        constants = problem.reading.constants
        self._definitions = {d.name: d for d in document.definitions if d.name not in constants}
        declared = document.parameters, document.data, document.variables, document.definitions
        self._loops = {each.name: each.loop for section in declared for each in section}
        self._scope, self._recurring = names.scope, names.circles
        self._spent = 0
        self.names_in_use = set(self._scope.names)
        self.ends: dict[Expression, Expression] = {}  # how many labels each LastOf stands for
        self.remarks: list[str] = []

    def write(self, formula: Formula, bound: Bound) -> Indexed:
        self._spend()
        match formula:
            case syntax.Number(value=values) | syntax.Numbers(values=values):
                return self._numbers(values)
            case syntax.WithFactor() | syntax.WithOffset():  # a name stands for its quantity
                return self.write(formula.parts()[0], bound)
            case syntax.Words() if not formula.keys.shape:
                return Indexed(Entry(sympy.Symbol(f'"{formula.labels.name(0)}"')))
            case syntax.Name(name=name):
                return Indexed(bound[name]) if name in bound else self._declared(name)
            case syntax.Range():
                axis = self._axis(formula, bound)
                return Indexed(axis.symbol, (axis,))
            case syntax.Power(base=syntax.Name(name="e")) if not (
                "e" in bound or "e" in self._scope.names
            ):
                return entrywise(partial(applied, "exp"), [self.write(formula.exponent, bound)])
            case syntax.Call(arguments=(syntax.Generator() as each,)):
                body, axes, only = self._looped(each.body, each.loop, bound)
                return self._reduced(formula.function, body, axes, only)
            case syntax.ArrayLiteral(items=(syntax.Generator() as each,)):
                return arrays.listed(*self._over_box(each.body, each.loop, bound))
            case syntax.Call(function=name) if name in syntax.BINDERS:
                raise NotShown(f"those of {name} are worked out at each point")
            case syntax.Subscript(array=syntax.Name(name=name), indices=[_, _, *_]) if (
                name in self._scope.names and combinations_of(self._scope.names[name])
            ):
                if name in self._definitions:
                    raise NotShown(f"{name} is computed for each row of a long table")
                keys = [self.write(index, bound) for index in formula.indices]
                return entrywise(partial(Entry, sympy.Symbol(name)), keys)
            case syntax.Call(function="given") if is_given(self._scope, formula):
                return entrywise(Given, [self.write(formula.arguments[0], bound)])
            case syntax.At():
                raise NotShown("they come from the solution of the differential equations")
            case syntax.Imaginary():
                raise NotShown("the formula has complex numbers")
            case syntax.Labelled():
                raise NotShown("a definition lists its values by label")
        return self._combined(formula, [self.write(part, bound) for part in formula.parts()])

    def _combined(self, formula: Formula, parts: list[Indexed]) -> Indexed:
        match formula:
            case syntax.Sum(signs=signs):
                return entrywise(lambda *terms: sympy.Add(*map(sympy.Mul, signs, terms)), parts)
            case syntax.Product():
                return _product(parts, formula.operators)
            case syntax.Power():
                return entrywise(power, parts)
            case syntax.Comparison():
                return entrywise(partial(_chained, formula.operators), parts)
            case syntax.Logic():
                return entrywise(CONNECTIVES[formula.operator], parts)
            case syntax.Subscript():
                return arrays.subscripted(parts[0], parts[1:])
            case syntax.ArrayLiteral():
                return arrays.stacked(parts)
            case syntax.Call():
                return self._call(SPELLINGS.get(formula.function, formula.function), parts)
        raise NotShown("a part of the formula has no symbolic form")

    def _call(self, function: str, arguments: list[Indexed]) -> Indexed:
        match function, arguments:
            case "dot", [left, right]:
                return arrays.matrix_product(left, right)
            case "hypot", _:
                return entrywise(lambda a, b: applied("sqrt", a**2 + b**2), arguments)
            case "len", [array]:
                return Indexed(_count(array.axes[:1], sympy.true))
            case "transpose", [array]:
                return Indexed(array.entry, array.axes[::-1])
            case "cumsum", [array] if not array.axes[0].is_labelled:
                return arrays.running_sum(array)
            case _, [array] if function in {*REDUCTIONS, *OF_ANY_NUMBER}:
                return self._reduced(function, Indexed(array.entry), array.axes, sympy.true)
        if function not in {*FUNCTIONS, *OF_ANY_NUMBER, "if"}:
            raise NotShown(f"there is no symbolic form for this use of {function}")
        return entrywise(partial(applied, function), arguments)

    def _reduced(
        self, function: str, body: Indexed, axes: Sequence[Index], only: Expression
    ) -> Indexed:
        if function in REDUCTIONS:
            return Indexed(REDUCTIONS[function](body.entry, axes, only), body.axes)
        if function not in ("min", "max"):
            raise NotShown(f"there is no symbolic form for this use of {function}")
        # Away from its kinks an extreme is one of its terms. Which one depends on outer indices.
        used = sympy.Tuple(body.entry, only, *axes).free_symbols - {axis.symbol for axis in axes}
        outer = sorted((s for s in used if s.is_Dummy), key=lambda s: s.dummy_index)
        taken = self.names_in_use | {index.name for index in outer}
        best = [new_index(taken, axis.symbol.name).name for axis in axes]
        self.names_in_use.update(best)
        self.remarks += [f"{name} is where the {function} is attained" for name in best]
        at = (Entry(sympy.Symbol(name), *outer) for name in best)
        return Indexed(Indexed(body.entry, (*axes,)).at(*at), body.axes)

    def _declared(self, name: str) -> Indexed:
        if name in self._scope.names and self._scope.names[name].is_complex:
            raise NotShown("the formula has complex numbers")
        loop = self._loops.get(name)
        axes = tuple(self._axis(each, {}) for each in loop.ranges) if loop else ()
        if definition := self._definitions.get(name):
            formula = definition.formula
            if name in self._recurring or isinstance(formula, syntax.Pieces):
                raise NotShown(f"{name} is given by a recurrence or in pieces")
            if not loop:
                return self.write(formula, {})
            indices = {each.index for each in loop.ranges}
            if not any(use.name in indices for use in syntax.free_names(formula)):
                return self.write(formula, {}).along(axes)
            body, axes = self._over_box(formula, loop, {})
            return Indexed(body.entry, axes + body.axes)
        if tensor := self._scope.names.get(name):  # pi and e are not among them
            axes += tuple(
                self._over_labels(f"labels of {name}", length)
                if isinstance(axis, Labels)
                else Index.new(first_index(axis), first_index(axis) + length - 1)
                for length, axis in [*zip(tensor.shape, tensor.axes, strict=True)][len(axes) :]
            )
        return Indexed(Entry(sympy.Symbol(name), *(axis.symbol for axis in axes)), axes)

    def _looped(
        self, formula: Formula, loop: Loop, bound: Bound
    ) -> tuple[Indexed, tuple[Index, ...], Expression]:
        """Return the body of a loop, its indices and its filter."""
        axes: tuple[Index, ...] = ()
        for each in loop.ranges:
            axes += (self._axis(each, bound, each.index),)
            bound = {**bound, each.index: axes[-1].symbol}
        body = self.write(formula, bound)
        if any(own.length.has(axis.symbol) for own in body.axes for axis in axes):
            raise NotShown("the length of an array is written with an index")
        return body, axes, self.write(loop.condition, bound).entry if loop.condition else sympy.true

    def _over_box(
        self, formula: Formula, loop: Loop, bound: Bound
    ) -> tuple[Indexed, tuple[Index, ...]]:
        body, axes, _ = self._looped(formula, loop, bound)
        if loop.condition or _is_triangular(axes):
            raise NotShown("it uses an array over a triangular or filtered range")
        return body, axes

    def _axis(
        self, each: syntax.Range | syntax.Over, bound: Bound, name: str | None = None
    ) -> Index:
        if isinstance(each, syntax.Range):
            first, last = (self.write(end, bound).entry for end in each.parts())
            return Index.new(first, last, name)
        labels = distinct(self._scope.text_or_numbers(each.labels), each.labels)
        return self._over_labels(each.labels.span.excerpt, len(labels), name)

    def _over_labels(self, title: str, count: int, name: str | None = None) -> Index:
        last = LastOf(title, integer=True, positive=True)
        self.ends[last] = sympy.Integer(count)
        return Index.new(1, last, name)

    def _numbers(self, values: Array | float) -> Indexed:
        if not isinstance(values, np.ndarray) or not values.ndim:
            return Indexed(constant(float(values)))
        self._spend(len(values))
        return arrays.stacked([self._numbers(row) for row in values])

    def _spend(self, nodes: int = 1) -> None:
        self._spent += nodes
        if self._spent > BUDGET:
            raise NotShown("the formula is too long")


def _product(factors: Sequence[Indexed], operators: Sequence[str]) -> Indexed:
    result = factors[0]
    for operator, factor in zip(operators, factors[1:], strict=True):
        if operator == "@":
            result = arrays.matrix_product(result, factor)
        else:
            result = entrywise(mul if operator == "*" else truediv, [result, factor])
    return result


def _chained(operators: Sequence[str], *sides: Expression) -> Expression:
    links = zip(pairwise(sides), operators, strict=True)
    return sympy.And(*(sympy.Rel(left, right, operator) for (left, right), operator in links))
