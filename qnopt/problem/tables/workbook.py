"""Workbooks. The chosen sheet becomes text, and is then read like any other table."""

from __future__ import annotations

import json
import os
import struct
import subprocess
import sys
import zipfile
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from qnopt.errors import Place, ProblemError, did_you_mean, listed
from qnopt.limits import MAX_SHEET_CELLS, MAX_WORKBOOK_BYTES, MAX_WORKBOOK_MEMORY
from qnopt.problem.files import read_bytes
from qnopt.problem.tables.delimited import DelimitedTable
from qnopt.problem.tables.options import TableRequest
from qnopt.problem.tables.sheet_export import LINE_BREAK
from qnopt.problem.tables.text import WORKBOOK_MARKS, TableText
from qnopt.problem.tables.workbook_size import STRAY_CELLS, cell_address, checked_workbook, too_far
from qnopt.problem.tables.workbook_traits import Traits, traits_of

_SCRIPT = os.path.join(os.path.dirname(__file__), "sheet_export.py")
_SAVE_AGAIN = "open it in a spreadsheet program, and save it again or as CSV"
_CAUSES = {
    "PasswordError": ("is protected by a password", "save a copy without one"),
    "MemoryError": ("is damaged, or too large for memory", _SAVE_AGAIN),
    "TooLarge": (
        f"has a sheet that is too large: the cap is {MAX_SHEET_CELLS:,} cells, empty ones included",
        STRAY_CELLS,
    ),
    "ModuleNotFoundError": ("needs the package python-calamine", "pip install python-calamine"),
}


class _Sheet(NamedTuple):
    name: str
    is_hidden: bool
    text: str = ""
    left: int = 0  # the empty columns before the first cell
    decimal: str | None = None
    too_far: tuple[int, int] | None = None  # its last cell, from 0
    hidden_rows: Sequence[range] = ()


class _SheetText(TableText):
    def __init__(self, path: str, sheet: _Sheet) -> None:
        self.path, self._left = f"{path}, sheet '{sheet.name}'", sheet.left
        self.encoding, self.content = "utf-8", sheet.text.encode(errors="replace")

    def place(self, line: int, delimiter: str, position: int) -> Place:
        return Place(f"{self.path}, cell {cell_address(line, self._left + position + 1)}")


class _SheetTable(DelimitedTable):
    _LINE = "row"

    def note_hidden_rows(self, hidden: Sequence[range]) -> None:
        last = self._text.line_count
        lines = {line for each in hidden for line in each[:last] if line <= last}
        found = [str(row.line) for row in self._rows() if row.line in lines] if lines else []
        if found:
            rows = f"rows {listed(found)} are" if len(found) > 1 else f"row {found[0]} is"
            text = f"{rows} hidden or filtered out, but read as data"
            self._warn(
                "hidden_rows", f"{text}; copy the visible rows to a new sheet to use only those"
            )

    def _cells(self, positions: list[int]) -> list[list[str]]:
        columns = super()._cells(positions)
        return [[cell.replace(LINE_BREAK, " ") for cell in column] for column in columns]

    def advice_on_headers(self) -> str:
        return "" if self.headers else "; see also 'sheet' and 'skip'"


def open_workbook(request: TableRequest) -> DelimitedTable:
    content = read_bytes(request.path, "workbook", MAX_WORKBOOK_BYTES, request.named_at)
    if content and not content.startswith(WORKBOOK_MARKS):
        cause = f"{request.path} is not a workbook, whatever its name says"
        raise ProblemError(
            cause, request.named_at, f"if it is text, name it .csv; or {_SAVE_AGAIN}"
        )
    if request.options.delimiter or request.options.encoding:
        hint = "remove 'delimiter' and 'encoding'"
        raise ProblemError("a workbook takes no options for text", request.named_at, hint)
    sheets = _sheets(content, request)
    if request.options.sheet is not None:
        return _table(_named(sheets, request.options.sheet, request), request)
    filled = [each for each in sheets if each.text or each.too_far]
    filled = [each for each in filled if not each.is_hidden] or filled
    if not filled:
        raise ProblemError(f"{request.path} has no sheet with cells", request.named_at)
    return _table(filled[0], request) if len(filled) == 1 else _with_columns(filled, request)


def _sheets(content: bytes, request: TableRequest) -> list[_Sheet]:
    try:
        content = checked_workbook(content, request)
    except (ProblemError, MemoryError):
        raise
    except Exception:  # zipfile lets out whatever a damaged archive causes
        raise _unreadable("", request) from None
    traits = Traits()
    with suppress(ValueError, LookupError, struct.error, zipfile.BadZipFile):
        traits = traits_of(content)  # damage is left for the library to judge
    if traits.is_encrypted:
        raise _unreadable("PasswordError", request)
    settings = {
        "size": len(content),
        "path": [each for each in sys.path if isinstance(each, str)],
        "most_bytes": MAX_WORKBOOK_MEMORY,
        "most_cells": MAX_SHEET_CELLS,
        "decimal": request.options.decimal,
    }
    command = [sys.executable, "-P", _SCRIPT, json.dumps(settings)]
    content += traits.with_elapsed_times
    try:
        done = subprocess.run(command, input=content, capture_output=True, check=False)
    except OSError as error:
        cause = f"cannot start the process that reads {request.path}: {error.strerror}"
        raise ProblemError(cause, request.named_at, "save the sheet as CSV") from None
    if done.returncode or not done.stdout.startswith(b"{"):
        raise _unreadable("MemoryError" if b"memory" in done.stderr else "", request)
    answer = json.loads(done.stdout)
    if "error" in answer:
        raise _unreadable(answer["error"], request)
    hidden = dict(enumerate(traits.hidden_rows))
    return [
        _Sheet(**each, hidden_rows=hidden.get(k, ())) for k, each in enumerate(answer["sheets"])
    ]


def _unreadable(error: str, request: TableRequest) -> ProblemError:
    cause, hint = _CAUSES.get(error, ("is damaged, or is not a workbook", _SAVE_AGAIN))
    return ProblemError(f"{request.path} {cause}", request.named_at, hint)


def _named(sheets: list[_Sheet], name: str, request: TableRequest) -> _Sheet:
    """A name comes before a number, since sheets are often named by years or runs."""
    numbered = {str(k): each for k, each in enumerate(sheets, start=1)}
    by_name = numbered | {each.name.strip().casefold(): each for each in sheets}
    if name.casefold() in by_name:
        return by_name[name.casefold()]
    names = [each.name for each in sheets]
    hint = did_you_mean(name, names) or f"it has {_quoted(names)}"
    raise ProblemError(f"{request.path} has no sheet '{name}'", request.named_at, hint)


def _with_columns(sheets: list[_Sheet], request: TableRequest) -> DelimitedTable:
    """The only sheet that holds the most of the columns in use."""
    sought, tables = {name.casefold() for name in request.names}, {}
    for sheet in sheets:
        with suppress(ProblemError):  # a sheet of notes is no table
            tables[sheet.name] = _table(sheet, request)
    counts = {k: len(sought & {h.casefold() for h in t.headers}) for k, t in tables.items()}
    most = max(counts.values(), default=0)
    best = [name for name, count in counts.items() if count == most]
    if most and len(best) == 1:
        return tables[best[0]]
    names = best if most else [each.name for each in sheets]
    cause = f"{request.path} has the sheets {_quoted(names)}, "
    cause += "which each hold the columns in use" if most else "and no header tells which is meant"
    hint = f"beside 'file', name one, as in {{file: F, sheet: {names[0]}}}"
    raise ProblemError(cause, request.named_at, hint)


def _table(sheet: _Sheet, request: TableRequest) -> DelimitedTable:
    if sheet.too_far:
        raise too_far(request, f"sheet '{sheet.name}'", sheet.too_far[0] + 1, sheet.too_far[1] + 1)
    text = _SheetText(request.path, sheet)
    options = replace(request.options, delimiter="\t", decimal=sheet.decimal)
    table = _SheetTable(replace(request, path=text.path, options=options), text)
    table.note_hidden_rows(sheet.hidden_rows)
    return table


def _quoted(names: list[str]) -> str:
    return listed((f"'{name}'" for name in names), 12)
