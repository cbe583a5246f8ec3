"""The variables that take only whole numbers, or only the values of a list."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qnopt.arrays import Array, Mask

SLACK = 1e-9  # a bound of 0.1*30 is meant to allow 3


@dataclass(frozen=True)
class Discrete:
    """The allowed values of an entry are numbered by their ranks; a whole number is its own."""

    mask: Mask
    lists: tuple[tuple[slice, Array], ...] = ()  # a stretch of x, and its values in ascending order

    def rank(self, x: Array) -> Array:
        """Between two allowed values it is between their ranks, and beyond a list it goes on."""
        ranks = np.array(x, float)
        for stretch, values in self.lists:
            own, unit = ranks[..., stretch], np.abs(values).max() or 1.0
            beyond = (own - own.clip(values[0], values[-1])) / unit
            ranks[..., stretch] = np.interp(own, values, np.arange(len(values))) + beyond
        return ranks

    def value(self, ranks: Array) -> Array:
        x = np.array(ranks, float)
        for stretch, values in self.lists:
            x[..., stretch] = values[x[..., stretch].clip(0, len(values) - 1).astype(int)]
        return np.asarray(x + 0.0)

    def nearest(self, x: Array) -> Array:
        return np.where(self.mask, self.value(np.rint(self.rank(x))), x)

    def distance(self, x: Array) -> Array:
        """From the nearest allowed value, in ranks."""
        ranks = self.rank(x)
        return np.where(self.mask, np.abs(ranks - np.rint(ranks)), 0.0)

    def inwards(self, lower: Array, upper: Array, slack: float = SLACK) -> tuple[Array, Array]:
        """The bounds on allowed values. Where there is none, lower is above upper."""
        first, last = np.ceil(self.rank(lower) - slack), np.floor(self.rank(upper) + slack)
        is_empty = first > last
        for stretch, values in self.lists:
            is_empty[stretch] |= (first[stretch] >= len(values)) | (last[stretch] < 0)
        least, most = np.where(is_empty, np.inf, self.value(first)), self.value(last)
        return np.where(self.mask, least, lower), np.where(self.mask, most, upper)
