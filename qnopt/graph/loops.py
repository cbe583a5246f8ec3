"""Ranges and loops: the points that they run through."""

from __future__ import annotations

from math import prod
from typing import NamedTuple

import numpy as np

from qnopt.arrays import Array, Indices, runs
from qnopt.errors import ProblemError
from qnopt.graph import tensors
from qnopt.graph.conditions import condition
from qnopt.graph.evaluator import Evaluator
from qnopt.graph.frames import OUTSIDE, Frame, Site
from qnopt.graph.memory import check_memory
from qnopt.graph.sizes import check_axes, check_shape, check_size
from qnopt.graph.tensors import Tensor, describe, values_of
from qnopt.language import syntax
from qnopt.language.syntax import Formula
from qnopt.limits import MAX_ENTRIES, MAX_INDEX, MAX_OUTER_PASSES

Ends = tuple[Indices, Indices]  # a range's first value and length: one of each, or one a point


class Unrolled(NamedTuple):
    """A loop inside a frame."""

    frame: Frame
    parents: Indices  # for each of its points, the point of the enclosing frame


def ends(scope: Evaluator, each: syntax.Range, frame: Frame) -> Ends:
    both = []
    for end in (each.first, each.last):
        values = scope.constant(end, "the end of a range", frame)
        if values.ndim > 1:
            cause = f"the end of a range must be one number, not {describe(values.shape[1:])}"
            raise ProblemError(cause, end.span.place)
        both.append(whole_numbers(values, end, "the end of a range"))
    first, last = np.broadcast_arrays(*both)
    return first, np.maximum(last - first + 1, 0)


def box(scope: Evaluator, loop: syntax.Loop) -> Site | None:
    """The shape and first indices of a loop that is rectangular and has no filter."""
    fixed = None if loop.condition else _fixed_ends(scope, loop, OUTSIDE)
    if fixed is None:
        return None
    check_axes(len(fixed), loop.span)
    shape = tuple(int(count[0]) for _, count in fixed)
    check_shape(shape, loop.span)
    return Site(loop.span, None, shape, tuple(int(first[0]) for first, _ in fixed))


def _fixed_ends(scope: Evaluator, loop: syntax.Loop, frame: Frame) -> list[Ends] | None:
    """Those of each range, if none uses an index. A large loop is then refused at once."""
    indices = {*frame.indices, *(each.index for each in loop.ranges)}
    if any(use.name in indices for each in loop.ranges for use in syntax.free_names(each)):
        return None
    fixed = [ends(scope, each, OUTSIDE) for each in loop.ranges]
    spelt_out = fixed[:-1] if join_keys(loop) else fixed
    check_size(frame.size * prod(float(count[0]) for _, count in spelt_out), loop.span)
    return fixed


def unroll(scope: Evaluator, loop: syntax.Loop, frame: Frame) -> Unrolled:
    fixed = _fixed_ends(scope, loop, frame)
    parents = np.arange(frame.size)
    for axis, each in enumerate(loop.ranges):
        extent = fixed[axis] if fixed else ends(scope, each, frame)
        first, counts = (np.broadcast_to(end, frame.size) for end in extent)
        most = MAX_ENTRIES if each is loop.ranges[-1] else MAX_OUTER_PASSES
        matches = _matches(scope, loop, frame) if each is loop.ranges[-1] else None
        if matches:
            first, counts = matches.first, matches.counts
        passes = counts.sum(dtype=float)
        check_size(passes, each.span, most)
        check_memory(passes * (len(frame.indices) + 3), each.span)  # a new index, points, parents
        points = np.repeat(np.arange(frame.size), counts)
        frame, parents = frame.at(points), parents[points]
        name = each.index or f"index {len(frame.indices) + 1}"
        index = runs(first, counts)
        frame.indices[name] = matches.values[index] if matches else index.astype(float)
    if loop.condition:
        points = _passing(scope, loop.condition, frame)
        frame, parents = frame.at(points), parents[points]
    return Unrolled(frame, parents)


class Matches(NamedTuple):
    """For each point of a frame, the stretch of `values` that has its key."""

    values: Array  # of a loop's last index, sorted by their keys
    first: Indices
    counts: Indices


def join_keys(loop: syntax.Loop) -> tuple[Formula, Formula] | None:
    """The sides of a filter such as bus[g] == b: that in the last index, and that without it."""
    test, last = loop.condition, loop.ranges[-1].index
    while isinstance(test, syntax.Logic) and test.operator == "and":
        test = test.operands[0]
    if not (isinstance(test, syntax.Comparison) and test.operators == ("==",)):
        return None
    inner, outer = (
        [side for side in test.operands if _uses(side, last) == wanted] for wanted in (True, False)
    )
    return (inner[0], outer[0]) if inner and outer else None


def _uses(formula: Formula, index: str | None) -> bool:
    return any(use.name == index for use in syntax.free_names(formula))


def _matches(scope: Evaluator, loop: syntax.Loop, frame: Frame) -> Matches | None:
    """A sort-merge join, which costs what it keeps. None leaves the filter to try every pair."""
    keys, last = join_keys(loop), loop.ranges[-1]
    if not (keys and last.index and frame.size > 1) or frame.reaches(last):
        return None
    if any(_uses(keys[0], name) for name in frame.indices if name != last.index):
        return None
    (first,), (count,) = ends(scope, last, OUTSIDE)
    if count > MAX_OUTER_PASSES:
        return None
    index = first + np.arange(count, dtype=float)
    try:
        inner = scope.constant(keys[0], "a filter", Frame(len(index), {last.index: index}))
        outer = scope.constant(keys[1], "a filter", frame)
    except ProblemError:  # the filter itself will explain it
        return None
    if inner.shape != index.shape or outer.ndim > 1 or np.isnan(inner.sum() + outer.sum()):
        return None
    order = np.argsort(inner, kind="stable")
    inner, outer = inner[order], np.broadcast_to(outer, frame.size)
    low, high = inner.searchsorted(outer, "left"), inner.searchsorted(outer, "right")
    return Matches(index[order], low, high - low)


def _passing(scope: Evaluator, test: Formula, frame: Frame) -> Indices:
    """The points that a filter lets through."""
    truth = condition(scope, test, frame)
    if truth.shape:
        raise ProblemError("a filter must be one condition", test.span.place)
    holds = np.broadcast_to(values_of(truth, test, "a filter"), frame.size)
    if np.isnan(holds).any():  # dropping those points would change the problem in silence
        where = Site(test.span, frame).entry(int(np.isnan(holds).argmax()))
        raise ProblemError(f"this filter is undefined at {where}", test.span.place)
    return np.flatnonzero(holds)


def comprehension(scope: Evaluator, generator: syntax.Generator, frame: Frame) -> Tensor:
    outer = frame if frame.reaches(generator) else None
    inner, parents = unroll(scope, generator.loop, outer or OUTSIDE)
    body = scope.tensor(generator.body, inner)
    counts = np.bincount(parents, minlength=(outer or OUTSIDE).size)
    length = int(counts.max(initial=0))
    if (counts != length).any():
        raise ProblemError("this list changes its length with the index", generator.span.place)
    check_size(inner.size * prod(body.shape), generator.span)
    check_memory(2 * inner.size * prod(body.shape), generator.span)  # positions and values
    node = tensors.spread(body, inner, body.shape)
    return tensors.counted_from_one(node, (length, *body.shape), outer)


def whole_numbers(values: Array, formula: Formula, what: str) -> Indices:
    whole = np.rint(values)
    wrong = ~(np.abs(values - whole) <= 1e-9)  # 0.1*30 is meant to be 3
    if wrong.any():
        cause = f"{what} must be a whole number, but this is {values[wrong][0]:g}"
        raise ProblemError(cause, formula.span.place, "floor(...) rounds down")
    if np.abs(whole).max(initial=0) > MAX_INDEX:
        cause = f"{what} is too large: the cap is {MAX_INDEX:.0e}"
        raise ProblemError(cause, formula.span.place)
    return np.asarray(whole, int)
