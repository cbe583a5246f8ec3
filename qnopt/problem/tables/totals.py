"""Finds a row of totals, subtotals or means by its arithmetic, in whatever language it is labelled.

A sum may hold by chance, so each is given odds: 3 under 1 and 2 is one of few likely values,
and 20.4 under 2.1, 4.1, 6.3 and 7.9 one of hundreds.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qnopt.arrays import Array

_SUSPECT, _SURE, _BEYOND_DOUBT = 8, 100, 10_000  # odds
_COST_OF_A_MISS = 10  # a column that holds no sum divides the odds by this
_LEAST_ODDS_IF_ROUNDED = 30
_FEWEST_TERMS = 3  # of a single total; x = 1, 2, 3 and a y in proportion are too common
_CLOSING_ROWS = 3  # a total may be followed by a mean and a deviation
_MOST_GROUPS, _MOST_TRIED = 4, 5
_MOST_DECIMALS, _ROWS_FOR_STEP, _MOST_COLUMNS = 6, 1000, 50
_LONGEST_GROUP = 100_000
_EXACT = 1e-9  # relative


class SummaryRow(NamedTuple):
    row: int  # from 0
    holds: str
    is_sure: bool


def summary_row(columns: list[Array]) -> SummaryRow | None:
    """The columns have NaN for gaps."""
    if not columns or len(columns[0]) < _FEWEST_TERMS:
        return None
    with np.errstate(all="ignore"):
        sums = _Sums(columns[:_MOST_COLUMNS])
        found = [*sums.subtotals(), *sums.totals(), *sums.means()]
    return max(found, key=lambda each: each.is_sure, default=None)


class _Sums:
    def __init__(self, columns: list[Array]) -> None:
        self._count = len(columns[0])
        self._columns = [(each, _step(each)) for each in columns if not _counts_rows(each)]

    def totals(self) -> Iterator[SummaryRow]:
        count = self._count
        places = [(row, slice(0, row)) for row in range(max(2, count - _CLOSING_ROWS), count)]
        for row, terms in [*places, (0, slice(1, count))]:
            odds, misses, length = self._odds(row, terms)
            if odds < _SUSPECT or self._doubles(row):
                continue
            holds = f"the sums of the rows {'above' if row else 'below'} it"
            if length >= _FEWEST_TERMS:
                is_plain = not misses and row in (0, count - 1)
                yield SummaryRow(row, holds, odds >= (_SURE if is_plain else _BEYOND_DOUBT))
            elif odds >= _BEYOND_DOUBT:
                yield SummaryRow(row, holds, False)

    def subtotals(self) -> Iterator[SummaryRow]:
        for first in self._candidates(0):
            groups, start = {}, 0
            row: int | None = first
            for _ in range(_MOST_GROUPS):
                if row is None:
                    break
                # Keyed by the row's values, so that a repeated design 1, 2, 3 counts once.
                key = tuple(np.nan_to_num(column[row]) for column, _ in self._columns)
                groups[key] = self._odds(row, slice(start, row))[0]
                start = row + 1
                row = next(self._candidates(start), None)
            odds = math.prod(groups.values())
            if len(groups) > 1 and odds >= _SURE:
                yield SummaryRow(first, "the sums of its group", odds >= _BEYOND_DOUBT)
            elif odds >= _BEYOND_DOUBT and self._stands_out(first):
                yield SummaryRow(first, "the sums of the rows above it", False)

    def means(self) -> Iterator[SummaryRow]:
        odds = 1.0
        for column, step in self._columns if self._count > _FEWEST_TERMS else []:
            if np.isnan(column[-1]):
                continue
            terms = _filled(column[:-1])
            if not terms.size or not abs(terms.mean() - column[-1]) <= step / 2:
                return
            odds *= max(1.0, float(terms.std()) / step)
        if odds >= _SURE:
            yield SummaryRow(self._count - 1, "the means of the rows above it", False)

    def _doubles(self, row: int) -> bool:
        """In 1, 1, 2, 4, 8 the row before is a sum as well."""
        neighbour = (row - 1, slice(0, row - 1)) if row else (1, slice(2, self._count))
        return self._odds(*neighbour)[0] > 1

    def _stands_out(self, row: int) -> bool:
        """Among terms of both signs, some row of a long table is their sum by chance."""
        return any(np.nanmax(np.abs(c[: row + 1])) == abs(c[row]) for c in self._having(row))

    def _having(self, row: int) -> Iterator[Array]:
        return (column for column, _ in self._columns if not np.isnan(column[row]))

    def _candidates(self, start: int) -> Iterator[int]:
        """The first rows that hold the sums of two or more rows from `start` on."""
        rows: set[int] = set()
        for column, step in self._columns:
            part = np.nan_to_num(column[start : start + _LONGEST_GROUP])
            error = np.abs(part[2:] - np.cumsum(part)[1:-1])
            allowed = _EXACT * np.abs(part[2:]) + (1.5 * step if step < 1 else 0)
            hits = np.flatnonzero((error <= allowed) & (part[2:] != 0))
            rows.update((hits[:_MOST_TRIED] + start + 2).tolist())
        tried = sorted(rows)[: 2 * _MOST_TRIED]
        return (row for row in tried if self._odds(row, slice(start, row))[0] > 1)

    def _odds(self, row: int, terms: slice) -> tuple[float, int, int]:
        """Against chance; then the columns that hold no sum, and the most terms that one sums."""
        matches: dict[bytes, float] = {}
        misses = length = 0
        for column, step in self._columns:
            value, part = float(column[row]), _filled(column[terms])
            if math.isnan(value) or not part.size:
                continue
            total, count = float(part.sum()), int(np.count_nonzero(part))
            if odds := _odds_of_sum(value, total, count, step):
                if count > 1 and value:
                    # Columns in proportion are one piece of evidence.
                    matches[np.round(part[:_ROWS_FOR_STEP] / value, 9).tobytes()] = odds
                    length = max(length, count)
            elif not abs(value - total / part.size) <= step / 2:  # a mean, or the group's number
                misses += 1
        return math.prod(matches.values()) / _COST_OF_A_MISS**misses, misses, length


def _odds_of_sum(value: float, total: float, count: int, step: float) -> float:
    """0 if it is not the sum. A spreadsheet sums before it rounds for display."""
    error = abs(value - total)
    if error <= _EXACT * abs(value):
        return min(max(1.0, abs(value) / step), 1 / _EXACT)
    slack = step * max(1.0, math.sqrt(count) * 0.6) * (1 + 1e-6)
    odds = abs(value) / (2 * slack + step)
    return odds if step < 1 and error <= slack and odds >= _LEAST_ODDS_IF_ROUNDED else 0.0


def _filled(values: Array) -> Array:
    gaps = np.isnan(values)
    return values[~gaps] if gaps.any() else values


def _step(column: Array) -> float:
    """The largest number of which the values are multiples."""
    values = _filled(column[:_ROWS_FOR_STEP])
    largest = float(np.abs(values).max(initial=0))
    for decimals in range(_MOST_DECIMALS + 1):
        scaled = values * 10**decimals
        whole = np.round(scaled)
        if largest * 10**decimals < 2**53 and np.allclose(scaled, whole, rtol=1e-12, atol=0):
            return float(np.gcd.reduce(whole.astype(np.int64)) or 1) / 10.0**decimals
    return max(_EXACT * largest, np.finfo(float).tiny)


def _counts_rows(column: Array) -> bool:
    return bool((np.diff(column[:_ROWS_FOR_STEP]) == 1).all() and column[-1] - column[-2] == 1)
