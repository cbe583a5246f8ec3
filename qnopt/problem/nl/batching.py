"""The graph of a table of terms: one array for all the terms of a shape and level."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import chain

import numpy as np

from qnopt.arrays import Array, Indices
from qnopt.errors import Place
from qnopt.graph import make
from qnopt.graph.frames import Site
from qnopt.graph.nodes import Node
from qnopt.graph.operations import WHOLE_POWERS
from qnopt.language.syntax import Span
from qnopt.language.text import PlainText
from qnopt.problem.nl.terms import CONSTANT, LEAF, LOGIC, SUM, TermBatch, TermTable

SIGNS = {"multiply": "*", "divide": "/", "power": "^", "less": "<", "at_most": "<="}
SIGNS |= {"equal": "==", "unequal": "!="}


class _Unplaced(PlainText):
    """No line of the file holds all the terms of a batch."""

    def place(self, start: int, end: int) -> Place:
        return Place(self.origin)


class _BatchSite(Site):
    """Names an entry by the constraint or objective that it is part of."""

    owners: Sequence[int]
    row_names: Sequence[str]

    def entry(self, position: int) -> str:
        row = self.owners[min(position, len(self.owners) - 1)]
        return f"in {self.row_names[row]}" if row >= 0 else "in a defined variable"


class TermGraph:
    def __init__(
        self,
        table: TermTable,
        variables: Sequence[tuple[Node, Indices]],
        row_names: Sequence[str],
        file: str,
    ) -> None:
        """`variables` are the problem's arrays, each with the file's numbers of its entries."""
        self._shapes, self._row_names, self._file = list(table.shapes), row_names, file
        self._arrays: list[Node] = []
        self._array_of, self._position = np.zeros((2, len(table.levels)), int)
        for node, numbers in variables:
            self._keep(node, numbers)
        for (_, shape), batch in sorted(table.batches.items(), key=lambda item: item[0]):
            node = self._sums(batch) if shape == SUM else self._terms(shape, batch)
            self._keep(make.filled(node, len(batch.numbers)), np.array(batch.numbers))

    def gather(self, numbers: Indices) -> Node:
        arrays, positions = self._array_of[numbers], self._position[numbers]
        order = np.argsort(arrays, kind="stable")
        runs = np.split(order, np.flatnonzero(np.diff(arrays[order])) + 1) if len(order) else []
        parts = [make.pick(self._arrays[arrays[run[0]]], positions[run]) for run in runs]
        return make.pick(make.join(parts), np.argsort(order))

    def _keep(self, node: Node, numbers: Indices) -> None:
        self._array_of[numbers], self._position[numbers] = len(self._arrays), np.arange(node.size)
        self._arrays.append(node)

    def _sums(self, batch: TermBatch) -> Node:
        terms = self.gather(np.fromiter(chain.from_iterable(batch.leaves), int))
        weights = np.fromiter(chain.from_iterable(each[:-1] for each in batch.constants), float)
        offsets, count = np.array([each[-1] for each in batch.constants]), len(batch.numbers)
        if (weights != 1).any():
            terms = make.apply("multiply", make.constant(weights), terms)
        groups = np.repeat(np.arange(count), list(map(len, batch.leaves)))
        total = make.total(terms, groups, count, self._site("a sum", batch))
        return make.add([total, make.constant(offsets)], [1, 1]) if offsets.any() else total

    def _terms(self, shape: int, batch: TermBatch) -> Node:
        gathered: dict[bytes, Node] = {}  # a variable that comes twice in a term is one slot

        def leaves() -> Iterator[Node]:
            for column in np.array(batch.leaves, int).T:
                if (key := column.tobytes()) not in gathered:
                    gathered[key] = self.gather(column)
                yield gathered[key]

        sources = {LEAF: leaves(), CONSTANT: map(_constant, np.array(batch.constants, float).T)}

        def build(part: int) -> Node:
            if part in sources:
                return next(sources[part])
            name, *inner = self._shapes[part]
            name, operands = str(name), [build(int(each)) for each in inner]
            site = self._site(_written(name, len(operands)), batch)
            if name[0] in "+-":
                return make.add(operands, [1 if sign == "+" else -1 for sign in name], site)
            if name == "multiply":
                return make.multiply(operands[0], operands[1], site)
            return make.apply("choose" if name == LOGIC else name, *operands, site=site)

        return build(shape)

    def _site(self, text: str, batch: TermBatch) -> Site:
        site = _BatchSite(Span(_Unplaced(text, self._file), 0, len(text)))
        site.owners, site.row_names = batch.owners, self._row_names
        return site


def _constant(values: Array) -> Node:
    return make.constant(values[0] if (values == values[0]).all() else np.ascontiguousarray(values))


def _written(name: str, operands: int) -> str:
    if name[0] in "+-":
        return "a sum"
    if name in WHOLE_POWERS:
        return f"(...)^{WHOLE_POWERS[name]}"
    if name in SIGNS:
        return f"... {SIGNS[name]} ..."
    return f"{'if' if name in ('choose', LOGIC) else name}({', '.join(['...'] * operands)})"
