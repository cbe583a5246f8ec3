"""A script that turns a workbook's sheets into text with tabs, a line to a row.

It runs in a process of its own, because the library aborts the process when a damaged file makes
it ask for too much memory. So that it starts quickly, it imports nothing from qnopt.

The workbook comes on standard input, the settings as JSON in the argument, and JSON goes out.
A copy in which clock times are formatted as elapsed times may follow the workbook.
"""

from __future__ import annotations

import contextlib
import io
import json
import re
import sys
from datetime import timedelta
from typing import Any

LINE_BREAK = "\u2028"  # stands for one inside a cell
_BREAKS, _TABS = re.compile(r"[\r\n]+"), re.compile(r"[\t\0]+")
_ODS_TIME = re.compile(r"(-?)P(?:(\d{1,6})D)?T(\d{1,9})H(\d\d?)M(\d\d?(?:\.\d+)?)S")
_LONGEST_TIME = timedelta(days=10_000)  # beyond it, a cell is a date that shows only its time
_NUMBER_AS_TEXT = re.compile(r"\W*\d[\d\s']*[.,][\d.,]+\W*")


def _export(
    content: bytes, copy: bytes, most_cells: int, decimal: str | None
) -> list[dict[str, Any]]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    book, sheets = CalamineWorkbook.from_filelike(io.BytesIO(content)), []
    elapsed = CalamineWorkbook.from_filelike(io.BytesIO(copy)) if copy else None
    for about in book.sheets_metadata:
        found = {"name": about.name, "is_hidden": about.visible != SheetVisibleEnum.Visible}
        sheet = book.get_sheet_by_name(about.name) if about.typ == SheetTypeEnum.WorkSheet else None
        if sheet and sheet.start and sheet.height * sheet.width > most_cells:
            found["too_far"] = sheet.end
        elif sheet and sheet.start:
            rows = sheet.to_python()
            if elapsed:
                _unwrap_times(rows, elapsed.get_sheet_by_name(about.name).to_python())
            found |= _as_text(sheet, rows, decimal)
        sheets.append(found)
    return sheets


def _unwrap_times(rows: list[list[Any]], elapsed: list[list[Any]]) -> None:
    """The library gives 30:00 as a day in 1900, and -6:00 as 18:00."""
    for row, times in zip(rows, elapsed, strict=True):
        for k, time in enumerate(times):
            if isinstance(time, timedelta) and time.days and time < _LONGEST_TIME:
                row[k] = time


def _as_text(sheet: Any, rows: list[list[Any]], decimal: str | None) -> dict[str, Any]:
    top, left = sheet.start
    # A cell merged downwards, such as the label of a group, holds for each of its rows.
    for (first, column), (last, last_column) in sheet.merged_cell_ranges or []:
        if column == last_column and first >= top and 0 <= column - left < sheet.width:
            for row in rows[first - top + 1 : last - top + 1]:
                if any(cell != "" for cell in row):
                    row[column - left] = rows[first - top][column - left]
    texts = (cell for row in rows for cell in row if isinstance(cell, str))
    if not decimal and not any(map(_NUMBER_AS_TEXT.fullmatch, texts)):
        decimal = "."
    lines = ("\t".join(_written(cell, decimal) for cell in row) for row in rows)
    return {"text": "\n" * top + "\n".join(lines) + "\n", "left": left, "decimal": decimal}


def _written(cell: object, decimal: str | None) -> str:
    if isinstance(cell, bool):
        return str(cell).upper()
    if isinstance(cell, float):
        text = repr(cell).removesuffix(".0")
        # Where the decimal mark is left to be told, 1.2340 shows it and 1.234 does not.
        return text.replace(".", decimal) if decimal else text + "0" * (text[-4:-3] == ".")
    if isinstance(cell, str) and (time := _ODS_TIME.fullmatch(cell)):
        days, hours, minutes, seconds = map(float, time.groups("0")[1:])
        length = timedelta(days, seconds, minutes=minutes, hours=hours)
        cell = -length if time[1] else length
    text = _BREAKS.sub(LINE_BREAK, _TABS.sub(" ", str(cell)))
    return '"' + text.replace('"', '""') + '"' if '"' in text else text


def _limit_memory(most_bytes: int) -> None:
    if sys.platform != "win32":
        import resource

        with contextlib.suppress(ValueError, OSError):  # a lower limit is in force already
            resource.setrlimit(resource.RLIMIT_AS, (most_bytes, most_bytes))
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))


def _main() -> None:
    settings = json.loads(sys.argv[1])
    sys.path[:] = settings["path"]
    _limit_memory(settings["most_bytes"])
    try:
        content, copy = sys.stdin.buffer.read(settings["size"]), sys.stdin.buffer.read()
        sheets = _export(content, copy, settings["most_cells"], settings["decimal"])
        answer: dict[str, Any] = {"sheets": sheets}
    except Exception as error:
        is_too_large = "limit exceeded" in str(error)  # the library has no class for its own cap
        answer = {"error": "TooLarge" if is_too_large else type(error).__name__}
    sys.stdout.write(json.dumps(answer))


if __name__ == "__main__":
    _main()
