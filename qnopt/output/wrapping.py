"""Where a line of prose or a formula is broken."""

from __future__ import annotations

import re
from collections.abc import Iterator

from rich.cells import cell_len

# Coarsest first. What is too long for a line is cut up by the next pattern.
_PIECES = (
    r"\s+|(?:\[[^\[\]]{1,24}\]|\S)+",  # words; a label such as x[1, 6] is one
    r"[^-+*/,]*[-+*/,]|.+",  # the terms and factors of a formula without spaces
    r".",
)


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
