"""Subscripts: entries, rows and slices of an array."""

from __future__ import annotations

from collections.abc import Sequence
from math import prod

import numpy as np

from qnopt.arrays import Array, Indices
from qnopt.errors import ProblemError
from qnopt.graph import make
from qnopt.graph.evaluator import Evaluator
from qnopt.graph.frames import Frame, Site
from qnopt.graph.loops import ends, whole_numbers
from qnopt.graph.sizes import check_shape, check_size
from qnopt.graph.tensors import Tensor, describe, values_of
from qnopt.language import syntax
from qnopt.language.syntax import Formula, Span


def subscript(scope: Evaluator, formula: syntax.Subscript, frame: Frame) -> Tensor:
    array = scope.tensor(formula.array, frame)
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
        first = array.first[axis]
        valid = range(first, first + array.shape[axis])
        values, index_frame = _index(scope, index, frame, len(valid))
        framed = framed or index_frame
        _check_range(values, valid, Site(index.span, index_frame), formula.array)
        offsets.append(values - first)
    return _entries(array, offsets, framed, formula.span)


def _index(
    scope: Evaluator, index: Formula, frame: Frame, most: int
) -> tuple[Indices, Frame | None]:
    if not isinstance(index, syntax.Range):
        tensor = scope.tensor(index, frame)
        return whole_numbers(values_of(tensor, index, "an index"), index, "an index"), tensor.frame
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


def _entries(array: Tensor, offsets: Sequence[Array], frame: Frame | None, span: Span) -> Tensor:
    """offsets[axis] counts from 0, with the points along axis 0 and a slice along the others."""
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
    node = make.pick(array.node, np.broadcast_to(index, (points, prod(shape))).ravel())
    first = (1,) * (len(shape) - len(array.first[kept:])) + array.first[kept:]
    return Tensor(node, shape, first, frame)
