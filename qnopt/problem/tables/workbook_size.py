"""Holds a packed workbook to the caps before the library unpacks it and lays out its grids."""

from __future__ import annotations

import io
import re
import zipfile
from collections.abc import Iterator

from qnopt.errors import ProblemError
from qnopt.limits import MAX_SHEET_CELLS, MAX_WORKBOOK_BYTES
from qnopt.problem.tables.options import TableRequest

STRAY_CELLS = "delete any stray cell far from the table, or save the sheet as CSV"
_ZIP_MARK = b"PK\x03\x04"
_LETTERS = 26
# Of .xlsx, a cell that is not empty. Of .ods, any table, row or cell.
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c [^<>]*?\br="([A-Z]{1,7})(\d{1,10})"[^<>]*(?<!/)>')
_FORMULA = rb"<f\b[^<>]*(?:/>|>[^<]*</f>)"
_ERROR_CELL = re.compile(rb'<c\b([^<>]*?) t="e"([^<>/]*)>(?:%b)?<v>[^<]*</v></c>' % _FORMULA)
_UNCOMPUTED_CELL = re.compile(rb"<c\b(?![^<>]* t=)([^<>]*)>%b(?:<v ?/>|<v></v>)?</c>" % _FORMULA)
_ODS_PART = re.compile(rb"<table:(table|table-row|(?:covered-)?table-cell)(?=[\s/>])([^<>]*)>")
_REPEATS = re.compile(rb'number-(?:rows|columns)-repeated="(\d{1,18})"')


def checked_workbook(content: bytes, request: TableRequest) -> bytes:
    """Packed anew without compression, so that a part cannot outgrow the size that it states."""
    if not content.startswith(_ZIP_MARK):
        return content
    unpacked = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as source, zipfile.ZipFile(unpacked, "w") as copy:
        if sum(part.file_size for part in source.infolist()) > MAX_WORKBOOK_BYTES:
            cause = f"{request.path} is larger than {MAX_WORKBOOK_BYTES // 10**6:,} MB unpacked"
            raise ProblemError(cause, request.named_at, "save the sheet as CSV")
        for name, part in {part.filename: part for part in source.infolist()}.items():
            with source.open(part) as stream:
                text = stream.read(part.file_size)
            for row, column in _ods_corners(text) if name == "content.xml" else _corners(text):
                if row * column > MAX_SHEET_CELLS:
                    raise too_far(request, "a sheet", row, column)
            copy.writestr(name, _with_gaps_marked(text))
    return unpacked.getvalue()


def too_far(request: TableRequest, sheet: str, row: int, column: int) -> ProblemError:
    cause = f"{sheet} of {request.path} is too large: it reaches to {cell_address(row, column)}"
    cause += f", and the cap is {MAX_SHEET_CELLS:,} cells, empty ones included"
    return ProblemError(cause, request.named_at, STRAY_CELLS)


def cell_address(row: int, column: int) -> str:
    """Both count from 1."""
    letters = ""
    while column:
        column, letter = divmod(column - 1, _LETTERS)
        letters = chr(ord("A") + letter) + letters
    return f"{letters}{row}"


def _with_gaps_marked(text: bytes) -> bytes:
    """The library gives these cells as empty, and a row of them would be passed over as blank."""
    if b't="e"' in text:
        text = _ERROR_CELL.sub(rb'<c\1\2 t="str"><v>N/A</v></c>', text)
    if b"</f>" in text:
        text = _UNCOMPUTED_CELL.sub(rb'<c\1 t="str"><v>N/A</v></c>', text)
    return text


def _corners(text: bytes) -> list[tuple[int, int]]:
    last_row, columns = 0, set()
    for cell in _FILLED_CELL.finditer(text) if b"sheetData" in text else ():
        columns.add(cell[1])
        last_row = max(last_row, int(cell[2]))
    last_column = 0
    for letter in max(columns, key=lambda each: (len(each), each), default=b""):
        last_column = last_column * _LETTERS + letter - ord("A") + 1
    return [(last_row, last_column)]


def ods_parts(text: bytes) -> Iterator[tuple[bytes, bytes, int]]:
    """Yield the kind and attributes of each table, row and cell, and how often it is repeated."""
    for part in _ODS_PART.finditer(text):
        repeats = _REPEATS.search(part[2])
        yield part[1], part[2], int(repeats[1]) if repeats else 1


def _ods_corners(text: bytes) -> list[tuple[int, int]]:
    corners, row, column = [(0, 0)], 0, 0
    for kind, attributes, count in ods_parts(text):
        if kind == b"table":
            corners.append((0, 0))
            row = 0
        elif kind == b"table-row":
            row, column = row + count, 0
        else:
            column += count
            if b"value-type" in attributes:
                corners[-1] = (row, max(column, corners[-1][1]))
    return corners
