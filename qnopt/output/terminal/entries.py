"""Tables with a row for each entry of some named arrays, abridged where those are large."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np
from rich.cells import cell_len
from rich.text import Text

from qnopt.arrays import Array
from qnopt.graph.blocks import Block
from qnopt.output.terminal.console import GAP, Cell, Terminal
from qnopt.output.terminal.wording import number

WHOLE_UP_TO = 12  # entries of one array
HEAD, TAIL = 4, 2  # shown of a longer one
MOST_MARKED = 4  # shown of a longer one, beside its first and last
MOST_NONZERO = 24  # shown of a longer one that is 0 elsewhere
MOST_ROWS = 60
SHORTEST_NAME = 24  # characters that a name keeps, however little room there is


@dataclass(frozen=True)
class Field:
    """A column: its title, a flat vector over all the blocks, and how to write an entry."""

    title: str
    values: Array
    write: Callable[[float], str] = number
    align: str = ">"
    keys: Array | None = None  # what `write` is given, if not the values
    write_end: Callable[[float], str] = partial(number, digits=6)  # of an abridged array's range

    def text(self, position: int) -> str:
        return self.write((self.values if self.keys is None else self.keys)[position])


@dataclass(frozen=True)
class RowMarks:
    """The entries that matter most, which an abridged array counts and shows first."""

    meaning: str
    weights: Array  # over all the blocks; 0 where an entry is not marked


def print_entries(
    terminal: Terminal,
    title: str,
    blocks: Sequence[Block],
    fields: Sequence[Field],
    marks: RowMarks | None = None,
    hides_zeros: bool = False,
) -> None:
    """With `hides_zeros`, a long array with few entries other than 0 is shown by those."""
    if any(block.unit for block in blocks):
        fields = [fields[0], _unit_field(blocks), *fields[1:]]
    rows: list[list[Cell]] = [[title, *(field.title for field in fields)]]
    remarks = []
    for position, block in enumerate(blocks):
        if len(rows) > MOST_ROWS:
            remarks.append(f"... and {sum(rest.size for rest in blocks[position:]):,} more")
            break
        if hides_zeros and (entries := _few_nonzeros(block, fields[0])):
            rows += [_row(block, fields, entry) for entry in entries]
            zeros = f"the {block.size - len(entries):,} not shown are 0"
            remarks.append(
                f"{block.name} has {block.size:,} entries; {zeros}{_tally(block, marks)}"
            )
            continue
        rows += _rows(block, fields, _shown(block, marks))
        if block.size > WHOLE_UP_TO:
            remarks.append(_extent(block, fields[0]) + _tally(block, marks))
    if len(rows) > 1:
        _shorten_labels(rows, terminal.width)
        terminal.line()
        terminal.table(rows, "<" + "".join(field.align for field in fields), header=True)
    for remark in remarks:
        terminal.paragraph(remark, style="dim")


def _unit_field(blocks: Sequence[Block]) -> Field:
    owners = np.repeat(np.arange(len(blocks)), [block.size for block in blocks])
    return Field("unit", owners, lambda k: blocks[int(k)].unit, "<")


def _shorten_labels(rows: list[list[Cell]], width: int) -> None:
    """In the middle, so that the table fits. Names that would become alike stay whole."""
    names, *others = ([str(cell) for cell in column] for column in zip(*rows, strict=True))
    room = max(width - sum(max(map(cell_len, each)) + GAP for each in others), SHORTEST_NAME)
    tail = room // 3
    short = [
        f"{name[: room - tail - 2]}..{name[-tail:]}" if len(name) > room and "[" in name else name
        for name in names
    ]
    for row, name, cut in zip(rows, names, short, strict=True):
        if cut != name and short.count(cut) == 1:
            row[0] = cut


def _shown(block: Block, marks: RowMarks | None) -> list[int]:
    if block.size <= WHOLE_UP_TO:
        return list(range(block.size))
    if marks is None or not 0 < np.count_nonzero(marks.weights[block.stretch]) < block.size:
        return [*range(HEAD), *range(block.size - TAIL, block.size)]
    weights = marks.weights[block.stretch]
    marked = np.flatnonzero(weights)
    heaviest = marked[np.argsort(-weights[marked], kind="stable")[:MOST_MARKED]]
    return sorted({0, *heaviest.tolist(), block.size - 1})


def _few_nonzeros(block: Block, field: Field) -> list[int]:
    entries = np.flatnonzero(field.values[block.stretch])
    is_few = block.size > WHOLE_UP_TO and len(entries) <= min(block.size // 2, MOST_NONZERO)
    return entries.tolist() if is_few else []


def _row(block: Block, fields: Sequence[Field], entry: int) -> list[Cell]:
    return [block.label(entry), *(field.text(block.offset + entry) for field in fields)]


def _rows(block: Block, fields: Sequence[Field], entries: list[int]) -> Iterator[list[Cell]]:
    for previous, entry in pairwise([-1, *entries]):
        if entry == previous + 2:  # dots would take as much room as the one entry
            yield _row(block, fields, entry - 1)
        elif entry > previous + 2:
            yield [Text("...", "dim"), *[""] * len(fields)]
        yield _row(block, fields, entry)


def _tally(block: Block, marks: RowMarks | None) -> str:
    if marks is None or not (count := np.count_nonzero(marks.weights[block.stretch])):
        return ""
    return f"; {'all' if count == block.size else format(count, ',')} {marks.meaning}"


def _extent(block: Block, field: Field) -> str:
    values = field.values[block.stretch]
    least, greatest = field.write_end(values.min()), field.write_end(values.max())
    spread = f"all {least}" if least == greatest else f"from {least} to {greatest}"
    if np.isnan(values).any():
        spread = f"{np.isnan(values).sum():,} undefined"
    return f"{block.name} has {block.size:,} entries, {spread}"
