"""The three kinds of stage. Each computes a stretch of the tape from earlier entries."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from qnopt.arrays import Array, Indices, add_up
from qnopt.blocks import BLOCK, in_blocks
from qnopt.tape.kernels.compiled import kernel
from qnopt.tape.kernels.templates import Kind, Pair, Template
from qnopt.tape.products import Multiply, matrix_times, times

Address = int | slice | Indices  # on the tape; an int is one entry, broadcast

BLAS_BLOCKS, FEWEST_ROWS = 16, 256  # the blocks, and the rows at least, in one product by BLAS


class Slopes(NamedTuple):
    """A template's derivatives at a point: for each slot or pair an array, or its sum."""

    values: Sequence[Any] = ()
    finite: bool = True
    careful: bool = False  # whether the quick kernel failed somewhere
    second: Sequence[float] = ()  # the sums for each pair, if the same pass gave them


def spelt_out(address: Address, count: int) -> Indices:
    if isinstance(address, slice):
        return np.arange(address.start, address.stop, address.step)
    return np.broadcast_to(address, count)


def part(address: Address, block: slice) -> Address:
    if isinstance(address, slice):
        entries = range(address.start, address.stop, address.step)[block]
        return slice(entries.start, entries.stop, entries.step)
    return address if isinstance(address, int) else address[block]


def scatter(tape: Array, address: Address, values: Any) -> None:
    if isinstance(address, np.ndarray):
        np.add.at(tape, address, values)
    else:
        tape[address] += values


@dataclass(eq=False)
class Stage:
    rows: slice

    @cached_property
    def size(self) -> int:
        return int(self.rows.stop - self.rows.start)

    @property
    def inputs(self) -> Sequence[Address]:
        raise NotImplementedError

    def evaluate(self, tape: Array) -> Slopes:
        tape[self.rows] = self.forward(Slopes(), tape, np.multiply)
        return Slopes()

    def forward(self, slopes: Slopes, tangent: Array, multiply: Multiply) -> Any:
        """The change of this stage's entries, for a change of the earlier ones."""
        raise NotImplementedError

    def backward(self, slopes: Slopes, adjoint: Array, multiply: Multiply) -> None:
        """Passes the adjoints of this stage's entries on to its inputs."""
        raise NotImplementedError

    def rounding(self, tape: Array, errors: Array) -> Any:
        """The size of the terms that make up each entry: its rounding error over ε."""
        raise NotImplementedError

    def edges(self) -> tuple[Indices, Indices]:
        """The local Jacobian's pattern: rows within the stage, columns on the tape."""
        raise NotImplementedError

    def edge_values(self, slopes: Slopes) -> Array:
        raise NotImplementedError


@dataclass(eq=False)
class LinearStage(Stage):
    """Weighted sums, each added in the order written."""

    targets: Indices
    sources: Indices
    weights: Array

    @property
    def inputs(self) -> Sequence[Address]:
        return (self.sources,)

    @cached_property
    def slopes(self) -> Slopes:
        """They are the weights, at every point."""
        return Slopes(finite=math.isfinite(self.weights.sum()))

    def evaluate(self, tape: Array) -> Slopes:
        if self.size:
            tape[self.rows] = self.forward(self.slopes, tape, np.multiply)
        return self.slopes

    def forward(self, slopes: Slopes, tangent: Array, multiply: Multiply) -> Any:
        return add_up(self.targets, multiply(self.weights, tangent[self.sources]), self.size)

    def backward(self, slopes: Slopes, adjoint: Array, multiply: Multiply) -> None:
        np.add.at(adjoint, self.sources, multiply(self.weights, adjoint[self.rows][self.targets]))

    def rounding(self, tape: Array, errors: Array) -> Any:
        return add_up(self.targets, np.abs(self.weights) * errors[self.sources], self.size)

    def edges(self) -> tuple[Indices, Indices]:
        return self.targets, self.sources

    def edge_values(self, slopes: Slopes) -> Array:
        return self.weights


@dataclass(eq=False)
class MatrixStage(Stage):
    """Dense data times a vector, through BLAS."""

    matrix: Array
    source: slice | Indices

    @property
    def inputs(self) -> Sequence[Address]:
        return (self.source,)

    def forward(self, slopes: Slopes, tangent: Array, multiply: Multiply) -> Any:
        vector = tangent[self.source]
        parts = self._by_rows(lambda rows: matrix_times(self.matrix[rows], vector, multiply))
        return np.concatenate(parts)

    def backward(self, slopes: Slopes, adjoint: Array, multiply: Multiply) -> None:
        weights = adjoint[self.rows]
        parts = self._by_rows(lambda rows: matrix_times(weights[rows], self.matrix[rows], multiply))
        scatter(adjoint, self.source, sum(parts))

    def _by_rows(self, work: Callable[[slice], Array]) -> list[Array]:
        """BLAS makes no temporaries, so its blocks can be longer than the cache."""
        width = min(self.matrix.shape[1] // BLAS_BLOCKS, BLOCK // FEWEST_ROWS)
        return in_blocks(self.size, work, max(1, width))

    def rounding(self, tape: Array, errors: Array) -> Any:
        sizes = errors[self.source]
        blocks = in_blocks(self.size, lambda rows: np.abs(self.matrix[rows]) @ sizes, len(sizes))
        return np.concatenate(blocks)

    def edges(self) -> tuple[Indices, Indices]:
        width = self.matrix.shape[1]
        columns = np.tile(spelt_out(self.source, width), self.size)
        return np.repeat(np.arange(self.size), width), columns

    def edge_values(self, slopes: Slopes) -> Array:
        return self.matrix.ravel()


@dataclass(eq=False)
class TemplateStage(Stage):
    """One template on `count` entries. If `summed`, the tape gets only their sum."""

    template: Template
    slots: Sequence[Address]
    constants: Sequence[Any]
    count: int
    summed: bool

    def __post_init__(self) -> None:
        self.broadcast = [isinstance(slot, int) for slot in self.slots]
        self.reduced = [self.summed and each for each in self.broadcast]

    @property
    def inputs(self) -> Sequence[Address]:
        return self.slots

    @property
    def pairs(self) -> tuple[Pair, ...]:
        return kernel(self.template, "second", False).pairs

    def evaluate(self, tape: Array) -> Slopes:
        value = None if self.summed else tape[self.rows]
        found = self._run("first", [tape], [value, *self._storage(self.reduced)])
        if self.summed:
            tape[self.rows] = found.values[0]
        return Slopes(found.values[1:], found.finite, found.careful)

    def curvature(self, slopes: Slopes, tape: Array, adjoint: Array) -> Slopes:
        """The second derivatives times the adjoints; summed where both slots are broadcast."""
        reduced = [self.broadcast[i] and self.broadcast[j] for i, j in self.pairs]
        weights = adjoint[self.rows.start] if self.summed else adjoint[self.rows]
        return self._run("second", [tape], self._storage(reduced), weights)

    def rounding(self, tape: Array, errors: Array) -> Any:
        return self._run("rounding", [tape, errors], self._storage([self.summed])).values[0]

    def _storage(self, reduced: Sequence[bool]) -> list[Array | None]:
        return [None if each else np.empty(self.count) for each in reduced]

    def _run(
        self, kind: Kind, tapes: list[Array], targets: list[Array | None], weights: Any = None
    ) -> Slopes:
        """Fills the targets with the kernel's results; where one is None, adds them up."""

        def work(block: slice) -> list[float]:
            whole = block.stop - block.start == self.count
            slots = self.slots if whole else [part(slot, block) for slot in self.slots]
            arguments = [tapes[0][slot] for slot in slots]
            arguments += [each[block] if each.ndim else each for each in self.constants]
            arguments += [tape[slot] for tape in tapes[1:] for slot in slots]
            for careful in (False, True):
                results = kernel(self.template, kind, careful).function(*arguments)
                if weights is not None:
                    weight = weights[block] if weights.ndim else weights
                    results = [times(weight, r) if careful else weight * r for r in results]
                sums = [
                    _store(r, target, block) for r, target in zip(results, targets, strict=True)
                ]
                if math.isfinite(sum(sums)):
                    break
            return [*sums, careful]

        if self.count <= BLOCK:
            *sums, careful = work(slice(0, self.count))
        else:
            *sums, careful = np.sum(in_blocks(self.count, work), axis=0)
        values = [s if target is None else target for s, target in zip(sums, targets, strict=True)]
        return Slopes(values, math.isfinite(sum(sums)), bool(careful))

    def forward(self, slopes: Slopes, tangent: Array, multiply: Multiply) -> Any:
        if self.count <= BLOCK or any(self.reduced):
            return self._change(self.slots, slopes.values, tangent, multiply)

        def work(block: slice) -> Any:
            slots = [part(slot, block) for slot in self.slots]
            return self._change(slots, [each[block] for each in slopes.values], tangent, multiply)

        parts = in_blocks(self.count, work)
        return sum(parts) if self.summed else np.concatenate(parts)

    def _change(
        self, slots: Sequence[Address], slopes: Sequence[Any], tangent: Array, multiply: Multiply
    ) -> Any:
        change = 0.0
        for slot, slope in zip(slots, slopes, strict=True):
            term = multiply(slope, tangent[slot])
            change = change + (np.sum(term) if self.summed else term)
        return change

    def backward(self, slopes: Slopes, adjoint: Array, multiply: Multiply) -> None:
        weights = adjoint[self.rows.start] if self.summed else adjoint[self.rows]
        for slot, slope in zip(self.slots, slopes.values, strict=True):
            if not isinstance(slot, int):
                scatter(adjoint, slot, multiply(weights, slope))
            elif self.summed or multiply is times:
                adjoint[slot] += np.sum(multiply(weights, slope))
            else:
                adjoint[slot] += weights @ slope

    def bend(self, curvature: Slopes, tangent: Array, change: Array, multiply: Multiply) -> None:
        """Adds the curvature times the slots' tangents to the change of their adjoints."""
        for (i, j), values in zip(self.pairs, curvature.values, strict=True):
            for target, source in {(i, j), (j, i)}:
                term = multiply(values, tangent[self.slots[source]])
                scatter(change, self.slots[target], term.sum() if self.broadcast[target] else term)

    def edges(self) -> tuple[Indices, Indices]:
        counts = [1 if reduced else self.count for reduced in self.reduced]
        rows = [np.zeros(n, int) if self.summed else np.arange(n) for n in counts]
        return np.concatenate(rows), np.concatenate(list(map(spelt_out, self.slots, counts)))

    def edge_values(self, slopes: Slopes) -> Array:
        return np.concatenate(slopes.values, axis=None)


def _store(result: Any, target: Array | None, block: slice) -> float:
    """The sum of the block's results, which also shows whether they are finite."""
    if target is not None:
        target[block] = result
    if isinstance(result, np.ndarray) and result.ndim:
        return float(np.add.reduce(result))
    return float(result) * int(block.stop - block.start)  # one value stands for the whole block
