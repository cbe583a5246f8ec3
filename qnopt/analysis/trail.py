"""What the points visited say about sizes. The verdict's units all come from here."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from qnopt.arrays import Array, largest, norm

if TYPE_CHECKING:
    from qnopt.model.point import Point

SHARE = 1e-4  # of its size on the way: the scale of a variable that goes to 0
EXCURSION = 1e3  # going further than this times the start says nothing about a variable's size
DUST = 1e-9  # beside the other variables, a move from 0 this small is a linear solver's error


class Standard(NamedTuple):
    tolerance: float
    share: float = SHARE

    @staticmethod
    def of(tolerance: float, textbook: bool) -> Standard:
        """A textbook method stops on an absolute decrement, so it cannot approach 0 any closer."""
        return Standard(max(tolerance**0.5, 1e-4), 1.0) if textbook else Standard(tolerance)


class Sizes(NamedTuple):
    typical: Array  # a variable's size on the way; 1 where nothing is known
    scale: Array  # its size now, but at least a share of the typical one
    accuracy: Array  # the scale, but less for one that stays near a large offset, such as a date


class Trail:
    def __init__(self, start: Point) -> None:
        self.start, self.start_objective = start.x.copy(), start.objective
        self.first_slopes = np.abs(start.gradient)
        self.lowest, self.highest = start.x.copy(), start.x.copy()
        self._next_decade = 10 * (norm(start.x) or 1.0)
        self._decades: list[float] = []  # f each time that the point had grown tenfold

    def visit(self, point: Point) -> None:
        np.minimum(self.lowest, point.x, out=self.lowest)
        np.maximum(self.highest, point.x, out=self.highest)
        if (size := norm(point.x)) > self._next_decade:
            self._next_decade = 10 * size
            self._decades.append(point.objective)

    def dwindling_gain(self, count: int) -> float:
        """What the last tenfold growth gained, if the last `count` gained ever less; else ∞."""
        gains = -np.diff(self._decades[-count - 1 :])
        shrink = len(gains) == count and (gains > 0).all() and (gains[1:] < 0.7 * gains[:-1]).all()
        return float(gains[-1]) if shrink else np.inf

    def gained(self, point: Point) -> float:
        return abs(self.start_objective - point.objective)

    def sizes(self, point: Point, share: float = SHARE) -> Sizes:
        size, first = np.abs(point.x), np.abs(self.start)
        peak = np.maximum(self.highest, -self.lowest)
        typical = np.maximum(size, np.where(first > 0, np.minimum(peak, EXCURSION * first), peak))
        unknown = (first == 0) & (typical <= DUST * largest(typical))
        typical[unknown] = np.minimum(1.0, (point.model.upper - point.model.lower)[unknown])
        scale = np.maximum(size, share * typical)
        travelled = np.maximum(100 * (self.highest - self.lowest), share * typical)
        return Sizes(typical, scale, np.minimum(scale, travelled))
