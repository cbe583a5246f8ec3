"""Syntax trees to tensors: names, arithmetic, subscripts and loops."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, MutableMapping
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from qnopt.arrays import Array, Indices, runs
from qnopt.errors import ProblemError, did_you_mean
from qnopt.graph import functions, make, tensors
from qnopt.graph.frames import OUTSIDE, Frame, Site, check_axes, check_size
from qnopt.graph.nodes import Constant
from qnopt.graph.tensors import Tensor, aligned, at_site, describe, values_of
from qnopt.language import syntax
from qnopt.language.syntax import Formula
from qnopt.limits import MAX_ENTRIES, MAX_OUTER_PASSES

BUILT_IN = {"pi": math.pi, "e": math.e, "inf": math.inf}

Ends = tuple[Indices, Indices]  # a range's first value and length: one of each, or one a point


class Unrolled(NamedTuple):
    """A loop inside a frame."""

    frame: Frame
    parents: Indices  # for each of its points, the point of the enclosing frame


@dataclass
class Scope:
    names: MutableMapping[str, Tensor] = field(default_factory=dict)
    suggestions: Iterable[str] = ()  # further names that a misspelt one may have meant
    remembered: dict[Formula, Tensor] | None = None  # parts that no index reaches

    def tensor(self, formula: Formula, frame: Frame = OUTSIDE) -> Tensor:
        if self.remembered and formula in self.remembered:
            return self.remembered[formula]
        result = self._tensor(formula, frame)
        check_axes(len(result.shape), formula.span)
        if self.remembered is not None and not result.frame:
            self.remembered[formula] = result
        return result

    def _tensor(self, formula: Formula, frame: Frame) -> Tensor:
        match formula:
            case syntax.Number():
                return Tensor(Constant(np.array([formula.value], float)))
            case syntax.Name():
                return self._named(formula, frame)
            case syntax.Subscript():
                return self._subscript(formula, frame)
            case syntax.Product():
                return self._product(formula, frame)
            case syntax.Sum():
                terms, site = aligned([self.tensor(t, frame) for t in formula.terms], formula.span)
                return at_site(make.add(terms, formula.signs, site), site)
            case syntax.Power():
                parts = [self.tensor(part, frame) for part in formula.parts()]
                (base, exponent), site = aligned(parts, formula.span)
                return at_site(make.power(base, exponent, site), site)
            case syntax.Call():
                return functions.call(self, formula, frame)
            case syntax.Numbers():
                return _numbers(formula)
            case syntax.ArrayLiteral(items=[syntax.Generator() as generator]):
                return self._comprehension(generator, frame)
            case syntax.ArrayLiteral():
                items = [self.tensor(item, frame) for item in formula.items]
                return tensors.stacked(items, formula.span)
            case syntax.Generator():
                cause, hint = "a loop cannot stand here", "put it in sum(...), prod(...) or [...]"
            case syntax.Range():
                cause, hint = "a range cannot stand here", "write [i for i in 1..N] for a vector"
            case _:
                cause, hint = "a condition is not a number", "write if(condition, 1, 0)"
        raise ProblemError(cause, formula.span.place, hint)

    def constant(self, formula: Formula, what: str, frame: Frame = OUTSIDE) -> Array:
        """The formula's values, with the frame's points along axis 0."""
        return values_of(self.tensor(formula, frame), formula, what)

    def number(self, formula: Formula, what: str) -> float:
        values = self.constant(formula, what)
        if values.ndim > 1:
            cause = f"{what} must be one number, but this is {describe(values.shape[1:])}"
            raise ProblemError(cause, formula.span.place)
        return float(values[0])

    def _named(self, formula: syntax.Name, frame: Frame) -> Tensor:
        name = formula.name
        if name in frame.indices:
            return Tensor(Constant(frame.indices[name]), frame=frame)
        if name in self.names:
            return self.names[name]
        if name in BUILT_IN:
            return Tensor(make.constant(BUILT_IN[name]))
        raise self.unknown(formula, frame.indices)

    def unknown(self, formula: syntax.Name, indices: Iterable[str] = ()) -> ProblemError:
        name = formula.name
        hint = did_you_mean(name, [*indices, *self.names, *self.suggestions, *BUILT_IN])
        if name in functions.NAMES:
            hint = f"{name} is a function: write {name}(...)"
        hint = hint or "declare it under variables, parameters, data or define"
        return ProblemError(f"unknown name '{name}'", formula.span.place, hint)

    def _product(self, formula: syntax.Product, frame: Frame) -> Tensor:
        result = self.tensor(formula.factors[0], frame)
        steps = zip(formula.operators, formula.factors[1:], _stretches(formula), strict=True)
        for operator, factor, span in steps:
            right = self.tensor(factor, frame)
            if operator == "@":
                result = tensors.matrix_product(result, right, span)
                continue
            (a, b), site = aligned((result, right), span)
            if operator == "*":
                result = at_site(make.multiply(a, b, site), site)
            else:
                result = at_site(make.apply("divide", a, b, site=site), site)
        return result

    def _subscript(self, formula: syntax.Subscript, frame: Frame) -> Tensor:
        array = self.tensor(formula.array, frame)
        if len(formula.indices) > len(array.shape):
            takes = {0: "no index", 1: "one index"}.get(len(array.shape), "fewer indices")
            cause = f"{formula.array.span.excerpt} is {describe(array.shape)}: it takes {takes}"
            raise ProblemError(cause, formula.span.place)
        index = formula.indices[0]
        if len(array.shape) == 1 and not array.frame and isinstance(index, syntax.Number):
            offset = index.value - array.first[0]  # x[3], thousands of times in a written-out sum
            if 0 <= offset < array.shape[0] and offset == int(offset):
                return Tensor(make.pick(array.node, np.array([int(offset)])))
        offsets, framed = [], array.frame
        for axis, index in enumerate(formula.indices):
            values, index_frame = self._index(index, frame)
            framed = framed or index_frame
            first = array.first[axis]
            valid = range(first, first + array.shape[axis])
            _check_range(values, valid, Site(index.span, index_frame), formula.array)
            offsets.append(values - first)
        return tensors.subscripted(array, offsets, framed, formula.span)

    def _index(self, index: Formula, frame: Frame) -> tuple[Indices, Frame | None]:
        if not isinstance(index, syntax.Range):
            tensor = self.tensor(index, frame)
            return _whole(values_of(tensor, index, "an index"), index, "an index"), tensor.frame
        first, counts = self.ends(index, frame)
        length = int(counts.max(initial=0))
        if (counts != length).any():
            hint = "write the sum as a loop, such as sum(x[j] for j in 1..i)"
            raise ProblemError(
                "this slice changes its length with the index", index.span.place, hint
            )
        check_size(len(first) * length, index.span)
        return first[:, None] + np.arange(length), frame if frame.reaches(index) else None

    def ends(self, each: syntax.Range, frame: Frame) -> Ends:
        ends = []
        for end in (each.first, each.last):
            values = self.constant(end, "the end of a range", frame)
            if values.ndim > 1:
                cause = f"the end of a range must be one number, not {describe(values.shape[1:])}"
                raise ProblemError(cause, end.span.place)
            ends.append(_whole(values, end, "the end of a range"))
        first, last = np.broadcast_arrays(*ends)
        return first, np.maximum(last - first + 1, 0)

    def box(self, loop: syntax.Loop) -> Site | None:
        """The shape and first indices of a loop that is rectangular and has no filter."""
        ends = None if loop.condition else self._fixed_ends(loop, OUTSIDE)
        if ends is None:
            return None
        check_axes(len(ends), loop.span)
        shape = tuple(int(count[0]) for _, count in ends)
        return Site(loop.span, None, shape, tuple(int(first[0]) for first, _ in ends))

    def _fixed_ends(self, loop: syntax.Loop, frame: Frame) -> list[Ends] | None:
        """Those of each range, if none uses an index. A large loop is then refused at once."""
        indices = {*frame.indices, *(each.index for each in loop.ranges)}
        if any(use.name in indices for each in loop.ranges for use in syntax.free_names(each)):
            return None
        ends = [self.ends(each, OUTSIDE) for each in loop.ranges]
        check_size(frame.size * math.prod(float(count[0]) for _, count in ends), loop.span)
        return ends

    def unroll(self, loop: syntax.Loop, frame: Frame) -> Unrolled:
        fixed = self._fixed_ends(loop, frame)
        parents = np.arange(frame.size)
        for axis, each in enumerate(loop.ranges):
            ends = fixed[axis] if fixed else self.ends(each, frame)
            first, counts = (np.broadcast_to(end, frame.size) for end in ends)
            most = MAX_ENTRIES if each is loop.ranges[-1] else MAX_OUTER_PASSES
            check_size(counts.sum(dtype=float), each.span, most)
            points = np.repeat(np.arange(frame.size), counts)
            frame, parents = frame.at(points), parents[points]
            name = each.index or f"index {len(frame.indices) + 1}"
            frame.indices[name] = runs(first, counts).astype(float)
        if loop.condition:
            points = self._passing(loop.condition, frame)
            frame, parents = frame.at(points), parents[points]
        return Unrolled(frame, parents)

    def _passing(self, condition: Formula, frame: Frame) -> Indices:
        """The points that a filter lets through."""
        truth = functions.condition(self, condition, frame)
        if truth.shape:
            raise ProblemError("a filter must be one condition", condition.span.place)
        holds = np.broadcast_to(values_of(truth, condition, "a filter"), frame.size)
        if np.isnan(holds).any():  # dropping those points would change the problem in silence
            where = Site(condition.span, frame).entry(int(np.isnan(holds).argmax()))
            raise ProblemError(f"this filter is undefined at {where}", condition.span.place)
        return np.flatnonzero(holds)

    def _comprehension(self, generator: syntax.Generator, frame: Frame) -> Tensor:
        outer = frame if frame.reaches(generator) else None
        inner, parents = self.unroll(generator.loop, outer or OUTSIDE)
        body = self.tensor(generator.body, inner)
        counts = np.bincount(parents, minlength=(outer or OUTSIDE).size)
        length = int(counts.max(initial=0))
        if (counts != length).any():
            raise ProblemError("this list changes its length with the index", generator.span.place)
        check_size(inner.size * math.prod(body.shape), generator.span)
        node = tensors.spread(body, inner, body.shape)
        return tensors.counted_from_one(node, (length, *body.shape), outer)


def _stretches(product: syntax.Product) -> Iterator[syntax.Span]:
    """The product up to its second factor, up to its third, and so on."""
    text, start, _ = product.span
    for factor, following in pairwise(product.factors[1:]):
        # A factor's own span leaves out the brackets around it.
        bracket = text.string.rfind(")", factor.span.end, following.span.start)
        yield syntax.Span(text, start, max(factor.span.end, bracket + 1))
    yield product.span


def _check_range(values: Indices, valid: range, site: Site, array: Formula) -> None:
    if not values.size or valid.start <= values.min() <= values.max() < valid.stop:
        return
    wrong = np.argwhere((values < valid.start) | (values >= valid.stop))[0]
    where = f" at {site.entry(wrong[0])}" if site.frame else ""
    extent = f"runs from {valid.start} to {valid.stop - 1}" if valid else "is empty"
    cause = f"index {values[tuple(wrong)]} is out of range{where}: {array.span.excerpt} {extent}"
    raise ProblemError(cause, site.span.place)


def _whole(values: Array, formula: Formula, what: str) -> Indices:
    whole = np.rint(values)
    wrong = ~(np.abs(values - whole) <= 1e-9)  # 0.1*30 is meant to be 3
    if wrong.any():
        cause = f"{what} must be a whole number, but this is {values[wrong][0]:g}"
        raise ProblemError(cause, formula.span.place, "floor(...) rounds down")
    return np.asarray(np.clip(whole, -1e18, 1e18), int)


def _numbers(formula: syntax.Numbers) -> Tensor:
    node, shape = make.constant(formula.values), formula.values.shape
    if not np.isfinite(node.values).all():
        node.origin = make.constant(node.values)
        node.origin.site = Site(formula.span, None, shape, (1,) * len(shape))
    return tensors.counted_from_one(node, shape)
