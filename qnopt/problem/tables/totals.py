"""Finds a row of totals, subtotals or means by its arithmetic, in whatever language it is labelled.

A sum may hold by chance, so each is given odds: 3 under 1 and 2 is one of few likely values,
and 20.4 under 2.1, 4.1, 6.3 and 7.9 one of hundreds.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from os.path import commonprefix
from typing import NamedTuple

import numpy as np

from qnopt.arrays import Array
from qnopt.problem.tables.cells import is_number

_SUSPECT, _SURE, _BEYOND_DOUBT = 8, 100, 10_000  # odds
_COST_OF_A_MISS = 10  # a column that holds no sum divides the odds by this
_LEAST_ODDS_IF_ROUNDED = 30
_FEWEST_TERMS = 3  # of a single total; x = 1, 2, 3 and a y in proportion are too common
_CLOSING_ROWS = 3  # a total may be followed by a mean and a deviation
_MOST_GROUPS, _MOST_TRIED = 4, 5
_MOST_DECIMALS, _ROWS_FOR_STEP, _MOST_COLUMNS = 6, 1000, 50
_LONGEST_GROUP, _NEAR_THE_TOP = 100_000, 500  # rows
_EXACT = 1e-9  # relative


class SummaryRow(NamedTuple):
    row: int  # from 0
    holds: str
    is_sure: bool


def summary_row(columns: list[Array], cells_of: Callable[[int], list[str]]) -> SummaryRow | None:
    """The columns have NaN for gaps. `cells_of` gives the text of a row, from 0."""
    if not columns or len(columns[0]) < _FEWEST_TERMS:
        return None
    with np.errstate(all="ignore"):
        sums = _Sums(columns[:_MOST_COLUMNS])
        found = [*sums.subtotals(cells_of), *sums.totals(), *sums.means()]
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
            is_strong = odds >= (_SURE if not misses and row in (0, count - 1) else _BEYOND_DOUBT)
            if is_strong or length >= _FEWEST_TERMS:
                yield SummaryRow(row, holds, is_strong and length >= _FEWEST_TERMS)

    def subtotals(self, cells_of: Callable[[int], list[str]]) -> Iterator[SummaryRow]:
        """Among many rows some are sums by chance, so these must be labelled alike as well."""
        for first in self._candidates(0):
            rows = [first]
            while len(rows) < _MOST_GROUPS and (row := next(self._candidates(rows[-1] + 1), 0)):
                rows.append(row)
            groups = {}
            for above, row in zip([-1, *rows], rows, strict=False):
                # Keyed by the row's values, so that a repeated design 1, 2, 3 counts once.
                key = tuple(np.nan_to_num(column[row]) for column, _ in self._columns)
                groups[key] = self._odds(row, slice(above + 1, row))[0]
            odds, holds = math.prod(groups.values()), "the sums of its group"
            is_series = len(groups) > 1 and odds >= _SURE
            # Reading a row far down is slow, so there the sum must stand out first.
            is_series = is_series and (
                rows[1] < _NEAR_THE_TOP or self._stands_out(rows[1], first + 1)
            )
            if is_series and _are_marked_alike(*map(cells_of, (first, rows[1], first - 1))):
                yield SummaryRow(first, holds, True)
            elif odds >= _BEYOND_DOUBT and self._stands_out(first):
                yield SummaryRow(first, holds, False)

    def means(self) -> Iterator[SummaryRow]:
        odds = []
        for column, step in self._columns if self._count > _FEWEST_TERMS else []:
            if np.isnan(column[-1]):
                continue
            terms = _filled(column[:-1])
            if not terms.size or not abs(terms.mean() - column[-1]) <= step / 2:
                return
            odds.append(float(terms.std()) / step)
        if odds and max(odds) >= (_SURE if len(odds) > 1 else _SURE * _COST_OF_A_MISS):
            yield SummaryRow(self._count - 1, "the means of the rows above it", False)

    def _doubles(self, row: int) -> bool:
        """In 1, 1, 2, 4, 8 the row before is a sum as well."""
        neighbour = (row - 1, slice(0, row - 1)) if row else (1, slice(2, self._count))
        return self._odds(*neighbour)[0] > 1

    def _stands_out(self, row: int, start: int = 0) -> bool:
        """Among terms of both signs, some row of a long table is their sum by chance."""
        return any(np.nanmax(np.abs(c[start : row + 1])) == abs(c[row]) for c in self._having(row))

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
        matches: list[tuple[float, Array]] = []
        misses = length = 0
        for column, step in self._columns:
            value, part = float(column[row]), _filled(column[terms])
            if math.isnan(value) or not part.size:
                continue
            total, count = float(part.sum()), int(np.count_nonzero(part))
            if odds := _odds_of_sum(value, total, count, step):
                if count > 1 and value:
                    matches.append((odds, np.nan_to_num(column[terms][:_ROWS_FOR_STEP]) / value))
                    length = max(length, count)
            elif not abs(value - total / part.size) <= step / 2:  # a mean, or the group's number
                misses += 1
        return _joint_odds(matches) / _COST_OF_A_MISS**misses, misses, length


def _joint_odds(matches: list[tuple[float, Array]]) -> float:
    """Each has its terms as shares of the sum. Columns nearly in proportion say little more."""
    joint, seen = 1.0, list[Array]()
    for odds, shares in sorted(matches, key=lambda match: -match[0]):
        novelty = min([1.0, *(float(np.abs(shares - other).sum()) for other in seen)])
        joint *= max(1.0, odds * novelty)
        seen.append(shares)
    return joint


def _are_marked_alike(first: list[str], second: list[str], ordinary: list[str]) -> bool:
    """Both have a gap where the ordinary row has none, or an affix that it lacks."""
    for one, other, usual in zip(first, second, ordinary, strict=False):
        affixes = commonprefix([one, other]), commonprefix([one[::-1], other[::-1]])[::-1]
        has_affix = any(len(each) > 1 and each not in usual for each in affixes)
        if (one == other != usual or has_affix) and not is_number(one):
            return True
    return False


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
