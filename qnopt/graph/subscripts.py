"""Subscripts: entries, rows and slices of an array."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from math import prod
from typing import NamedTuple

import numpy as np

from qnopt.arrays import Indices
from qnopt.errors import ProblemError, listed
from qnopt.graph import keyed, make, text
from qnopt.graph.axes import (
    Axis,
    Repeating,
    TableRows,
    first_index,
    in_order_of,
    keys_of,
    meet_by_position,
    renumbered,
)
from qnopt.graph.evaluator import Evaluator
from qnopt.graph.frames import Frame, Site
from qnopt.graph.look_ups import LookUp, looked_up
from qnopt.graph.loops import ends, whole_numbers
from qnopt.graph.nodes import Constant, Node
from qnopt.graph.nodes.complex_pair import ComplexPair
from qnopt.graph.nodes.entrywise import VaryingIndex
from qnopt.graph.remarks import remark_on_position
from qnopt.graph.sizes import check_shape, check_size
from qnopt.graph.tensors import Tensor, values_of
from qnopt.language import syntax
from qnopt.language.combinations import JointLabels
from qnopt.language.labels import Labels
from qnopt.language.syntax import Formula, Span


def subscript(scope: Evaluator, formula: syntax.Subscript, frame: Frame) -> Tensor:
    array = scope.anything(formula.array, frame)
    if keys := keyed.combinations_of(array, len(formula.indices)):
        return keyed.entry(scope, array, keys, formula, frame)
    keyed.refuse_other_picks(array, formula)
    index, first = formula.indices[0], array.axes[0]
    is_plain = len(array.shape) == 1 and not (array.frame or array.words) and isinstance(first, int)
    if is_plain and isinstance(index, syntax.Number):
        offset = index.value - first_index(first)  # x[3], thousands of times in a written-out sum
        if 0 <= offset < array.shape[0] and offset == int(offset):
            return Tensor(make.pick(array.node, np.array([int(offset)])))
    along = zip(formula.indices, array.axes, array.shape, strict=False)
    picks = [_picked(scope, each, frame, formula.array) for each in along]
    return _entries(array, picks, formula.span)


class Picked(NamedTuple):
    offsets: (
        Indices  # from 0, with the points along axis 0 and an array of indices along the others
    )
    axes: tuple[Axis, ...]
    frame: Frame | None
    varying: VaryingIndex | None = (
        None  # the index, if it depends on variables; the offsets are then 0
    )


def _picked(
    scope: Evaluator, along: tuple[Formula, Axis, int], frame: Frame, array: Formula
) -> Picked:
    index, axis, length = along
    valid = range(first_index(axis), first_index(axis) + length)
    if isinstance(index, syntax.Range):
        if isinstance(axis, Labels):
            cause = f"{array.span.excerpt} is indexed by labels, so it has no slices"
            raise ProblemError(cause, index.span.place, "use a loop with a filter")
        values, own_frame = _slice(scope, index, frame, length)
        axes: tuple[Axis, ...] = (in_order_of(axis),)
    else:
        tensor = scope.text_or_numbers(index, frame)
        axes, own_frame = renumbered(tensor.axes), tensor.frame
        has_words = tensor.is_text or (isinstance(axis, Labels) and axis.is_text)
        if length and not (isinstance(tensor.node, Constant) or has_words):
            allowed = axis.keys if isinstance(axis, Labels) else np.array(valid, float)
            site = Site(index.span, own_frame, tensor.shape, axes)
            varying = VaryingIndex(tensor.node, allowed, array.span.excerpt, site)
            if keys_of(axis) and not isinstance(axis, Labels):
                _note_position(index, axis, frame, array.span)
            return Picked(0 * tensor.positions(), axes, own_frame, varying)
        if isinstance(axis, Labels) or tensor.is_text or keyed.is_a_label(index, frame):
            return Picked(_by_label(tensor, index, axis, array), axes, own_frame)
        values = whole_numbers(values_of(tensor, index, "an index"), index, "an index")
    _check_range(values, valid, Site(index.span, own_frame), array)
    if keys_of(axis):
        _note_position(index, axis, frame, array.span)
    return Picked(values - valid.start, axes, own_frame)


def _note_position(index: Formula, axis: Axis, frame: Frame, span: Span) -> None:
    """One loop's number must not stand for different labels in different arrays."""
    if not isinstance(axis, int):
        remark_on_position(keys_of(axis), span)
    if isinstance(index, syntax.Name) and index.name in frame.indices:
        meet_by_position(frame.picked_along.setdefault(index.name, axis), axis, span)


def _by_label(tensor: Tensor, index: Formula, axis: Axis, array: Formula) -> Indices:
    name, words = array.span.excerpt, tensor.words
    if isinstance(axis, Repeating):
        cause = f"{name} is indexed by numbers, but {index.span.excerpt} is a label: {axis.repeat}"
        hint = (
            "a label picks a row only if it has just one: merge them, or add an index for each key"
        )
        raise ProblemError(cause, index.span.place, hint)
    if isinstance(axis, int):
        cause = f"{name} is indexed by numbers, but {index.span.excerpt} is a label"
        hint = (
            f"declare {name} over labels, as in {name}[s in COLUMN]; a label picks a row of a "
            "table only if one of its columns has each label once"
        )
        raise ProblemError(cause, index.span.place, hint)
    keys = values_of(tensor, index, "an index")
    labels = axis
    if isinstance(labels, TableRows):
        labels = labels.key_for(keys, words.labels if words else None, index.span)
    if isinstance(labels, JointLabels):
        cause = (
            f"{name} is picked by {listed(labels.headers)} together, so it needs an index for each"
        )
        raise ProblemError(cause, index.span.place)
    keys = values_of(text.quoted_for(labels, tensor, index), index, "an index")
    offsets = labels.positions(keys)
    if (offsets >= 0).all():
        return offsets
    wrong = int(offsets.argmin())
    entry = Site(index.span, tensor.frame, tensor.shape, tensor.axes).entry(wrong)
    missing = (words.labels if words else Labels(np.empty(0))).name_of(keys.flat[wrong])
    raise text.unknown_label(
        missing, labels, index.span, f" in {name}" + f" ({entry})" * bool(entry)
    )


def _slice(
    scope: Evaluator, index: syntax.Range, frame: Frame, most: int
) -> tuple[Indices, Frame | None]:
    first, counts = ends(scope, index, frame)
    length = int(counts.max(initial=0))
    if (counts != length).any():
        hint = "write the sum as a loop, such as sum(x[j] for j in 1..i)"
        raise ProblemError("this slice changes its length with the index", index.span.place, hint)
    check_size(len(first) * length, index.span)
    length = min(length, most + 1)  # enough of a longer slice to find it out of range
    return first[:, None] + np.arange(length), frame if frame.reaches(index) else None


def _check_range(values: Indices, valid: range, site: Site, array: Formula) -> None:
    if not values.size or valid.start <= values.min() <= values.max() < valid.stop:
        return
    wrong = np.argwhere((values < valid.start) | (values >= valid.stop))[0]
    where = f" at {site.entry(wrong[0])}" if site.frame else ""
    extent = f"runs from {valid.start} to {valid.stop - 1}" if valid else "is empty"
    cause = f"index {values[tuple(wrong)]} is out of range{where}: {array.span.excerpt} {extent}"
    raise ProblemError(cause, site.span.place)


def _entries(array: Tensor, picks: Sequence[Picked], span: Span) -> Tensor:
    offsets = [each.offsets for each in picks]
    frame = array.frame or next((each.frame for each in picks if each.frame), None)
    kept = len(offsets)
    shape = (*(length for each in offsets for length in each.shape[1:]), *array.shape[kept:])
    points = frame.size if frame else 1
    check_shape(shape, span)
    check_size(points * prod(shape), span)
    index = np.arange(array.points).reshape(-1, 1)
    for axis, length in enumerate(array.shape):
        along = offsets[axis] if axis < kept else np.arange(length)[None]
        index = index[:, :, None] * length + along.reshape(len(along), 1, prod(along.shape[1:]))
        index = index.reshape(len(index), prod(index.shape[1:]))
    first = np.broadcast_to(index, (points, prod(shape))).ravel()
    look_ups = list(_look_ups(array, picks, points))
    check_size(len(first) * prod(len(each.picker.allowed) for each in look_ups), span)
    if look_ups and array.is_text:
        hint = "to see the choice by its label, declare use[s in SET]: {binary: true}"
        raise ProblemError("a variable cannot pick a label, only a number", span.place, hint)
    if array.is_complex:
        node: Node = ComplexPair(
            *(looked_up(part, first, look_ups) for part in array.node.operands)
        )
    else:
        node = looked_up(array.node, first, look_ups)
    axes = (*(axis for each in picks for axis in each.axes), *array.axes[kept:])
    return Tensor(node, shape, axes, frame, array.words)


def _look_ups(array: Tensor, picks: Sequence[Picked], points: int) -> Iterator[LookUp]:
    widths = [*(prod(each.offsets.shape[1:]) for each in picks), prod(array.shape[len(picks) :])]
    for axis, each in enumerate(picks):
        if each.varying:
            own = np.arange(each.offsets.size).reshape(len(each.offsets), 1, widths[axis], 1)
            shape = points, prod(widths[:axis]), widths[axis], prod(widths[axis + 1 :])
            entries = np.broadcast_to(own, shape).ravel()
            yield LookUp(each.varying, entries, prod(array.shape[axis + 1 :]))
