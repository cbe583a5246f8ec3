"""Columns of variables at the side of a table with a row for each run, as far as there is room."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from rich.cells import cell_len

from qnopt.arrays import Array
from qnopt.graph.blocks import Block
from qnopt.output.terminal.console import GAP, Cell
from qnopt.output.terminal.wording import fitted, with_unit

WIDEST, DIGITS = 10, 6

Values = Mapping[str, float | Array]


def widen(
    rows: list[list[Cell]], blocks: Sequence[Block], points: Sequence[Values], width: int
) -> list[str]:
    """Adds each block that fits whole to a header and a row for each point. Returns their names."""
    room = width + GAP - _span(rows)
    added = []
    for block in blocks:
        if block.size * (1 + GAP) > room:
            continue
        cells = _cells(block, points)
        if _span(cells) <= room:
            room -= _span(cells)
            added.append(block.name)
            for row, more in zip(rows, cells, strict=True):
                row.extend(more)
    return added


def _cells(block: Block, points: Sequence[Values]) -> list[list[str]]:
    header = [with_unit(block.label(entry), block.unit) for entry in range(block.size)]
    rows = ([fitted(v, WIDEST, DIGITS) for v in np.ravel(point[block.name])] for point in points)
    return [header, *rows]


def _span(rows: Sequence[Sequence[Cell]]) -> int:
    """With a gap after each column."""
    columns = zip(*rows, strict=True)
    return sum(max(cell_len(str(cell)) for cell in column) + GAP for column in columns)
