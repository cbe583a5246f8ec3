"""The formula inside a root or an integral: one number, from the bound name and some operands."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from qnopt.arrays import Array, Indices
from qnopt.budget import check_time
from qnopt.graph import make
from qnopt.graph.blocks import Block
from qnopt.graph.nodes import Constant, Node, Pick, Variable, in_order, substituted
from qnopt.graph.nodes.black_box import ArrayFunction
from qnopt.graph.nodes.entrywise import EntrywiseNode
from qnopt.graph.ranges import Interval, Ranges
from qnopt.graph.replication import depending_on, replicated
from qnopt.graph.restriction import Restriction
from qnopt.tape.sweep import Tape, TapeValues


class Inner:
    """Its arguments come as a row for each point: the bound name, and then the other slots."""

    def __init__(self, output: Node, slots: Sequence[Variable]) -> None:
        self._nodes = in_order([output])  # first, so that pickle need not recurse
        self.output, self.slots = output, slots
        self._ends = np.cumsum([each.size for each in slots])[:-1]
        self._compiled: dict[int, Tape] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_compiled": {}}

    def _tape(self, count: int) -> Tape:
        """Return a tape for at least so many points. Powers of 2 keep the tapes few."""
        room = 1 << (count - 1).bit_length()
        if room not in self._compiled:
            many: dict[Node, Node] = {
                each: Variable(each.name, room * each.size) for each in self.slots
            }
            blocks = (
                Block(each.name, room * int(offset), (room * each.size,), (1,))
                for each, offset in zip(self.slots, [0, *self._ends], strict=True)
            )
            self._compiled[room] = Tape([replicated(self.output, room, many)], tuple(blocks))
        return self._compiled[room]

    def packed(self, rows: Array, tape: Tape) -> list[Array]:
        """Return each slot's entries at all of the tape's points. The last row fills the rest."""
        padded = rows[np.arange(tape.variables // rows.shape[1]).clip(max=len(rows) - 1)]
        return [each.ravel() for each in np.split(padded, self._ends, axis=1)]

    def unpacked(self, entries: Array, width: int) -> Array:
        room = len(entries) // width
        return np.hstack([each.reshape(room, -1) for each in np.split(entries, room * self._ends)])

    def at(self, rows: Array) -> AtPoints:
        check_time()
        return AtPoints(self, self._tape(len(rows)), rows)

    def largest_within(self, low: Array, high: Array) -> Array:
        """Bound the formula's size between each pair of rows."""
        tape = self._tape(len(low))
        ends = zip(self.slots, self.packed(low, tape), self.packed(high, tape), strict=True)
        found = Ranges({slot.name: Interval(a, b) for slot, a, b in ends})[tape.nodes[0]]
        return np.asarray(np.maximum(-found.low, found.high)[: len(low)])


class AtPoints:
    """Values and derivatives at many rows. `columns` choose the arguments to differentiate by."""

    def __init__(self, inner: Inner, tape: Tape, rows: Array) -> None:
        self._inner, self._output, (self._count, self._width) = inner, tape.outputs[0], rows.shape
        self._sweep = TapeValues(tape, np.concatenate(inner.packed(rows, tape)))
        self.values = self._sweep.values[self._output][: self._count]

    @cached_property
    def _adjoint(self) -> Array:
        return self._sweep.adjoint((self._output, 1.0))

    def _by_row(self, entries: Array) -> Array:
        return self._inner.unpacked(entries[: self._sweep.tape.variables], self._width)[
            : self._count
        ]

    @cached_property
    def slopes(self) -> Array:
        return self._by_row(self._adjoint)

    def slope_along(self, column: int) -> Array:
        return self._sweep.tangent(self._direction(column))[self._output][: self._count]

    def _direction(self, column: int) -> Array:
        row = 1.0 * (np.arange(self._width) == column)
        return np.concatenate(self._inner.packed(row[None], self._sweep.tape))

    def hessians(self, columns: Indices) -> Array:
        second = self._sweep.second_derivatives(self._adjoint)
        products = (self._sweep.hessian_times(second, self._direction(k)) for k in columns)
        return np.stack([self._by_row(each)[:, columns] for each in products], axis=1)

    @cached_property
    def term_sizes(self) -> Array:
        return self._sweep.rounding()[self._output][: self._count]


class Part(NamedTuple):
    """Some entries of a formula, as one inner formula at so many points."""

    output: Node
    slots: list[Variable]
    operands: list[Node]  # for the slots after the first
    entries: Indices


def parts_of(formula: Node, bound: Variable) -> Iterator[Part]:
    """Yield one part for all entries if they are alike, and otherwise one for each."""
    if alike := _Extraction(formula, bound).part(np.arange(formula.size)):
        yield alike
        return
    restriction = Restriction()
    for entry in np.arange(formula.size)[:, None]:
        part = _Extraction(restriction.entries(formula, entry), bound).part(entry)
        assert part
        yield part


class _Extraction:
    """Cuts a graph where it stops depending on the bound name."""

    def __init__(self, formula: Node, bound: Variable) -> None:
        self.formula, self.count, self.nodes = formula, formula.size, in_order([formula])
        self.moving = depending_on(self.nodes, bound)
        self.slots: list[Variable] = [bound]
        self.operands: list[Node] = []
        self._shared: dict[Node, Node] = {bound: bound}

    def part(self, entries: Indices) -> Part | None:
        of_rows = {self.formula}
        for node in reversed(self.nodes):
            if node in of_rows and node in self.moving and node.size > 1:
                if not _keeps_rows_apart(node):
                    return None
                of_rows.update(node.operands)
        new: dict[Node, Node] = {}
        for node in (each for each in self.nodes if each in of_rows):
            if node.size == 1:
                new[node] = self._in_every_row(node)
            elif node not in self.moving:
                new[node] = self._slot(node, 1)
            else:
                new[node] = _at_one_row(node, [new[each] for each in node.operands])
        return Part(new[self.formula], self.slots, self.operands, entries)

    def _in_every_row(self, output: Node) -> Node:
        moving = [each for each in in_order([output]) if each in self.moving]
        operands = [each for user in moving for each in user.operands]
        for node in dict.fromkeys([output, *operands]):
            if not (node in self.moving or node in self._shared or type(node) is Constant):
                repeated = make.pick(node, np.tile(np.arange(node.size), self.count))
                self._shared[node] = self._slot(repeated, node.size)
        return substituted(output, self._shared)

    def _slot(self, operand: Node, width: int) -> Variable:
        self.operands.append(operand)
        self.slots.append(Variable(f"slot {len(self.slots)}", width))
        return self.slots[-1]


def _keeps_rows_apart(node: Node) -> bool:
    if isinstance(node, ArrayFunction):
        return node.points == node.size and all(each.size == node.size for each in node.operands)
    return isinstance(node, EntrywiseNode) or (
        isinstance(node, Pick) and node.operands[0].size == 1
    )


def _at_one_row(node: Node, operands: list[Node]) -> Node:
    if isinstance(node, ArrayFunction):
        return node.at_points(operands, 1)
    return node.on(operands) if isinstance(node, EntrywiseNode) else operands[0]
