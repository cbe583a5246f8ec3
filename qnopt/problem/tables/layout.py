"""Finds a table's parts from its first rows: titles, the header, a row of units, and the data."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice, takewhile

from qnopt.errors import ProblemError
from qnopt.problem.tables.cells import as_header, is_gap, is_number
from qnopt.problem.tables.delimiter import guess_delimiter
from qnopt.problem.tables.header_lines import by_first_line, lines_of, spellings, spread_over_groups
from qnopt.problem.tables.options import BLANKS, TableRequest
from qnopt.problem.tables.row_names import are_quoted_as_by_r, is_numbered_header
from qnopt.problem.tables.text import Row, TableText

_SAMPLE_LINES, _SAMPLE_CHARACTERS, _FEWEST_SAMPLE_LINES = 1000, 200_000, 8
_ROWS_TO_JUDGE = 100

_EXCEL_SEPARATOR = re.compile(r'"?sep=(.)"?[,;\t]*\n', re.IGNORECASE)
# A fence comes with a table pasted from Markdown. #DIV/0! and #### are a spreadsheet's errors.
_COMMENT = re.compile(r"```|#(?!N/A|[A-Z/0]+[!?]|[¡¿]?[\w/]+[!?]$|##+$)", re.IGNORECASE)
_UNIT = (
    r"(?:[pnuµμmcdhkMG]?(?:mol|Hz|Pa|bar|eV|rad|Ohm|[msgAKNJWVLlMΩ])"
    r"|sec|min|hr?|d|deg|°[CF]?|%|ppm|dB|rpm|units?|counts?)(?:\^?-?\d|[²³])?"
)
_UNITS = re.compile(rf"[\[(].*[\])]|[-=:]*|(?:1/)?{_UNIT}(?:[/*· ]{_UNIT})*")
# Such as 5%, <0.1 or 5kg: a bad value to refuse, where a word might be a header to pass over.
_SPOILT_NUMBER = re.compile(
    rf"[\W_]*\d[\W\d]*$|[<>~≈≤≥+-]*\s*\d+(?:[.,]\d| ?{_UNIT}$)|[+-]?(?i:inf)$"
)


@dataclass(frozen=True)
class TableLayout:
    delimiter: str
    headers: tuple[str, ...]  # empty if there are none
    spellings: tuple[frozenset[str], ...]  # for each header, its lines alone and joined
    width: int
    usual_length: int  # of a row of data, with any trailing empty cells
    numeric: frozenset[int]  # the columns that hold mostly numbers
    headings: list[Row]  # the header and the units
    passed_over: list[int]  # the lines of titles, comments and units
    sample: list[Row]  # the first rows from where the data start
    numbered_header: Row | None  # such as pandas' `,0,1`, which names nothing
    guesses_row_names: bool  # the header is one cell short, and no quotes show why

    @property
    def first_line(self) -> int:
        return self.sample[0].line

    def is_data(self, row: Row) -> bool:
        """Not a comment, nor the header again, as where files were joined."""
        if _is_comment(row):
            is_labelled = 0 not in self.numeric and len(row.cells) == self.usual_length
            if not (is_labelled and any(map(is_number, row.cells))):  # such as #12
                return False
        repeats = any(row.cells == heading.cells for heading in self.headings)
        return not repeats and any(row.cells)


def find_layout(text: TableText, request: TableRequest) -> TableLayout:
    delimiter, rows = _first_rows(text, request)
    with_numbers = [row for row in rows if any(map(is_number, row.cells))]
    body = [row for row in with_numbers if not _is_comment(row)] or with_numbers or rows[1:]
    body = body[len(body) // 2 :][-_ROWS_TO_JUDGE:]
    if not body:
        raise _no_data(request)
    top = _Top(text, rows, body, delimiter, request.names)
    axis = _axis_of_map(rows, body[-1]) if request.is_map else None
    header = top.header() if axis is None else axis
    start = top.start_of_data(header)
    if start == len(rows):
        raise _no_data(request)
    numbered = None
    if header is None and is_numbered_header(rows[start], rows[start + 1 :]):
        numbered, start = rows[start], start + 1
    if header is None and not top.is_data(rows[start]):
        _refuse_doubtful_header(text, rows[start], top)
    headers, spelt = ((), ()) if header is None else top.headers(header, start)
    return TableLayout(
        delimiter=delimiter,
        headers=headers,
        spellings=spelt,
        width=len(headers) or max(_filled_length(row.cells) for row in [*body, rows[start]]),
        usual_length=top.length,
        numeric=top.numeric,
        headings=[] if header is None else rows[header:start],
        passed_over=[
            row.line for k, row in enumerate(rows[: start - bool(numbered)]) if k != header
        ],
        sample=rows[start:],
        numbered_header=numbered,
        guesses_row_names=header is not None and top.guesses_row_names(rows[header]),
    )


def _axis_of_map(rows: list[Row], last: Row) -> int | None:
    """Return the row of numbers that follows an empty or named corner, above the first column."""
    filled = [k for k, cell in enumerate(last.cells) if cell]
    for k, row in enumerate(rows):
        if len(filled) > 2 and all(is_number(row.cell(position)) for position in filled[1:]):
            return None if is_number(row.cell(filled[0])) else k
    return None


def _first_rows(text: TableText, request: TableRequest) -> tuple[str, list[Row]]:
    options = request.options
    first, delimiter = (options.skip or 0) + 1, options.delimiter
    if declared := _EXCEL_SEPARATOR.fullmatch(next(text.lines(), "")):
        first, delimiter = max(first, 2), delimiter or declared[1]
    lines = list(_sample(text.lines(first)))
    chosen = delimiter or guess_delimiter(lines, options.decimal, request.names)
    rows = takewhile(lambda row: row.line < first + len(lines), text.rows(chosen, first))
    return chosen, list(rows)


def _sample(lines: Iterator[str]) -> Iterator[str]:
    size = 0
    for count, line in enumerate(islice(lines, _SAMPLE_LINES), start=1):
        yield line
        size += len(line)
        if size > _SAMPLE_CHARACTERS and count >= _FEWEST_SAMPLE_LINES:
            return


class _Top:
    """The first rows, judged against rows further down that are surely data."""

    def __init__(
        self,
        text: TableText,
        rows: list[Row],
        body: list[Row],
        delimiter: str,
        sought: frozenset[str],
    ):
        self._rows, self.delimiter = rows, delimiter
        self.length = Counter(len(row.cells) for row in body).most_common(1)[0][0]
        self.numeric = frozenset(k for k in range(self.length) if _holds_numbers(body, k))
        self._sought = {name for name in sought if not self._may_be_position(name)}
        names = [row.cells[0] for row in body]
        # Spare delimiters lengthen rows as well, but then no number stands in quotes.
        is_full = any(row.cell(self.length - 1) for row in rows)
        are_distinct = self.length > 1 and all(names) and len(set(names)) == len(names)
        may_be_names = are_distinct and (is_full or 0 in self.numeric)
        self._are_quoted = may_be_names and are_quoted_as_by_r(
            text, body[-1], self.numeric, delimiter
        )
        # Numbers without quotes may as well be the first column, and the last one lack a header.
        are_words = may_be_names and 0 not in self.numeric and delimiter in " \t"
        self._has_row_names = self._are_quoted or are_words
        self._counts_rows = all(row.cells[0] == str(row.line - 1) for row in body)
        if not any(map(self._names_sought, rows[:_ROWS_TO_JUDGE])):
            self._sought |= self._in_another_case(rows[:_ROWS_TO_JUDGE])

    def guesses_row_names(self, header: Row) -> bool:
        return not self._are_quoted and header.cells[0] != "" and self._is_shifted(header)

    def _is_shifted(self, header: Row) -> bool:
        return self._has_row_names and self.names_in(header)[:1] == ("",)

    def _in_another_case(self, rows: list[Row]) -> set[str]:
        sought = {name.casefold() for name in self._sought}
        headers = (row for row in rows if self._could_be_header(row) and not self._is_units(row))
        names = (name for row in headers for name in self.names_in(row))
        return {name for name in names if name.casefold() in sought} if self.numeric else set()

    def header(self) -> int | None:
        above = range(next((k for k in range(len(self._rows)) if self._opens_data(k)), 1))
        # A header may be made of numbers, such as years, and so look like the first row of data.
        matches = [self._names_sought(row) for row in self._rows[: len(above) + 1]]
        best = [k for k, count in enumerate(matches) if count == max(matches) > 0]
        found = [k for k in best if self._could_be_header(self._rows[k])] or best
        found = found or [k for k in above if self._could_be_header(self._rows[k])]
        while len(found) > 1 and self._is_units(self._rows[found[-1]]):
            found.pop()
        return found[-1] if found else None

    def headers(
        self, header: int, start: int
    ) -> tuple[tuple[str, ...], tuple[frozenset[str], ...]]:
        """Return the name of each column, and the other ways to spell it."""
        row, above = self._rows[header], self._rows[max(header - 1, 0)]
        names = self.names_in(row)
        has_upper = above.line < row.line and self._is_wordy(above) and not _is_comment(above)
        upper = self._aligned(above, len(names)) if has_upper else [""] * len(names)
        own = self._aligned(row, len(names))
        below = [each for each in self._rows[header + 1 : start] if not _is_comment(each)][:2]
        lower = [self._aligned(each, len(names)) for each in below]
        tiers = [upper, own, *lower]
        spread = map(spread_over_groups, tiers[:-1])
        spelt = tuple(map(spellings, zip(*spread, tiers[-1], strict=True)))
        is_named = has_upper and self._could_be_header(above) and not self._is_units(above)
        first_lines = [
            lines_of(cell)[:1] + lines_of(over)[:is_named]
            for cell, over in zip(own, upper, strict=True)
        ]
        return by_first_line(names, first_lines, self._sought), spelt

    def _aligned(self, row: Row, width: int) -> list[str]:
        """Return the names in a row, one for each column, with their line breaks."""
        written = {as_header(cell): cell for cell in row.cells}
        return ([written.get(name, name) for name in self.names_in(row)] + [""] * width)[:width]

    def _continues(self, header: int) -> bool:
        """Tell whether a name in use is a header joined with the word below it."""
        row, *below = self._rows[header : header + 2]
        if not below or not self._is_wordy(below[0]):
            return False
        pairs = zip(self.names_in(row), self.names_in(below[0]), strict=False)
        return any(f"{upper} {lower}" in self._sought for upper, lower in pairs)

    def start_of_data(self, header: int | None) -> int:
        first = 0 if header is None else header + 1 + self._continues(header)
        for k, row in enumerate(self._rows[first:], start=first):
            if self._opens_data(k) or not (_is_comment(row) or self._is_caption(row, header)):
                return k
        return len(self._rows)

    def is_data(self, row: Row) -> bool:
        cells = self._numeric_cells(row)
        return all(is_number(cell) or is_gap(cell) for cell in cells) and any(cells)

    def names_in(self, row: Row) -> tuple[str, ...]:
        cells = [as_header(cell) for cell in row.cells]
        if _is_comment(row) and (cells[0] != "#" or len(cells) > self.length):
            cells[0] = cells[0].lstrip("# ")  # as numpy.savetxt writes a header
        if self.delimiter == BLANKS and len(cells) > self.length:
            cells = _with_units_attached([cell for cell in cells if cell])
        if len(cells) == self.length - 1 and self._has_row_names:
            cells.insert(0, "")  # R writes no header over the names of the rows
        reach = max(_filled_length(cells), min(len(cells), max(self.numeric, default=0) + 1))
        return tuple(cells[:reach])

    def _may_be_position(self, name: str) -> bool:
        return name.isdecimal() and len(name) < 10 and int(name) <= self.length

    def _names_sought(self, row: Row) -> int:
        first_lines = (line for cell in row.cells for line in lines_of(cell)[:1])
        return len(self._sought.intersection([*self.names_in(row), *first_lines]))

    def _numeric_cells(self, row: Row) -> list[str]:
        return [row.cell(k) for k in self.numeric]

    def _opens_data(self, k: int) -> bool:
        row = self._rows[k]
        if not self.is_data(row) or (_is_comment(row) and len(row.cells) != self.length):
            return False
        # A title such as "2024", or a setting such as "Rate,100", stands above a header.
        is_short = _filled_length(row.cells) <= max(self.numeric)
        is_labelled = 0 not in self.numeric
        below = self._rows[k + 1 : k + 30] if is_short or is_labelled else []
        is_under_header = any(self._names_sought(each) for each in self._rows[:k])
        return is_under_header or not any(self._names_sought(each) for each in below)

    def _is_wordy(self, row: Row) -> bool:
        cells = self._numeric_cells(row)
        has_numbers = any(is_number(cell) or _SPOILT_NUMBER.match(cell) for cell in cells)
        return not has_numbers and not (any(cells) and all(map(is_gap, cells)))

    def _could_be_header(self, row: Row) -> bool:
        names = self.names_in(row)
        if _is_comment(row) or self.delimiter == BLANKS:
            # One name short, above row numbers: a header, whose rows are then refused as too long.
            is_short = self._counts_rows and len(names) == self.length - 1 and not _is_comment(row)
            fits = len(names) == self.length or is_short
            return fits and self._is_wordy(Row(row.line, list(names)))
        return self._is_wordy(row) and sum(map(bool, names)) >= min(2, len(self.numeric))

    def _is_units(self, row: Row) -> bool:
        cells = self._numeric_cells(row)
        return any(cells) and all(map(_UNITS.fullmatch, cells))

    def _is_caption(self, row: Row, header: int | None) -> bool:
        """A title, or under a header the units. One odd word there is more likely a bad value."""
        if header is None:
            is_prose = self.delimiter == BLANKS and len(row.cells) != self.length
            return self._is_wordy(row) or (is_prose and not is_number(row.cells[0]))
        words = [cell for cell in self._numeric_cells(row) if not is_gap(cell)]
        return self._is_units(row) or (self._is_wordy(row) and len(words) > 1)


def _is_comment(row: Row) -> bool:
    return bool(row.cells and _COMMENT.match(row.cells[0]) and not is_gap(row.cells[0]))


def _holds_numbers(body: list[Row], position: int) -> bool:
    cells = [row.cell(position) for row in body if not is_gap(row.cell(position))]
    return 2 * sum(map(is_number, cells)) >= max(1, len(cells))


def _filled_length(cells: list[str]) -> int:
    return max((k + 1 for k, cell in enumerate(cells) if cell), default=0)


def _with_units_attached(words: list[str]) -> list[str]:
    """Between blanks, `Time (s)` is one header."""
    names = words[:1]
    for word in words[1:]:
        if word.startswith(("(", "[")):
            names[-1] += f" {word}"
        else:
            names.append(word)
    return names


def _no_data(request: TableRequest) -> ProblemError:
    hint = "a table needs at least one row of numbers"
    if request.options.skip:
        hint = "'skip' counts the lines above the header"
    return ProblemError(f"{request.path} has no rows of data", request.named_at, hint)


def _refuse_doubtful_header(text: TableText, row: Row, top: _Top) -> None:
    words = [k for k in top.numeric if not (is_number(row.cell(k)) or is_gap(row.cell(k)))]
    if words:
        position = min(words)
        cause = f"this line may be a header or data: column {position + 1} holds"
        hint = f"mend the cell, or pass over the line with 'skip: {row.line}'"
        place = text.place(row.line, top.delimiter, position)
        raise ProblemError(f"{cause} {row.cell(position)[:40]!r}", place, hint)
