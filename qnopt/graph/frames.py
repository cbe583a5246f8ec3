"""Frames: the points of a loop, all at once. A formula in a loop is one long array."""

from __future__ import annotations

from dataclasses import dataclass
from math import prod
from typing import NamedTuple

import numpy as np

from qnopt.arrays import Array, Indices
from qnopt.language.syntax import Formula, Span, free_names


@dataclass(frozen=True)
class Frame:
    size: int
    indices: dict[str, Array]  # each index's value at each point

    def at(self, points: Indices) -> Frame:
        return Frame(len(points), {name: each[points] for name, each in self.indices.items()})

    def reaches(self, formula: Formula) -> bool:
        """Whether the formula uses one of the indices."""
        return bool(self.indices) and any(use.name in self.indices for use in free_names(formula))


OUTSIDE = Frame(1, {})


class Site(NamedTuple):
    """Where a node was written, and how to name one of its entries."""

    span: Span
    frame: Frame | None = None
    shape: tuple[int, ...] = ()
    first: tuple[int, ...] = ()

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
            words = [f"{name} = {each[point]:.0f}" for name, each in self.frame.indices.items()]
        if self.shape:
            indices = np.add(np.unravel_index(inner, self.shape), self.first)
            words.append(("row " if len(indices) == 1 else "entry ") + ", ".join(map(str, indices)))
        return ", ".join(words)
