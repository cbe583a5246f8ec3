"""Sizes from shapes alone, so that a cap is met before time and memory are spent.

The forecast must never refuse what `Scope` would build. Whatever only values can tell, such as the
length of a triangular loop or the branch that `if` takes, counts as nothing here.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from functools import reduce
from math import prod
from typing import NamedTuple

import numpy as np

from qnopt.graph.frames import OUTSIDE, Frame
from qnopt.graph.functions import NAMES, REDUCTIONS, without_overflow
from qnopt.graph.loops import ends, spelt_out
from qnopt.graph.nodes import Constant, Variable
from qnopt.graph.operations import FUNCTIONS, SPELLINGS
from qnopt.graph.scope import BUILT_IN, Scope
from qnopt.graph.sizes import Tally, check_shape, check_size
from qnopt.graph.tensors import counted_from_one
from qnopt.language import syntax
from qnopt.language.syntax import Formula, Loop
from qnopt.limits import MAX_ENTRIES, MAX_JOINED

Shape = tuple[int, ...]

ENTRY_FOR_ENTRY = {*FUNCTIONS, *SPELLINGS, "softplus", "logsumexp", "cumsum"}


class Outline(NamedTuple):
    """What is sure about a tensor before it is built."""

    shape: Shape | None = None
    varies: bool = False  # with the variables
    framed: bool = False

    def size(self, frame: Frame = OUTSIDE) -> int:
        return 0 if self.shape is None else prod(self.shape) * (frame.size if self.framed else 1)


UNKNOWN, NUMBER = Outline(), Outline(())


class SizeForecast:
    """Its frames have a size and the names of their indices, but no values."""

    def __init__(self, own_functions: Collection[str] = ()) -> None:
        self.tally = Tally()
        self._outlines: dict[str, Outline] = {}
        self._lengths: dict[str, int] = {}  # of ranges, by their text
        self._distinct: dict[str, int] = {}  # labels, by the name of their set or column
        # For the ends of ranges: it has plain numbers, and arrays without values.
        self._scope = Scope(own_functions=own_functions)

    def declare(self, name: str, outline: Outline, formula: Formula | None = None) -> None:
        self._outlines[name] = outline
        if isinstance(formula, syntax.Words):
            self._distinct[name] = len(formula.labels)
        if outline.shape:
            self._scope.names[name] = counted_from_one(Variable(name, 0), outline.shape)
        elif formula and self._is_plain(formula, OUTSIDE):
            self._scope.names[name] = self._scope.tensor(formula)

    def declare_set(self, name: str) -> None:
        """A set has no repeats, so a loop over it is as long as it is."""
        if shape := self._outlines[name].shape:
            self._distinct[name] = shape[0]

    def outline(self, formula: Formula, frame: Frame = OUTSIDE) -> Outline:
        if isinstance(formula, syntax.Number | syntax.Imaginary):
            return NUMBER
        if isinstance(formula, syntax.Name):
            if formula.name in frame.indices:
                return Outline((), framed=True)
            return self._outlines.get(formula.name, NUMBER)
        result = self._outline(formula, frame)
        if not (result.shape or result.framed):
            return result
        size = result.size(frame)
        check_shape(result.shape or (), formula.span)
        check_size(size, formula.span)
        if result.varies:
            self.tally.varying += size
            self.tally.check_cap(formula.span)
        return result if size else result._replace(varies=False)

    def uses_variables(self, formula: Formula) -> bool:
        uses = syntax.free_names(formula)
        return any(self._outlines.get(use.name, NUMBER).varies for use in uses)

    def loop(
        self, loop: Loop, outer: Frame = OUTSIDE, most: int = MAX_ENTRIES
    ) -> tuple[Frame, Shape | None]:
        """The frame inside a loop, and the lengths of its ranges if they tell its size."""
        names = [*outer.indices, *(each.index or "" for each in loop.ranges)]
        unknown = Frame(0, dict.fromkeys(names, np.empty(0)))
        lengths = [self._length(each, unknown) for each in loop.ranges]
        shape = tuple(length for length in lengths if length is not None)
        if len(shape) < len(lengths):
            return unknown, None
        check_size(outer.size * prod(map(float, shape[: spelt_out(loop)])), loop.span, most)
        if loop.condition:
            return unknown, None
        return Frame(outer.size * prod(shape), unknown.indices), shape

    def _outline(self, formula: Formula, frame: Frame) -> Outline:
        match formula:
            case syntax.Subscript():
                return self._subscript(formula, frame)
            case syntax.Product() if "@" in formula.operators:
                return self._product(formula, frame)
            case syntax.Sum() | syntax.Product() | syntax.Power():
                return entrywise([self.outline(part, frame) for part in formula.parts()])
            case syntax.Numbers():
                return Outline(formula.values.shape)
            case syntax.Words():
                return Outline(formula.keys.shape)
            case syntax.Call(function=name) if name == "if" or name not in NAMES:
                return UNKNOWN
            case syntax.Call(arguments=[syntax.Generator() as generator]):
                return self._generated(generator, frame)[0]
            case syntax.Call():
                return self._call(formula, frame)
            case syntax.ArrayLiteral(items=[syntax.Generator() as generator]):
                body, lengths = self._generated(generator, frame)
                return _stacked(body, None if lengths is None else (prod(lengths),))
            case syntax.ArrayLiteral():
                item = entrywise([self.outline(each, frame) for each in formula.items])
                result = _stacked(item, (len(formula.items),))
                check_size(result.size(frame), formula.span, MAX_JOINED)
                return result
        return UNKNOWN

    def _generated(self, generator: syntax.Generator, frame: Frame) -> tuple[Outline, Shape | None]:
        """One pass of the body, as the enclosing frame sees it, and the lengths of the ranges."""
        framed = frame.reaches(generator)
        inner, lengths = self.loop(generator.loop, frame if framed else OUTSIDE)
        body = self.outline(generator.body, inner)
        check_size(body._replace(framed=True).size(inner), generator.span)
        # Inside a frame a sum may become a product with a matrix of zeros, which is constant.
        varies = body.varies and inner.size > 0 and not framed and body.shape == ()
        is_run = frame.size or not framed  # a list inside an empty loop has no length
        return Outline(body.shape, varies, framed), lengths if is_run else None

    def _call(self, formula: syntax.Call, frame: Frame) -> Outline:
        name, given = without_overflow(formula.function, formula.arguments)
        result = entrywise([self.outline(argument, frame) for argument in given])
        if name == "len":
            return NUMBER
        if name == "transpose":
            return result._replace(shape=result.shape and result.shape[::-1])
        if name == "dot" or (name in REDUCTIONS and len(given) == 1):
            return Outline((), result.varies and not result.framed, result.framed)
        return result if name in ENTRY_FOR_ENTRY else UNKNOWN

    def _product(self, formula: syntax.Product, frame: Frame) -> Outline:
        result, *factors = (self.outline(factor, frame) for factor in formula.factors)
        for operator, factor in zip(formula.operators, factors, strict=True):
            result = (
                _matrix_product(result, factor) if operator == "@" else entrywise([result, factor])
            )
        return result

    def _subscript(self, formula: syntax.Subscript, frame: Frame) -> Outline:
        array = self.outline(formula.array, frame)
        rest = array.shape[len(formula.indices) :] if array.shape else None
        result = Outline(rest, array.varies, array.framed)
        for index in reversed(formula.indices):
            if isinstance(index, syntax.Range):
                length = self._length(index, frame)
                result = _stacked(result, None if length is None else (length,))
            elif (picker := self.outline(index, frame)) != NUMBER:
                result = _stacked(result, picker.shape)
                result = result._replace(framed=result.framed or picker.framed)
        return result

    def _length(self, each: syntax.Range | syntax.Over, frame: Frame) -> int | None:
        if isinstance(each, syntax.Over):
            name = each.labels.name if isinstance(each.labels, syntax.Name) else ""
            return None if name in frame.indices else self._distinct.get(name)
        if not self._is_plain(each, frame):
            return None
        written = each.span.text.string[each.span.start : each.span.end]
        if self._scope.own_functions:  # then one text may stand for several ranges
            self._lengths.clear()
        if written not in self._lengths:
            self._lengths[written] = int(ends(self._scope, each, OUTSIDE)[1][0])
        return self._lengths[written]

    def _is_plain(self, formula: Formula, frame: Frame) -> bool:
        """Arithmetic on single numbers and on the lengths of arrays, which costs nothing."""
        known = self._scope.names
        match formula:
            case syntax.Call(function="len", arguments=[syntax.Name(name=name)]):
                return name in known and name not in frame.indices
            case syntax.Name(name=name):
                if name in frame.indices:
                    return False
                if name in known:
                    return isinstance(known[name].node, Constant)
                return name in BUILT_IN and name not in self._outlines
            case syntax.Call(function=name) if name not in NAMES:
                return False
            case syntax.Generator() | syntax.ArrayLiteral() | syntax.Numbers():
                return False
            case syntax.Words() | syntax.Labelled() | syntax.At() | syntax.Imaginary():
                return False
        return all(self._is_plain(part, frame) for part in formula.parts())


def entrywise(operands: Sequence[Outline]) -> Outline:
    return reduce(_combined, operands)


def _combined(a: Outline, b: Outline) -> Outline:
    shape = b.shape if a.shape == () else a.shape if b.shape in ((), a.shape) else None
    return Outline(shape, a.varies or b.varies, a.framed or b.framed)


def _stacked(item: Outline, axes: Shape | None) -> Outline:
    if item.shape is None or axes is None:
        return UNKNOWN
    return item._replace(shape=axes + item.shape)


def _matrix_product(left: Outline, right: Outline) -> Outline:
    if not (left.shape and right.shape) or left.shape[-1] != right.shape[0]:
        return UNKNOWN
    # A constant factor may be all zeros, and then so is the product.
    shape = left.shape[:-1] + right.shape[1:]
    return Outline(shape, left.varies and right.varies, left.framed or right.framed)
