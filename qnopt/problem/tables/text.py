"""The text of a table: its lines, their cells, and the place of a cell."""

from __future__ import annotations

import io
import re
from collections.abc import Iterator
from functools import cache, cached_property
from itertools import islice
from typing import NamedTuple

from qnopt.errors import Place, ProblemError
from qnopt.limits import MAX_LINE_BYTES, MAX_LINES_IN_A_ROW, MAX_TABLE_BYTES
from qnopt.problem.files import read_bytes
from qnopt.problem.tables.cells import trimmed
from qnopt.problem.tables.encoding import decoded_chunks, guess_encoding, marked_encoding
from qnopt.problem.tables.options import BLANKS, TableRequest

WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_INSIDE_QUOTES = '(?:[^"]|"")*+'
_OPEN_QUOTE = re.compile(rf'\s*"{_INSIDE_QUOTES}\Z')


class Row(NamedTuple):
    line: int  # where it starts, from 1
    cells: list[str]

    def cell(self, position: int) -> str:
        return self.cells[position] if position < len(self.cells) else ""


class TableText:
    """Held as UTF-8, whatever the file's encoding."""

    def __init__(self, request: TableRequest) -> None:
        self.path = request.path
        raw = read_bytes(self.path, "table", MAX_TABLE_BYTES, request.named_at)
        given = request.options.encoding
        self.encoding = marked_encoding(raw) or given or guess_encoding(raw)
        self.content = _as_utf8(raw, self.encoding, request).rstrip(b"\x1a")  # DOS's end of file
        if b"\0" in self.content or raw.startswith(WORKBOOK_MARKS):
            hint = "a workbook's name ends in .xlsx, .xls or .ods; for text, give its 'encoding'"
            raise ProblemError(f"{self.path} is not a text file", request.named_at, hint)
        if _has_endless_line(self.content):
            cause = f"{self.path} has a line of more than {MAX_LINE_BYTES // 10**6} MB"
            raise ProblemError(cause, request.named_at, "write one row to a line, or use .npy")

    def lines(self, first: int = 1) -> io.TextIOWrapper:
        """From this line on, each ending in \\n alone."""
        stream = io.TextIOWrapper(io.BytesIO(self.content), "utf-8")
        for _ in islice(stream, first - 1):
            pass
        return stream

    @cached_property
    def line_count(self) -> int:
        feeds, returns = self.content.count(b"\n"), 0
        if b"\r" in self.content:
            returns = self.content.count(b"\r") - self.content.count(b"\r\n")
        return feeds + returns + (not self.content.endswith((b"\n", b"\r")))

    def rows(self, delimiter: str, first: int) -> Iterator[Row]:
        """Those that are not blank, from this line on."""
        lines = self.lines(first)
        for text in lines:
            row, length = self.row(text, lines, first, delimiter)
            first += length
            if any(row.cells):
                yield row

    def row(self, text: str, further: Iterator[str], line: int, delimiter: str) -> tuple[Row, int]:
        """The row that starts with this text, and how many lines its quotes make it take."""
        if '"' not in text or text.startswith("# ") or not _is_open(text, delimiter):
            return Row(line, split(text, delimiter)), 1
        lines = [text]
        for following in further:
            if len(lines) == MAX_LINES_IN_A_ROW:
                limit = f" within {MAX_LINES_IN_A_ROW} lines, the cap for one row"
                raise self._unclosed_quote(line, delimiter, limit)
            lines.append(following)
            if '"' in following and not _is_open('"' + following, delimiter):
                text = "".join(lines)
                # Two stray quotes would swallow the rows between them.
                if any("\n" in (cell[2] or "") for cell in _matches(text, delimiter)):
                    break
                return Row(line, split(text, delimiter)), len(lines)
        raise self._unclosed_quote(line, delimiter)

    def place(self, line: int, delimiter: str, position: int) -> Place:
        text = next(self.lines(line), "").rstrip("\n")
        cell = next(islice(_matches(text, delimiter), position, None), None)
        start, end = cell.span() if cell else (len(text), len(text))
        return Place(self.path, line, start + 1, text, max(1, end - start))

    def _unclosed_quote(self, line: int, delimiter: str, limit: str = "") -> ProblemError:
        place = self.place(line, delimiter, len(split(next(self.lines(line)), delimiter)) - 1)
        hint = 'end the cell with a quote, and write a quote inside it as ""'
        return ProblemError(f"this quote is never closed{limit}", place, hint)


def split(text: str, delimiter: str) -> list[str]:
    if '"' in text:
        found = _matches(text, delimiter)
        cells = [each[2] if each[1] is None else each[1].replace('""', '"') for each in found]
    elif delimiter == BLANKS:
        cells = re.findall(r"[^ \t\n]+", text)  # a non-breaking space may separate thousands
    else:
        cells = text.split(delimiter)
    return list(map(trimmed, cells))


@cache
def _cell_pattern(delimiter: str) -> re.Pattern[str]:
    """Group 1 is the inside of a quoted cell, group 2 any other cell."""
    if delimiter == BLANKS:
        return re.compile(rf'"({_INSIDE_QUOTES})"(?![^ \t])|([^ \t]+)')
    other = f"[^{re.escape(delimiter)}]"
    return re.compile(rf'(?<!{other})(?: *"({_INSIDE_QUOTES})" *(?!{other})|({other}*))')


def _matches(text: str, delimiter: str) -> Iterator[re.Match[str]]:
    return _cell_pattern(delimiter).finditer(text.removesuffix("\n"))


def _is_open(text: str, delimiter: str) -> bool:
    cells = _matches(text, delimiter)
    return any(cell[2] and _OPEN_QUOTE.match(text, cell.start()) for cell in cells)


def _as_utf8(raw: bytes, encoding: str, request: TableRequest) -> bytes:
    given = request.options.encoding
    if encoding == "utf-8" and not given:
        return raw
    try:
        chunks = decoded_chunks(raw, encoding, "strict" if given else "replace")
        return b"".join(chunk.encode() for chunk in chunks)
    except UnicodeError:
        hint = "correct 'encoding', or leave it out"
        raise ProblemError(f"{request.path} is not {given} text", request.named_at, hint) from None


def _has_endless_line(content: bytes) -> bool:
    start = 0
    while (end := start + MAX_LINE_BYTES) < len(content):
        last_break = max(content.rfind(b"\n", start, end), content.rfind(b"\r", start, end))
        if last_break < 0:
            return True
        start = last_break + 1
    return False
