"""A refusal on standard error: where, the line with a caret, the cause, and a hint."""

from __future__ import annotations

from rich.cells import cell_len
from rich.text import Text

from qnopt.errors import Place, ProblemError
from qnopt.output.terminal.console import Terminal

CUT = "..."


def print_refusal(error: ProblemError) -> None:
    terminal = Terminal(stderr=True)
    place = error.place
    where = Text(f"{place}: " if place else "", "bold")
    # Not wrapped, so that editors and grep find the place and the cause on one line.
    terminal.line(Text.assemble(where, ("error: ", "bold red"), error.cause))
    if place and place.text.strip():
        _print_excerpt(terminal, place)
    if error.hint:
        _print_hint(terminal, error.hint)


def _print_excerpt(terminal: Terminal, place: Place) -> None:
    number = str(place.line or "")
    gutter = f"  {' ' * len(number)} | "
    text, start = window(place.text, max(place.column - 1, 0), terminal.width - len(gutter))
    terminal.line(Text.assemble((f"  {number} | ", "dim"), text))
    if place.column:
        before, marked = text[:start], text[start : start + place.width]
        caret = " " * cell_len(before.replace("\t", " ")) + "^" * max(cell_len(marked), 1)
        terminal.line(Text.assemble((gutter, "dim"), (caret, "bold red")))


def _print_hint(terminal: Terminal, hint: str) -> None:
    """Further lines of a hint are mended lines of the file, which wrapping would spoil."""
    advice, *mended = hint.split("\n")
    terminal.paragraph(advice, Text("hint: ", "bold cyan"))
    for line in mended:
        terminal.line(line)


def window(line: str, position: int, room: int) -> tuple[str, int]:
    """At most `room` characters of the line around `position`, and where that now is."""
    line, room = line.rstrip(), max(room, 20) - 1  # a caret may stand just past the end
    first = max(min(position - room // 2, len(line) - room), 0)
    text = line[first : first + room]
    if first > 0:
        text = CUT + text[len(CUT) :]
    if first + room < len(line):
        text = text[: -len(CUT)] + CUT
    return text, position - first
