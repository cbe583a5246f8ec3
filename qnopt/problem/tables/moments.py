"""Dates as days since 1970, and clock times as seconds since midnight."""

from __future__ import annotations

import re
from datetime import date

SECONDS_PER_DAY = 86_400
_EPOCH = date(1970, 1, 1).toordinal()
_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july", "august"),
    *("september", "october", "november", "december"),
)
_FLAGS = re.ASCII | re.IGNORECASE
_CLOCK = re.compile(
    r"(?:(?P<days>-?\d{1,6}) days?,? \+?)?(?P<hours>\d{1,6}):(?P<minutes>[0-5]\d)"
    r"(?::(?P<seconds>[0-5]\d(?:[.,]\d+)?))?\s?(?P<half>[ap]m)?",
    _FLAGS,
)
_NEGATIVE = re.compile(r"[-\u2212][\d:.,]+", _FLAGS)
_STOPWATCH = re.compile(r"(\d{1,6}):([0-5]\d[.,]\d+)", _FLAGS)  # minutes and seconds
_DATE_AND_TIME = re.compile(
    r"(.{6,20}?)(?:(?:T|,? +)(\d\d?:[\d:.,]+(?: ?[ap]m)?) ?(?:Z|UTC|([+-])(\d\d):?(\d\d)?)?)?",
    _FLAGS,
)
_YEAR_FIRST = re.compile(r"(\d{4})([-/.])(\d\d?)\2(\d\d?)", _FLAGS)
_YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4})", _FLAGS)
_DAY_AND_NAME = re.compile(r"(\d\d?)\.?[- ]?([a-z]{3,9})\.?[- ]?(\d{4})", _FLAGS)
_NAME_AND_DAY = re.compile(r"([a-z]{3,9})\.? (\d\d?),? (\d{4})", _FLAGS)
_SHORT_YEAR = re.compile(r"\d\d?([-/.])(?:\d\d?|[a-z]{3})\1\d\d(?: .*)?", _FLAGS)


def seconds_in(cell: str) -> float | None:
    """In `-1 day, 18:00:00`, as Python writes -6:00, the sign is only that of the days."""
    if _NEGATIVE.fullmatch(cell):
        seconds = seconds_in(cell[1:])
        return None if seconds is None else 0.0 - seconds
    if lap := _STOPWATCH.fullmatch(cell):
        return 60 * int(lap[1]) + float(lap[2].replace(",", "."))
    clock = _CLOCK.fullmatch(cell.replace("\u202f", " "))
    if not clock or (clock["half"] and int(clock["hours"]) > 12):
        return None
    hours = int(clock["hours"])
    if clock["half"]:
        hours = hours % 12 + 12 * (clock["half"].lower() == "pm")
    minutes = 60 * (24 * int(clock["days"] or 0) + hours) + int(clock["minutes"])
    return 60 * minutes + float((clock["seconds"] or "0").replace(",", "."))


def days_in(cell: str, is_day_first: bool) -> float | None:
    """A time of day is a fraction. One with a zone is taken to UTC."""
    parts = _DATE_AND_TIME.fullmatch(cell.replace("\u202f", " "))
    if not parts or not (day := _date(parts[1], is_day_first)):
        return None
    seconds = seconds_in(parts[2]) if parts[2] else 0.0
    if seconds is None:
        return None
    if parts[3]:
        seconds -= int(parts[3] + "60") * (60 * int(parts[4]) + int(parts[5] or 0))
    return day.toordinal() - _EPOCH + seconds / SECONDS_PER_DAY


def has_short_year(cell: str) -> bool:
    """In 01/02/03 any of the three may be the year."""
    return bool(_SHORT_YEAR.fullmatch(cell))


def _date(text: str, is_day_first: bool) -> date | None:
    if found := _YEAR_FIRST.fullmatch(text):
        year, month, day = found.group(1, 3, 4)
    elif found := _YEAR_LAST.fullmatch(text):
        year, month, day = found.group(4, 3, 1) if is_day_first else found.group(4, 1, 3)
    elif found := _DAY_AND_NAME.fullmatch(text):
        day, month, year = found.groups()
    elif found := _NAME_AND_DAY.fullmatch(text):
        month, day, year = found.groups()
    else:
        return None
    named = (k for k, name in enumerate(_MONTHS, start=1) if name.startswith(month.lower()))
    try:
        return date(int(year), int(month) if month.isdigit() else next(named, 0), int(day))
    except ValueError:
        return None
