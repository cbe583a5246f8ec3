"""Arrays whose entries are linear in a program's columns."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qnopt.arrays import Array, Indices, Mask, add_up


class Affine(NamedTuple):
    """Triplets in the order of their rows, which are far lighter than SciPy's matrices."""

    rows: Indices
    columns: Indices
    slopes: Array
    offset: Array

    @staticmethod
    def constant(values: Array) -> Affine:
        return Affine(np.empty(0, int), np.empty(0, int), np.empty(0), np.asarray(values, float))

    @staticmethod
    def of_columns(columns: Indices) -> Affine:
        count = len(columns)
        return Affine(np.arange(count), columns, np.ones(count), np.zeros(count))

    @staticmethod
    def merged(rows: Indices, columns: Indices, slopes: Array, offset: Array) -> Affine:
        """Sort the triplets, add up those of one place, and drop the zeros."""
        if not len(rows):
            return Affine.constant(offset)
        keys = rows * (int(columns.max()) + 1) + columns
        order = np.argsort(keys, kind="stable")
        firsts = np.flatnonzero(np.append(True, keys[order[1:]] != keys[order[:-1]]))
        sums = np.add.reduceat(slopes[order], firsts)
        kept = order[firsts[sums != 0]]
        return Affine(rows[kept], columns[kept], sums[sums != 0], offset)

    @property
    def size(self) -> int:
        return len(self.offset)

    @property
    def lengths(self) -> Indices:
        return np.bincount(self.rows, minlength=self.size)

    @property
    def is_constant(self) -> Mask:
        return np.asarray(self.lengths == 0)

    def has_only(self, is_such: Mask) -> Mask:
        """Mark the entries all of whose triplets are marked."""
        return np.asarray(np.bincount(self.rows[~is_such], minlength=self.size) == 0)

    def at(self, x: Array) -> Array:
        return self.offset + add_up(self.rows, self.slopes * x[self.columns], self.size)

    def within(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """Return the least and the greatest value of each entry."""
        ends = self.slopes * lower[self.columns], self.slopes * upper[self.columns]
        least, most = np.minimum(*ends), np.maximum(*ends)
        return (
            self.offset + add_up(self.rows, least, self.size),
            self.offset + add_up(self.rows, most, self.size),
        )

    def picked(self, index: Indices) -> Affine:
        firsts = self.rows.searchsorted(index)
        lengths = self.rows.searchsorted(index, "right") - firsts
        rows = np.repeat(np.arange(len(index)), lengths)
        places = np.arange(len(rows)) + (firsts - lengths.cumsum() + lengths)[rows]
        return Affine(rows, self.columns[places], self.slopes[places], self.offset[index])

    def where(self, mask: Mask) -> Affine:
        return self if mask.all() else self.picked(np.flatnonzero(mask))

    def filled(self, size: int) -> Affine:
        return self if self.size == size else self.picked(np.zeros(size, int))

    def grouped(self, groups: Indices, size: int) -> Affine:
        """Return the sum of each group of entries."""
        offset = add_up(groups, self.offset, size)
        return Affine.merged(groups[self.rows], self.columns, self.slopes, offset)

    def times(self, factors: Array | float) -> Affine:
        slopes = self.slopes * (factors[self.rows] if isinstance(factors, np.ndarray) else factors)
        offset, kept = np.where(self.offset == 0, 0.0, self.offset * factors), slopes != 0
        return Affine(self.rows[kept], self.columns[kept], slopes[kept], offset)

    def plus(self, other: Affine | Array | float) -> Affine:
        if isinstance(other, Affine):
            return signed_sum([self, other], [1, 1])
        return self._replace(offset=self.offset + other)

    def minus(self, other: Affine) -> Affine:
        return signed_sum([self, other], [1, -1])

    def taken_from(self, constant: float) -> Affine:
        return self.times(-1.0).plus(constant)


def signed_sum(terms: Sequence[Affine], signs: Sequence[int]) -> Affine:
    signed = list(zip(signs, terms, strict=True))
    return Affine.merged(
        np.concatenate([each.rows for each in terms]),
        np.concatenate([each.columns for each in terms]),
        np.concatenate([each.slopes if sign > 0 else -each.slopes for sign, each in signed]),
        sum((sign * each.offset for sign, each in signed), np.zeros(terms[0].size)),
    )


def joined(parts: Sequence[Affine]) -> Affine:
    parts = [Affine.constant(np.empty(0)), *parts]
    firsts = np.cumsum([0, *(each.size for each in parts[:-1])])
    shifted = [each._replace(rows=each.rows + k) for each, k in zip(parts, firsts, strict=True)]
    return Affine(*map(np.concatenate, zip(*shifted, strict=True)))


def interleaved(parts: Sequence[Affine], places: Sequence[Indices]) -> Affine:
    """Return the array that has each part's entries at that part's places."""
    if len(parts) == 1:
        return parts[0]
    return joined(parts).picked(np.argsort(np.concatenate(places)))
