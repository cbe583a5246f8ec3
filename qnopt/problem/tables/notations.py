"""Columns of text that stand for numbers: truth values, percentages, money, dates and times.

A whole column decides, never one cell: `true` may be a header, and `5%` one label among others.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from qnopt.problem.tables.cells import number_in
from qnopt.problem.tables.moments import days_in, has_short_year, seconds_in

_TRUE = "true wahr vrai verdadero verdadeiro vero waar sant sand sann tosi prawda pravda igaz"
_FALSE = "false falsch faux falso onwaar falskt falsk usann epätosi fałsz nepravda hamis"
_TRUTHS = dict.fromkeys([*_TRUE.split(), "истина", "doğru"], 1.0) | dict.fromkeys(
    [*_FALSE.split(), "ложь", "yanliş", "yanlış"], 0.0
)
_DECIMAL_MARKS = {"$": ".", "£": ".", "¥": ".", "€": ".,"}  # that go with each sign
_ONE_MARK = "and one decimal mark; 'decimal' beside 'file' sets the mark"
_AS_ISO = "write dates as year-month-day, such as 2024-01-31"


class Converted(NamedTuple):
    values: dict[str, float]  # for each distinct cell
    meaning: str  # for a warning; empty where it goes without saying


class Misfit(NamedTuple):
    cell: str
    reason: str
    hint: str


class _Notation(NamedTuple):
    readers: tuple[
        Callable[[str], float | None], ...
    ]  # one, or two that the cells must choose from
    kind: str
    meaning: str
    hint: str
    doubt: str = ""


def converted(cells: list[str], decimal: str | None) -> Converted | Misfit | None:
    """Of distinct cells that are no gaps. None if the first is in no known notation."""
    if has_short_year(cells[0]):
        return Misfit(cells[0], "which as a date is ambiguous: its year has two digits", _AS_ISO)
    for notation in _notations(decimal):
        if any(read(cells[0]) is not None for read in notation.readers):
            return _in_notation(cells, notation)
    return None


def _notations(decimal: str | None) -> list[_Notation]:
    return [
        _Notation((_truth,), "truth value", "", "write TRUE or FALSE, or NA for a gap"),
        _Notation(
            tuple(partial(_fraction, decimal=mark) for mark in decimal or ".,"),
            "percentage",
            "percentages, read as fractions",
            f"write all with % {_ONE_MARK}",
            "its decimal mark",
        ),
        *(
            _Notation(
                tuple(partial(_amount, sign=sign, decimal=mark) for mark in decimal or marks),
                f"sum of money in {sign}",
                "",
                f"write all with {sign} {_ONE_MARK}",
                "its decimal mark",
            )
            for sign, marks in _DECIMAL_MARKS.items()
        ),
        _Notation(
            (seconds_in,),
            "time",
            "times, read as seconds since 0:00",
            "write hours:minutes or hours:minutes:seconds",
        ),
        _Notation(
            (partial(days_in, is_day_first=True), partial(days_in, is_day_first=False)),
            "date",
            "dates, read as days since 1970-01-01",
            _AS_ISO,
            "which is the day and which the month",
        ),
    ]


def _in_notation(cells: list[str], notation: _Notation) -> Converted | Misfit:
    readings = [_as_far_as_it_goes(cells, read) for read in notation.readers]
    best = max(readings, key=len)
    if len(best) < len(cells):
        reason = f"not a {notation.kind} like those above it"
        return Misfit(cells[len(best)], reason, notation.hint)
    for other in readings:
        if len(other) == len(cells) and other != best:
            cell = next(cell for cell in cells if other[cell] != best[cell])
            reason = f"which is ambiguous: no cell shows {notation.doubt}"
            return Misfit(cell, reason, notation.hint)
    return Converted(best, notation.meaning)


def _as_far_as_it_goes(cells: list[str], read: Callable[[str], float | None]) -> dict[str, float]:
    values = {}
    for cell in cells:
        value = read(cell)
        if value is None or not math.isfinite(value):
            break
        values[cell] = value
    return values


def _truth(cell: str) -> float | None:
    return _TRUTHS.get(cell.lower())


def _fraction(cell: str, decimal: str) -> float | None:
    number = number_in(cell[:-1].rstrip(), decimal) if cell.endswith(("%", "\uff05")) else None
    # Through text, since 2.1/100 is not the double that 0.021 is.
    return None if number is None else float(f"{number / 100:.15g}")


def _amount(cell: str, sign: str, decimal: str) -> float | None:
    """Read $4,000, -$5 or 12,50 €."""
    before, found, after = cell.partition(sign)
    is_at_an_end = found and (before in ("", "-") or not after)
    return number_in(before.strip() + after.strip(), decimal) if is_at_an_end else None
