"""Ranges and loops: the points that they run through."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from math import prod
from typing import NamedTuple

import numpy as np

from qnopt.arrays import Array, Indices, runs
from qnopt.errors import ProblemError
from qnopt.graph import keyed, tensors, text
from qnopt.graph.axes import Axis, TableRows, in_order_of, renumbered
from qnopt.graph.conditions import condition
from qnopt.graph.evaluator import Evaluator
from qnopt.graph.frames import OUTSIDE, Frame, Site
from qnopt.graph.memory import check_memory
from qnopt.graph.sizes import check_axes, check_shape, check_size
from qnopt.graph.tensors import Tensor, describe, values_of
from qnopt.language import syntax
from qnopt.language.combinations import joint_keys
from qnopt.language.labels import Labels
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


class Extent(NamedTuple):
    """What one index runs through."""

    first: Indices  # one, or one for each point
    counts: Indices
    labels: Labels | None = None  # then the numbers are positions among these

    @property
    def axis(self) -> Axis:
        return int(self.first[0]) if self.labels is None else self.labels


def _extent(
    scope: Evaluator, each: syntax.Range | syntax.Over, frame: Frame, may_repeat: bool
) -> Extent:
    if isinstance(each, syntax.Range):
        return Extent(*ends(scope, each, frame))
    column = scope.text_or_numbers(each.labels, frame)
    labels = text.distinct(column, each.labels)
    if not labels.is_text and np.abs(labels.keys).max(initial=0) > MAX_INDEX:
        cause = f"{each.labels.span.excerpt} has numbers too long to be told apart as labels"
        hint = "put a letter before each, or range over positions, as in i in 1..len(y)"
        raise ProblemError(f"{cause}: the cap is {MAX_INDEX:.0e}", each.labels.span.place, hint)
    is_set = column.words and column.words.is_shared
    if len(labels) < column.shape[0] and not (may_repeat or is_set):
        name = each.labels.span.excerpt
        cause = f"{name} has repeats, so this could run over its rows or over its distinct labels"
        hint = f"write unique({name}) for the labels, or i in 1..len({name}) and {name}[i] for rows"
        raise ProblemError(cause, each.labels.span.place, hint)
    (rows,) = column.axes
    if isinstance(rows, TableRows):  # the very same labels tell which column they pick rows by
        labels = next((key for key in rows.keys if np.array_equal(key.keys, labels.keys)), labels)
    return Extent(np.zeros(1, int), np.array([len(labels)]), labels)


def box(scope: Evaluator, loop: syntax.Loop) -> Site | None:
    """The shape and axes of a declaration's loop that is rectangular and has no filter."""
    fixed = None if loop.condition else _fixed_extents(scope, loop, OUTSIDE, may_repeat=True)
    if fixed is None:
        return None
    check_axes(len(fixed), loop.span)
    shape = tuple(int(each.counts[0]) for each in fixed)
    check_shape(shape, loop.span)
    return Site(loop.span, None, shape, tuple(each.axis for each in fixed))


def _fixed_extents(
    scope: Evaluator, loop: syntax.Loop, frame: Frame, may_repeat: bool
) -> list[Extent] | None:
    """Those of each range, if none uses an index. A large loop is then refused at once."""
    indices = set(frame.indices)
    for each in loop.ranges:
        if any(use.name in indices for use in syntax.free_names(each)):
            return None
        indices.add(each.index or "")
    fixed = [_extent(scope, each, OUTSIDE, may_repeat) for each in loop.ranges]
    counts = (float(each.counts[0]) for each in fixed[: spelt_out(loop)])
    check_size(frame.size * prod(counts), loop.span)
    return fixed


def spelt_out(loop: syntax.Loop) -> int:
    """Return how many of the first ranges are run through in full, before any join."""
    entries = keyed.required_entries(loop)
    joined = {
        each.name for entry in entries for each in entry.indices if isinstance(each, syntax.Name)
    }
    first = (k for k, each in enumerate(loop.ranges) if each.index in joined)
    return next(first, len(loop.ranges) - bool(join_keys(loop)))


def unroll(scope: Evaluator, loop: syntax.Loop, frame: Frame, may_repeat: bool = False) -> Unrolled:
    """In a declaration a column `may_repeat` its labels. In a sum that would be ambiguous."""
    fixed = _fixed_extents(scope, loop, frame, may_repeat)
    parents, own = np.arange(frame.size), {each.index for each in loop.ranges}
    if frame is OUTSIDE or own & frame.indices.keys():  # these indices have picked nothing yet
        frame = replace(frame, picked_along={})
    for name in own:
        frame.picked_along.pop(name or "", None)
    for axis, each in enumerate(loop.ranges):
        extent = fixed[axis] if fixed else _extent(scope, each, frame, may_repeat)
        first, counts = (np.broadcast_to(end, frame.size) for end in extent[:2])
        values = None if extent.labels is None else extent.labels.keys
        is_last = each is loop.ranges[-1]
        matches = _given_matches(scope, loop, axis, frame, extent)
        if matches := matches or (_matches(scope, loop, frame, extent) if is_last else None):
            values, first, counts = matches
        passes = counts.sum(dtype=float)
        check_size(passes, each.span, MAX_ENTRIES if is_last else MAX_OUTER_PASSES)
        check_memory(passes * (len(frame.indices) + 3), each.span)  # a new index, points, parents
        points = np.repeat(np.arange(frame.size), counts)
        frame, parents = frame.at(points), parents[points]
        name = each.index or f"index {len(frame.indices) + 1}"
        index = runs(first, counts)
        frame.indices[name] = index.astype(float) if values is None else values[index]
        frame.labels.pop(name, None)
        if extent.labels is not None:
            frame.labels[name] = extent.labels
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


def _matches(scope: Evaluator, loop: syntax.Loop, frame: Frame, extent: Extent) -> Matches | None:
    """A sort-merge join, which costs what it keeps. None leaves the filter to try every pair."""
    keys, last = join_keys(loop), loop.ranges[-1]
    if not (keys and last.index and frame.size > 1) or frame.reaches(last):
        return None
    if any(_uses(keys[0], name) for name in frame.indices if name != last.index):
        return None
    (first,), (count,), labels = extent
    if count > MAX_OUTER_PASSES:
        return None
    index = first + np.arange(count, dtype=float) if labels is None else labels.keys
    alone = Frame(len(index), {last.index: index}, {} if labels is None else {last.index: labels})
    try:
        inner, outer = (
            values_of(scope.text_or_numbers(key, at), key, "a filter")
            for key, at in zip(keys, (alone, frame), strict=True)
        )
    except ProblemError:  # the filter itself will explain it
        return None
    if isinstance(keys[1], syntax.Words):  # nothing is gained, and the filter checks the label
        return None
    if inner.shape != index.shape or outer.ndim > 1 or np.isnan(inner.sum() + outer.sum()):
        return None
    order = np.argsort(inner, kind="stable")
    inner, outer = inner[order], np.broadcast_to(outer, frame.size)
    low, high = inner.searchsorted(outer, "left"), inner.searchsorted(outer, "right")
    return Matches(index[order], low, high - low)


def _given_matches(
    scope: Evaluator, loop: syntax.Loop, axis: int, frame: Frame, extent: Extent
) -> Matches | None:
    """Join one index with the rows of a table that the filter requires, as in given(qty[p, t]).

    It takes only those values that some row has together with the indices so far.
    """
    each, to_come = loop.ranges[axis], {later.index for later in loop.ranges[axis:]}
    if frame.reaches(each) or (scope.offered and "given" in scope.offered.functions):
        return None
    joins = []
    for entry in keyed.required_entries(loop):
        own = [
            isinstance(index, syntax.Name) and index.name == each.index for index in entry.indices
        ]
        if not any(own) or any(_uses(entry.array, name) for name in (*to_come, *frame.indices)):
            continue
        if not (keys := keyed.combinations_of(scope.anything(entry.array), len(own))):
            continue
        held, wanted = [np.zeros(len(keys))], [np.zeros(frame.size)]
        for index, cells in zip(entry.indices, keys.cells, strict=True):
            if frame.reaches(index) and not any(_uses(index, name) for name in to_come):
                with suppress(ProblemError):  # the filter itself will explain it
                    values = values_of(scope.text_or_numbers(index, frame), index, "a key")
                    if values.shape == (frame.size,):
                        held.append(cells)
                        wanted.append(values)
        joins.append(
            _joined(keys.cells[own.index(True)], joint_keys(held), joint_keys(wanted), extent)
        )
    return min(joins, key=lambda join: int(join.counts.sum()), default=None)


def _joined(cells: Array, held: Array, wanted: Array, extent: Extent) -> Matches:
    """For each wanted key, the distinct cells of the rows that hold it, in the extent's order."""
    (first,), (count,), labels = extent
    places = cells - first if labels is None else labels.positions(cells).astype(float)
    rows = np.flatnonzero((places >= 0) & (places < count) & (places == np.floor(places)))
    rows = rows[np.lexsort((places[rows], held[rows]))]
    is_new = (np.diff(held[rows], prepend=0) != 0) | (np.diff(places[rows], prepend=-1) != 0)
    rows = rows[is_new]
    low, high = (held[rows].searchsorted(wanted, side) for side in ("left", "right"))
    return Matches(cells[rows], low, high - low)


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
    body = scope.real_or_complex(generator.body, inner)
    counts = np.bincount(parents, minlength=(outer or OUTSIDE).size)
    length = int(counts.max(initial=0))
    if (counts != length).any():
        raise ProblemError("this list changes its length with the index", generator.span.place)
    check_size(inner.size * prod(body.shape), generator.span)
    check_memory(2 * inner.size * prod(body.shape), generator.span)  # positions and values
    node = tensors.spread(body, inner, body.shape)
    axes = (_axis_of_list(generator.loop, inner), *renumbered(body.axes))
    return Tensor(node, (length, *body.shape), axes, outer)


def _axis_of_list(loop: syntax.Loop, frame: Frame) -> Axis:
    """Only a whole loop over labels gives labels. Another loop of one index keeps their order."""
    index = loop.ranges[0].index or ""
    if len(loop.ranges) > 1:
        return 1
    if index not in frame.labels:
        return in_order_of(frame.picked_along.get(index, 1))
    labels = frame.labels[index]
    return in_order_of(labels.among(frame.indices[index])) if loop.condition else labels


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
