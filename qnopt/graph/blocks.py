"""Named scalars and arrays, laid end to end in one vector."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import prod

import numpy as np

from qnopt.arrays import Array, Mask
from qnopt.graph.axes import Axis, index_name, shown_labels
from qnopt.graph.frames import Frame


@dataclass(frozen=True)
class Block:
    """A named scalar or array, and its stretch of a flat vector."""

    name: str
    offset: int
    shape: tuple[int, ...]
    axes: tuple[Axis, ...]
    entries: Frame | None = None  # over a triangular or filtered range: each entry's indices
    unit: str = ""

    @property
    def size(self) -> int:
        return prod(self.shape)

    @property
    def stretch(self) -> slice:
        return slice(self.offset, self.offset + self.size)

    def of(self, vector: Array) -> float | Array:
        part = vector[self.stretch]
        return part.reshape(self.shape) if self.shape else part.item()

    def label(self, entry: int, quoted: bool = False) -> str:
        """'x[2, 3]' for the entry'th number of the block. A formula needs its labels `quoted`."""
        if not self.shape:
            return self.name
        if self.entries:
            indices = [self.entries.value(index, entry) for index in self.entries.indices]
        else:
            offsets = np.unravel_index(entry, self.shape)
            indices = [
                _in_quotes(index_name(axis, k))
                if quoted and _is_text(axis)
                else index_name(axis, k)
                for axis, k in zip(self.axes, map(int, offsets), strict=True)
            ]
        return f"{self.name}[{', '.join(indices)}]"

    def labels_by_axis(self) -> list[Sequence[str | float] | None] | None:
        """None for an axis, or a block, that has none. A flat list joins those of its indices."""
        if self.entries and self.entries.labels:
            return [[self.label(k)[len(self.name) + 1 : -1] for k in range(self.size)]]
        along = list(map(shown_labels, self.axes))
        if all(each is None for each in along):
            return None
        return [None if each is None else each.as_list() for each in along]


def _is_text(axis: Axis) -> bool:
    shown = shown_labels(axis)
    return shown is not None and shown.is_text


def _in_quotes(text: str) -> str:
    return f"'{text}'" if '"' in text else f'"{text}"'


def flatten(blocks: Sequence[Block], values: Mapping[str, float | Array]) -> Array:
    """Named values end to end. A name that is missing has zeros."""
    flat = np.zeros(sum(block.size for block in blocks))
    for block in blocks:
        flat[block.stretch] = np.ravel(values.get(block.name, 0))
    return flat


def label(blocks: tuple[Block, ...], position: int, quoted: bool = False) -> str:
    block = next(block for block in blocks if position < block.stretch.stop)
    return block.label(position - block.offset, quoted)


def labels(blocks: tuple[Block, ...], chosen: Mask, most: int = 100) -> tuple[str, ...]:
    """The names of the chosen entries; a long array's own name if all of it is meant."""
    names: list[str] = []
    for block in blocks:
        entries = np.flatnonzero(chosen[block.stretch])
        if len(entries) == block.size > most:
            names.append(block.name)
        else:
            names += map(block.label, entries[:most])
    return tuple(names)
