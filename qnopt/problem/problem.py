"""A checked problem: sizes known, constants evaluated, formulas turned into a graph."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from math import prod
from typing import Any

import numpy as np

from qnopt.arrays import Array, Mask
from qnopt.errors import Notice
from qnopt.graph import make
from qnopt.graph.nodes import Node
from qnopt.problem.document import Assignment, Document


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


@dataclass(frozen=True)
class Rows:
    """Constraints as the methods see them: lower <= body <= upper."""

    body: Node
    lower: Array
    upper: Array


@dataclass(frozen=True)
class Constraints:
    """Constraints as the user wrote them. A range whose ends vary has two rows for an entry."""

    blocks: tuple[Block, ...]
    values: Node  # left side minus right side; for a range, the middle
    rows: Rows
    entry_of_row: Array

    def with_equation(self, formula: Node, value: float) -> Constraints:
        block, rows = Block("profile", self.values.size, (), ()), self.rows
        return Constraints(
            (*self.blocks, block),
            make.join([self.values, formula]),
            Rows(
                make.join([rows.body, formula]),
                *(np.append(each, value) for each in (rows.lower, rows.upper)),
            ),
            np.append(self.entry_of_row, block.offset),
        )


@dataclass(frozen=True)
class Fit:
    """What a least-squares problem has beyond its objective."""

    residuals: Node  # weighted, and bent by the loss, so that the objective is half their squares
    weighted: Node  # weighted only
    weights: Array | None = None  # the diagonal of W, or W itself
    known_variance: bool = False
    loss: str | None = None
    loss_scale: float = 1.0
    observed: Node | None = None  # with `fit`
    curve: Node | None = None


@dataclass(frozen=True)
class Overrides:
    set: tuple[Assignment, ...] = ()
    start: tuple[Assignment, ...] = ()
    fix: tuple[Assignment, ...] = ()
    is_resumed: bool = False  # whether the start is a saved result
    prices: Mapping[str, Any] | None = None  # its `multipliers`, by constraint name


@dataclass(frozen=True)
class Expected:
    status: str
    objective: float | None
    values: dict[str, Array]
    tolerance: float


@dataclass(frozen=True)
class Problem:
    document: Document = field(repr=False)
    overrides: Overrides = field(repr=False)
    kind: str  # the objective's key in the file, or 'equations' where there is none
    variables: tuple[Block, ...]
    start: Array  # all variables end to end, inside the bounds
    lower: Array
    upper: Array
    objective: Node  # to be minimised: the user's, times `sign`
    sign: int
    fit: Fit | None
    constraints: Constraints
    report: tuple[Block, ...]
    report_values: Node
    constants: dict[str, Array] = field(repr=False)  # parameters and data
    first_indices: dict[str, tuple[int, ...]] = field(repr=False)  # of every declared name
    starts: tuple[Array, ...]
    expected: Expected | None
    warnings: tuple[Notice, ...]
    seconds: float  # spent on building it

    @property
    def name(self) -> str:
        return self.document.name
