"""Named scalars and arrays, laid end to end in one vector."""

from __future__ import annotations

from dataclasses import dataclass
from math import prod

import numpy as np

from qnopt.arrays import Array, Mask


@dataclass(frozen=True)
class Block:
    """A named scalar or array, and its stretch of a flat vector."""

    name: str
    offset: int
    shape: tuple[int, ...]
    first: tuple[int, ...]  # the first index along each axis
    entries: Array | None = None  # over a triangular or filtered range: each entry's indices

    @property
    def size(self) -> int:
        return prod(self.shape)

    @property
    def stretch(self) -> slice:
        return slice(self.offset, self.offset + self.size)

    def of(self, vector: Array) -> float | Array:
        part = vector[self.stretch]
        return part.reshape(self.shape) if self.shape else part.item()

    def label(self, entry: int) -> str:
        """'x[2, 3]' for the entry'th number of the block."""
        if not self.shape:
            return self.name
        if self.entries is None:
            indices = np.add(np.unravel_index(entry, self.shape), self.first)
        else:
            indices = self.entries[entry]
        return f"{self.name}[{', '.join(str(int(index)) for index in indices)}]"


def label(blocks: tuple[Block, ...], position: int) -> str:
    block = next(block for block in blocks if position < block.stretch.stop)
    return block.label(position - block.offset)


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
