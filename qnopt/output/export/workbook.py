"""An outline as a workbook. Text is written as text, so that none of it can run as a formula."""

from __future__ import annotations

import io
import math
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from rich.cells import cell_len
from xlsxwriter import Workbook

from qnopt.output.export.outline import NamedTable, OutcomeOutline, as_list, is_text, rows_of
from qnopt.output.files.as_csv import Cell

MOST_ROWS, MOST_COLUMNS, LONGEST_NAME = 1_048_576, 16_384, 31  # Excel's limits on a sheet
MOST_SHEETS = 250  # each keeps a file open while it is written; further tables share the last
MOST_IN_SUMMARY = 1000  # rows of a table; a longer one gets a sheet
SMALL, MOST_REPEATED = (12, 8), 10  # the summary repeats a few tables of these rows and columns
DIGITS = 7  # that a cell shows; it holds 16
NARROWEST, WIDEST, ROWS_MEASURED = 14, 50, 200
PROSE_COLUMNS, LINE_HEIGHT, TALLEST = 6, 15, 409  # heights are in points

_STYLES: dict[str, dict[str, Any]] = {
    "title": {"bold": True, "font_size": 15, "text_wrap": True, "valign": "top"},
    "heading": {"bold": True, "font_size": 12},
    "prose": {"text_wrap": True, "valign": "top"},
    "success": {"bold": True, "font_color": "#00694B", "text_wrap": True, "valign": "top"},
    "failure": {"bold": True, "font_color": "#B03A00", "text_wrap": True, "valign": "top"},
    "fact": {"align": "left", "valign": "top"},
    "left": {"bold": True, "bottom": 1, "bg_color": "#EEF2F6", "indent": 1, "align": "left"},
    "right": {"bold": True, "bottom": 1, "bg_color": "#EEF2F6", "align": "right"},
    "text": {"align": "left", "indent": 1},
}


def workbook(outline: OutcomeOutline) -> bytes:
    by_sheet: dict[str, list[NamedTable]] = {"": []}
    for table in outline.tables():
        name = table.sheet or table.name * (table.height > MOST_IN_SUMMARY)
        is_one_too_many = name not in by_sheet and len(by_sheet) >= MOST_SHEETS
        is_small = table.height <= SMALL[0] and len(table.columns) <= SMALL[1]
        if name and is_small and len(by_sheet[""]) < MOST_REPEATED:
            by_sheet[""].append(table)
        by_sheet.setdefault("More tables" if is_one_too_many else name, []).append(table)
    file = io.BytesIO()
    with Workbook(file, {"constant_memory": True, "use_zip64": True}) as book:
        writer = _Writer(book)
        writer.summary(outline, by_sheet.pop(""), list(by_sheet))
        for name, tables in by_sheet.items():
            writer.begin(name, tables)
            if not outline.is_success:  # a sheet may be read, or printed, on its own
                writer.sheet.set_tab_color("#B03A00")
            for table in tables:
                writer.table(table, name, has_heading=len(tables) > 1 or table.heading != name)
    return file.getvalue()


def sheet_name(wanted: str, taken: Sequence[str]) -> str:
    """Return a name that Excel takes: short, without its reserved signs, and new in any case."""
    plain = re.sub(r"[\[\]:*?/\\\x00-\x1f]", "_", wanted)
    used, count = {"history", *(each.lower() for each in taken)}, 1  # Excel keeps that one
    while True:
        ending = f" ({count})" * (count > 1)
        units = plain.encode("utf-16-le", "replace")[: 2 * (LONGEST_NAME - len(ending))]
        name = (units.decode("utf-16-le", "ignore").strip("'") or "_") + ending
        if name.lower() not in used:
            return name
        count += 1


class _Writer:
    """Fills one sheet after another, from top to bottom."""

    def __init__(self, book: Any) -> None:
        self._book = book
        self._styles = {name: book.add_format(style) for name, style in _STYLES.items()}
        self._forms: dict[tuple[str | None, str], Any] = {}
        self._names: list[str] = []
        self._widths: list[int] = []
        self._row = 0
        self.sheet: Any = None

    def begin(self, name: str, tables: Sequence[NamedTable], first_width: int = 0) -> None:
        self._names.append(sheet_name(name, self._names))
        self.sheet, self._row = self._book.add_worksheet(self._names[-1]), 0
        self._widths = _widths(tables, first_width)
        for column, width in enumerate(self._widths):
            self.sheet.set_column(column, column, width)
        self.sheet.set_header("&L&A")  # the sheet's name, on paper
        if len(self._widths) > PROSE_COLUMNS + 1:
            self.sheet.set_landscape()
        if len(self._widths) <= 2 * PROSE_COLUMNS:
            self.sheet.fit_to_pages(1, 0)

    def summary(self, outline: OutcomeOutline, tables: list[NamedTable], others: list[str]) -> None:
        facts = [*outline.facts, *[("other sheets", ", ".join(others))] * bool(others)]
        self.begin("Summary", tables, max((cell_len(key) + 2 for key, _ in facts), default=0))
        self.sheet.hide_gridlines(2)
        self._prose(outline.title, "title", size=1.5)
        if outline.description:
            self._prose(" ".join(outline.description.split()), "prose")
        self._row += 1
        self._prose(outline.verdict, "success" if outline.is_success else "failure")
        for warning in outline.warnings:
            self._prose(f"Warning: {warning}", "prose")
        self._row += 1
        for key, value in facts:
            self._write(0, key, "fact")
            if isinstance(value, str):
                self._prose(value, "prose", first=1)
            else:
                self._write(1, value, "fact")
                self._row += 1
        self._row += bool(facts)
        for table in tables:
            self.table(table, "Summary", has_heading=True)

    def table(self, table: NamedTable, sheet: str, has_heading: bool) -> None:
        """What lies beyond the last row or column goes on in a new sheet, under its header."""
        pairs = list(table.columns.items())
        for first in range(0, len(pairs), MOST_COLUMNS):
            part = replace(table, columns=dict(pairs[first : first + MOST_COLUMNS]))
            done = 0
            while True:
                if self._row + has_heading + 2 > MOST_ROWS or (first and not done):
                    self.begin(sheet, [part])
                done = self._rows(part, done, has_heading)
                if done == table.height:
                    break

    def _rows(self, table: NamedTable, begin: int, has_heading: bool) -> int:
        """Write the header and as many rows as the sheet has room for, and return the next."""
        if has_heading:
            self._write(0, table.heading, "heading")
            self._row += 1
        else:
            self.sheet.freeze_panes(1, 0)
            self.sheet.repeat_rows(0)
        for column, (title, cells) in enumerate(table.columns.items()):
            self._write(column, title, "left" if is_text(cells) else "right")
        self._row += 1
        end = min(table.height, begin + MOST_ROWS - self._row)
        for row in rows_of(table.columns, begin, end):
            for column, cell in enumerate(row):
                self._write(column, cell, "text" if isinstance(cell, str) else None)
            self._row += 1
        self._row += 1
        return end

    def _prose(self, text: str, style: str, first: int = 0, size: float = 1.0) -> None:
        """Merged cells do not grow with their text, so the lines are counted here."""
        room = 0.95 * sum(self._widths[first:PROSE_COLUMNS]) / size
        lines = sum(math.ceil(cell_len(line) / room) or 1 for line in text.split("\n"))
        self.sheet.set_row(self._row, min(lines * LINE_HEIGHT * size, TALLEST))
        self.sheet.merge_range(self._row, first, self._row, PROSE_COLUMNS - 1, "", None)
        self._write(first, text, style)
        self._row += 1

    def _write(self, column: int, cell: Cell, style: str | None) -> None:
        form = self._styles[style] if style else None
        if cell is None or cell != cell or cell == "":
            return
        if isinstance(cell, str):
            text = cell.encode(errors="replace").decode()
            # XlsxWriter would pass <r>...</r> on as the XML of rich text.
            is_like_xml = text.startswith("<r>") and text.endswith("</r>")
            self.sheet.write_string(self._row, column, text + " " * is_like_xml, form)
        elif math.isinf(cell):
            self.sheet.write_string(self._row, column, str(cell), form)
        else:
            key = style, _number_format(cell)
            if key not in self._forms:
                look = _STYLES[style] if style else {}
                self._forms[key] = self._book.add_format(look | {"num_format": key[1]})
            self.sheet.write_number(self._row, column, cell, self._forms[key])


def _number_format(value: float) -> str:
    """General would fill each cell with digits, so that neighbours run together."""
    if not value or (1e-4 <= abs(value) < 1e11 and value == int(value)):
        return "0"
    if not 1e-4 <= abs(value) < 1e11:
        return "0.00000E+00"
    decimals = DIGITS - 1 - math.floor(math.log10(abs(value)))
    shown = f"{value:.{max(decimals, 0)}f}".partition(".")[2].rstrip("0")
    return "0." + "0" * len(shown) if shown else "0"


def _widths(tables: Sequence[NamedTable], first_width: int) -> list[int]:
    count = max((len(table.columns) for table in tables), default=0)
    widths = [NARROWEST] * min(max(count, PROSE_COLUMNS), MOST_COLUMNS)
    widths[0] = max(NARROWEST, min(first_width, WIDEST))
    for table in tables:
        for column, (title, cells) in zip(range(len(widths)), table.columns.items(), strict=False):
            texts = (cell for cell in as_list(cells[:ROWS_MEASURED]) if isinstance(cell, str))
            widths[column] = max(
                widths[column], min(max(map(cell_len, [title, *texts])) + 3, WIDEST)
            )
    return widths
