"""Lines, paragraphs and tables on a terminal, or as clean text in a pipe.

Everything is printed as rich's Text, so that a user's `x[i]` is never taken for markup.
"""

from __future__ import annotations

import io
import os
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

from qnopt.output import streams
from qnopt.output.terminal import progress
from qnopt.status import Status

GAP = 2  # between columns
PIPE_WIDTH = 80
WIDEST_PROSE = 100
NARROWEST_WRAP = 24

Cell = str | Text

# One character for one, so that carets still line up. An escape in a file must not act.
_HARMLESS = {code: "?" for code in (*range(32), *range(127, 160)) if code != 10} | {9: " "}

# Where to wrap, coarsest first. What is too long for a line is cut up by the next pattern.
_PIECES = (
    r"\s+|(?:\[[^\[\]]{1,24}\]|\S)+",  # words; a label such as x[1, 6] is one
    r"[^-+*/,]*[-+*/,]|.+",  # the terms and factors of a formula without spaces
    r".",
)


_marks_numbers = False
_capture: ContextVar[io.StringIO | None] = ContextVar("capture", default=None)


def captured(show: Callable[[], None]) -> str:
    """Return as plain text what `show` would print. Other threads print as before."""
    token = _capture.set(text := io.StringIO())
    try:
        show()
    finally:
        _capture.reset(token)
    return text.getvalue().strip("\n")


@contextmanager
def numbers_marked() -> Iterator[None]:
    """Put # before a number that begins a line, which Pyomo would read as a row of IPOPT's log."""
    global _marks_numbers
    _marks_numbers = True
    try:
        yield
    finally:
        _marks_numbers = False


class _Console(Console):
    def on_broken_pipe(self) -> None:
        raise BrokenPipeError  # rich would exit


class Terminal:
    def __init__(self, stderr: bool = False) -> None:
        colours = None if os.environ.get("NO_COLOR") else "auto"  # rich alone would keep bold
        self._console = _Console(stderr=stderr, color_system=colours)  # type: ignore[arg-type]
        if text := _capture.get():
            self._console = _Console(
                file=text, color_system=None, force_terminal=False, force_jupyter=False
            )
        self.is_live = self._console.is_terminal
        self.width = self._console.width if self.is_live else PIPE_WIDTH

    def line(self, content: Cell = "", style: str = "") -> None:
        """As it is, however long."""
        text = _as_text(content, style)
        text.rstrip()
        if _marks_numbers and (number := re.match(r"\s*(?=\d)", text.plain)):
            text = Text.assemble(number[0][1:], "#", text[number.end() :])
        with progress.out_of_the_way(), streams.guarded(self._console.file):
            self._console.print(text, soft_wrap=True)

    def paragraph(self, content: Cell, lead: Cell = "", style: str = "") -> None:
        """Wrapped, and hanging under the end of `lead`."""
        first = _as_text(lead)
        room = max(min(self.width, WIDEST_PROSE) - first.cell_len, NARROWEST_WRAP)
        indent = " " * first.cell_len
        given = _as_text(content, style).split("\n", allow_blank=True)
        lines = (line for each in given for line in each.divide(breaks(each.plain, room)))
        for number, line in enumerate(lines):
            self.line(Text.assemble(indent if number else first, line))

    def heading(self, title: str) -> None:
        self.line()
        self.line(title, "bold")

    def table(self, rows: Sequence[Sequence[Cell]], align: str, header: bool = False) -> None:
        """`align` has a < or > for each column. The last column wraps if it is text."""
        cells = [[_as_text(cell) for cell in row] for row in rows]
        for row in cells:
            for cell in row[: -1 if align[-1] == "<" else None]:
                cell.plain = cell.plain.replace("\n", " ")  # a label may hold one
        if header:
            cells[0] = [_as_text(cell, "bold") for cell in cells[0]]
        widths = [max(cell.cell_len for cell in column) for column in zip(*cells, strict=True)]
        for row in cells:
            padded = [_pad(*each) for each in zip(row, widths, align, strict=True)]
            lead = Text(" " * GAP).join([*padded[:-1], Text()])
            if align[-1] == "<":
                self.paragraph(row[-1], lead)
            else:
                self.line(lead + padded[-1])


def status_style(status: str) -> str:
    failures = (Status.INFEASIBLE, Status.UNBOUNDED, Status.UNDEFINED)
    return "green" if status == Status.OPTIMAL else "red" if status in failures else "yellow"


def breaks(line: str, room: int) -> Iterator[int]:
    """The positions at which a new line begins, so that none takes more than `room` cells."""
    position = used = 0
    for piece in _pieces(line, room):
        width = cell_len(piece)
        if used and used + width > room and not piece.isspace():
            yield position
            used = 0
        position, used = position + len(piece), used + width


def _pieces(text: str, room: int, level: int = 0) -> Iterator[str]:
    if cell_len(text) <= room or text.isspace() or level == len(_PIECES):
        yield text
    else:
        for piece in re.findall(_PIECES[level], text):
            yield from _pieces(piece, room, level + 1)


def _as_text(content: Cell, style: str = "") -> Text:
    if isinstance(content, str):
        return Text(content.translate(_HARMLESS), style)
    text = content.copy()
    text.plain = text.plain.translate(_HARMLESS)
    text.stylize(style)
    return text


def _pad(cell: Text, width: int, side: str) -> Text:
    space = " " * (width - cell.cell_len)
    return Text.assemble(cell, space) if side == "<" else Text.assemble(space, cell)
