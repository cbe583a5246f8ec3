"""Texts to parse, other than the scalars of a file."""

from __future__ import annotations

from dataclasses import dataclass

from qnopt.errors import Place
from qnopt.language.syntax import Text


@dataclass(frozen=True, slots=True)
class PlainText:
    """A flag's value, or a string from Python."""

    string: str
    origin: str = "formula"  # shown where a file's name would be

    def place(self, start: int, end: int) -> Place:
        return place_in(self.origin, self.string, start, end)


class JoinedText:
    """Pieces that YAML cut apart at commas, put together again."""

    def __init__(self, pieces: list[Text]) -> None:
        self._pieces = pieces
        self.string = ", ".join(piece.string for piece in pieces)

    def place(self, start: int, end: int) -> Place:
        for piece in self._pieces:
            length = len(piece.string)
            if start < length + len(", "):
                break
            start, end = start - length - len(", "), end - length - len(", ")
        return piece.place(min(start, length), min(end, length))


def place_in(file: str, content: str, start: int, end: int) -> Place:
    """Where content[start:end] is. The caret stops at the end of the first line."""
    line_start = content.rfind("\n", 0, start) + 1
    line_end = content.find("\n", start)
    if line_end < 0:
        line_end = len(content)
    line = content.count("\n", 0, start) + 1
    width = max(1, min(end, line_end) - start)
    return Place(file, line, start - line_start + 1, content[line_start:line_end], width)
