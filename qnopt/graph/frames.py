"""Frames: the points of a loop, all at once. A formula in a loop is one long array."""

from __future__ import annotations

from dataclasses import dataclass, field
from math import prod
from typing import NamedTuple

import numpy as np

from qnopt.arrays import Array, Indices
from qnopt.graph.axes import Axis, index_name, shown_labels
from qnopt.language.labels import Labels
from qnopt.language.syntax import Formula, Span, free_names


@dataclass(frozen=True)
class Frame:
    size: int
    indices: dict[str, Array]  # each index's value at each point
    labels: dict[str, Labels] = field(default_factory=dict)  # of the indices whose values are keys
    # For an index that is a number: the first axis with labels along which it has picked.
    picked_along: dict[str, Axis] = field(default_factory=dict)

    def at(self, points: Indices) -> Frame:
        indices = {name: each[points] for name, each in self.indices.items()}
        return Frame(len(points), indices, dict(self.labels), self.picked_along)

    def value(self, index: str, point: int) -> str:
        value = self.indices[index][point]
        return self.labels[index].name_of(value) if index in self.labels else f"{value:.0f}"

    def reaches(self, formula: Formula) -> bool:
        """Whether the formula uses one of the indices."""
        return bool(self.indices) and any(use.name in self.indices for use in free_names(formula))


OUTSIDE = Frame(1, {})


class Site(NamedTuple):
    """Where a node was written, and how to name one of its entries."""

    span: Span
    frame: Frame | None = None
    shape: tuple[int, ...] = ()
    axes: tuple[Axis, ...] = ()

    @property
    def size(self) -> int:
        return (self.frame.size if self.frame else 1) * prod(self.shape)

    def describe(self, position: int) -> str:
        """'log(y) (line 5, row 3)'"""
        line = self.span.place.line
        where = ", ".join(filter(None, [f"line {line}" if line else "", self.entry(position)]))
        return f"{self.span.excerpt} ({where})" if where else self.span.excerpt

    def entry(self, position: int) -> str:
        """'i = 3', 'entry 2', both, or nothing for a scalar."""
        point, inner = divmod(position, max(1, prod(self.shape)))
        words = []
        if self.frame and point < self.frame.size:
            words = [f"{name} = {self.frame.value(name, point)}" for name in self.frame.indices]
        if self.shape:
            indices = map(index_name, self.axes, map(int, np.unravel_index(inner, self.shape)))
            is_row = len(self.axes) == 1 and shown_labels(self.axes[0]) is None
            words.append(("row " if is_row else "entry ") + ", ".join(indices))
        return ", ".join(words)
