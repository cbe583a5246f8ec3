"""An array that is given in pieces: which entries each piece gives, and their formulas."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import reduce
from math import prod
from typing import NamedTuple

import numpy as np

from qnopt.arrays import Array, Indices
from qnopt.errors import ProblemError
from qnopt.graph import make, tensors
from qnopt.graph.axes import Axis
from qnopt.graph.blocks import Block
from qnopt.graph.declarations import DeclaredEntries
from qnopt.graph.frames import OUTSIDE
from qnopt.graph.loops import whole_numbers
from qnopt.graph.nodes import Node
from qnopt.graph.scope import Scope
from qnopt.graph.sizes import check_axes, check_shape
from qnopt.graph.tensors import Tensor, describe, values_of
from qnopt.language.labels import Labels, in_order_of_appearance
from qnopt.language.syntax import Formula, Generator, Over, Range, free_names


class _Along(NamedTuple):
    """One index of a piece."""

    values: Array  # at each of its entries
    labels: Labels | None
    written: Formula


class _Piece:
    def __init__(self, scope: Scope, written: Generator, may_be_complex: bool) -> None:
        self.scope, self.formula, self.key = scope, written.body, written.loop
        ranges = tuple(each for each in self.key.ranges if not self._is_one_entry(each))
        if self.key.condition and not ranges:
            raise ProblemError("a single entry takes no filter", self.key.condition.span.place)
        self._evaluate = scope.real_or_complex if may_be_complex else scope.tensor
        loop = replace(self.key, ranges=ranges)
        self.layout = DeclaredEntries(scope, loop, may_be_complex) if ranges else None
        self.frame = frame = self.layout.frame if self.layout else OUTSIDE
        running = (_Along(v, frame.labels.get(name), self.key) for name, v in frame.indices.items())
        self.indices = [next(running) if e in ranges else self._entry(e) for e in self.key.ranges]

    def entries(self) -> Tensor:
        """With its frame's points as the entries, each of which may be an array."""
        if not self.layout:
            return self._evaluate(self.formula)
        tensor, rank = self.layout.tensor(self.formula), len(self.layout.site.shape)
        return Tensor(tensor.node, tensor.shape[rank:], tensor.axes[rank:], self.frame)

    def _is_one_entry(self, each: Range | Over) -> bool:
        if each.index or isinstance(each, Range):
            return False
        indices = {other.index for other in self.key.ranges}
        if any(use.name in indices for use in free_names(each)):
            return True
        return not self.scope.text_or_numbers(each.labels).shape

    def _entry(self, each: Range | Over) -> _Along:
        (formula,) = each.parts()
        tensor = self.scope.text_or_numbers(formula, self.frame)
        if tensor.shape:
            cause = f"this index must be one number or label, not {describe(tensor.shape)}"
            raise ProblemError(cause, formula.span.place)
        values = np.broadcast_to(values_of(tensor, formula, "an index"), self.frame.size)
        labels = tensor.words.labels.among(values) if tensor.words and tensor.is_text else None
        return _Along(values, labels, formula)


class Piecewise:
    """Its shape is known before the names that it `awaits` are, so that it can read itself."""

    def __init__(
        self, scope: Scope, name: str, written: Sequence[Generator], awaits: Collection[str] = ()
    ) -> None:
        self.name, self.pieces = name, [_Piece(scope, each, not awaits) for each in written]
        self._check_ranks()
        along = [_axis(each) for each in zip(*(p.indices for p in self.pieces), strict=True)]
        axes, shape, offsets = zip(*along, strict=True)
        check_shape(shape, written[0].loop.span)
        self._box = Block(name, 0, shape, axes)
        owners = np.repeat(np.arange(len(written)), [p.frame.size for p in self.pieces])
        positions = np.ravel_multi_index(offsets, shape) if len(owners) else owners
        self._order = np.argsort(positions, kind="stable")
        self._owners = owners[self._order]
        self._check_cover(positions[self._order])
        self._known = {
            piece: piece.entries()
            for piece, each in zip(self.pieces, written, strict=True)
            if not any(use.name in awaits for use in free_names(each))
        }
        self._item = next((t for t in self._known.values() if t.shape), Tensor(make.constant(0.0)))
        self.shape: tuple[int, ...] = shape + self._item.shape
        self.axes: tuple[Axis, ...] = axes + self._item.axes
        check_shape(self.shape, written[0].loop.span)

    @property
    def piece_of_entry(self) -> Indices:
        return np.repeat(self._owners, prod(self._item.shape))

    def tensor(self) -> Tensor:
        width = prod(self._item.shape)
        index = (self._order[:, None] * width + np.arange(width)).ravel()
        node = make.pick(make.join([self._node(piece) for piece in self.pieces]), index)
        return Tensor(node, self.shape, self.axes)

    def _node(self, piece: _Piece) -> Node:
        if not piece.frame.size:
            return make.constant(np.empty(0))
        entries, item, span = (
            self._known.get(piece) or piece.entries(),
            self._item,
            piece.formula.span,
        )
        if entries.shape not in ((), item.shape):
            each = f"each entry of {self.name} is {describe(item.shape)}"
            hint = "an entry is an array only if a piece that reads no other entry makes it one"
            raise ProblemError(f"{each}, but this is {describe(entries.shape)}", span.place, hint)
        return tensors.spread(
            tensors.reordered(entries, item.axes, span), entries.frame, item.shape
        )

    def _check_ranks(self) -> None:
        first, *others = self.pieces
        check_axes(len(first.indices), first.key.span)
        for piece in others:
            if len(piece.indices) != len(first.indices):
                cause = f"this piece has another number of indices than {self._written(first)}"
                raise ProblemError(cause, piece.key.span.place)

    def _check_cover(self, positions: Indices) -> None:
        """`positions` are sorted, so they should count up from 0."""
        hint = "the pieces must cover a range with no gap and no overlap"
        if len(twice := np.flatnonzero(np.diff(positions) == 0)):
            earlier, later = (self.pieces[k] for k in self._owners[twice[0] : twice[0] + 2])
            entry = self._box.label(int(positions[twice[0]]))
            cause = f"{entry} is given twice: here and by {self._written(earlier)}"
            raise ProblemError(cause, later.key.span.place, hint)
        if len(positions) < self._box.size:
            missing = int((positions == np.arange(len(positions))).sum())
            beside = self.pieces[self._owners[min(missing, len(positions) - 1)]]
            cause = f"no piece gives {self._box.label(missing)}"
            raise ProblemError(cause, beside.key.span.place, hint)

    def _written(self, piece: _Piece) -> str:
        return f"{self.name}[{piece.key.span.excerpt}]"


def _axis(pieces: Sequence[_Along]) -> tuple[Axis, int, Indices]:
    """The axis that they span, its length, and the offset of each of their entries."""
    if all(each.labels is None for each in pieces):
        numbers = np.concatenate([whole_numbers(e.values, e.written, "an index") for e in pieces])
        first, last = (int(numbers.min()), int(numbers.max())) if len(numbers) else (1, 0)
        return first, last - first + 1, numbers - first
    labels = reduce(Labels.union, (each.labels for each in pieces if each.labels is not None))
    for each in pieces:
        if len(unknown := each.values[labels.positions(each.values) < 0]):
            if labels.is_text or not np.isfinite(unknown).all():
                cause = "this index is a number, but in another piece it is a label"
                raise ProblemError(cause, each.written.span.place)
            labels = labels.union(Labels(in_order_of_appearance(unknown)))
    return labels, len(labels), labels.positions(np.concatenate([e.values for e in pieces]))
