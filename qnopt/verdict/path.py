"""What the points of a run say. It decides when to look, and never loosens a test."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from qnopt.arrays import Array, largest, norm
from qnopt.blocks import entrywise
from qnopt.verdict.sizes import NEAR_ZERO

if TYPE_CHECKING:
    from qnopt.model.model import Point

EXCURSION = 1e3  # going further than this times the start says nothing about a variable's size
AS_GOOD_AS_ZERO = 1e-9  # beside the other variables, a size this small is a linear solver's error
NEGLIGIBLE = 1e-12  # of what was gained, or of 1: all that a drift towards 0 may still gain
DWINDLING = 0.7  # of the gain of the tenfold growth before


class RunPath:
    def __init__(self, start: Point) -> None:
        self.start, self.start_objective = start.x.copy(), start.objective
        self.first_slopes = np.abs(start.gradient)
        self.lowest, self.highest = start.x.copy(), start.x.copy()
        self._began_at_zero = np.flatnonzero(np.abs(start.x) <= AS_GOOD_AS_ZERO * largest(start.x))
        self._next_decade = 10 * (norm(start.x) or 1.0)
        self.decades: list[float] = []  # f each time that the point had grown tenfold

    def visit(self, point: Point) -> None:
        np.minimum(self.lowest, point.x, out=self.lowest)
        np.maximum(self.highest, point.x, out=self.highest)
        if (size := norm(point.x)) > self._next_decade:
            self._next_decade = 10 * size
            self.decades.append(point.objective)

    @property
    def is_levelling_off(self) -> bool:
        """Whether each of the last three tenfold growths gained less than the one before."""
        gains = -np.diff(self.decades[-4:])
        return len(gains) == 3 and bool(
            ((gains[1:] > 0) & (gains[1:] < DWINDLING * gains[:-1])).all()
        )

    def gained(self, point: Point) -> float:
        return abs(self.start_objective - point.objective)

    def negligible(self, point: Point) -> float:
        return NEGLIGIBLE * min(self.gained(point), 1.0)

    def typical(self, point: Point) -> Array:
        """Each variable's size on the way; 1 where nothing is known."""
        typical = entrywise(_size_on_the_way, point.x, self.start, self.lowest, self.highest)
        zeros = self._began_at_zero
        unknown = zeros[typical[zeros] <= AS_GOOD_AS_ZERO * largest(typical)]
        typical[unknown] = np.minimum(1.0, point.model.upper[unknown] - point.model.lower[unknown])
        return typical

    def scale(self, point: Point) -> Array:
        """Its size now, but less for one that stays near a large offset, such as a date."""
        return entrywise(_size_now, point.x, self.typical(point), self.lowest, self.highest)


def _size_on_the_way(x: Array, start: Array, lowest: Array, highest: Array) -> Array:
    first, peak = np.abs(start), np.maximum(highest, -lowest)
    reached = np.where(first > 0, np.minimum(peak, EXCURSION * first), peak)
    return np.asarray(np.maximum(np.abs(x), reached))


def _size_now(x: Array, typical: Array, lowest: Array, highest: Array) -> Array:
    travelled = 100 * (highest - lowest)
    return np.asarray(np.maximum(np.minimum(np.abs(x), travelled), NEAR_ZERO * typical))
