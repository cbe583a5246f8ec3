"""The equations z = F(z, x) as a list of operations on single numbers, each after its operands."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from qnopt.arrays import Array, Indices, quietly, runs
from qnopt.budget import check_time
from qnopt.graph.nodes import (
    Constant,
    Node,
    Variable,
    evaluate,
    in_order,
)
from qnopt.graph.operations import OPERATIONS

CHUNK = 20_000  # operations that are turned into Python objects at a time

Function = Callable[..., Any]

_NAN, _TRUTHS = np.float64("nan"), (np.float64(0), np.float64(1))


def _compared(test: Function, a: Any, b: Any) -> Any:
    return _NAN if math.isnan(a) or math.isnan(b) else _TRUTHS[bool(test(a, b))]


def _chosen(condition: Any, when_true: Any, when_false: Any) -> Any:
    return when_true if condition == 1 else when_false if condition == 0 else _NAN


_QUICKER: dict[str, Function] = {  # on one number, than the operation's own function for arrays
    "multiply": operator.mul,
    "divide": operator.truediv,
    "less": partial(_compared, operator.lt),
    "at_most": partial(_compared, operator.le),
    "choose": _chosen,
}
_SUMS: dict[tuple[int, ...], Function] = {(1, 1): operator.add, (1, -1): operator.sub}


class _Batch(NamedTuple):
    """One operation, for a stretch of cells."""

    function: Function
    counts: Indices  # of each cell's operands
    operands: Indices


class Steps:
    """Every number has a cell: z comes first, and nodes that do not read z are given."""

    def __init__(self, right: Node, unknown: Variable) -> None:
        self.size, self._end = unknown.size, unknown.size
        self._cells: dict[Node, Indices] = {unknown: np.arange(unknown.size)}
        self._given: list[Node] = []
        self._batches: list[_Batch] = []
        reading: set[Node] = {unknown}
        for node in in_order([right]):
            if not reading.isdisjoint(node.operands):
                reading.add(node)
                self._cells[node] = node.unrolled(list(map(self._cells_of, node.operands)), self)
        last = _Batch(operator.pos, np.ones(self.size, int), self._cells_of(right))
        functions, counts, operands = zip(last, *self._batches, strict=True)
        self._functions, self._operands = functions, np.concatenate(operands)
        self._kinds = np.repeat(np.arange(len(counts)), [len(each) for each in counts])
        self._starts = np.append(0, np.cumsum(np.concatenate(counts)))
        self._given_cells = [self._cells[node] for node in self._given]
        del self._cells, self._batches
        self._groups = self._strong_components()
        order = np.argsort(self._groups, kind="stable")
        self.order: Indices = order[order < self.size]  # of z's entries
        self._sequence = order[np.diff(self._starts)[order] > 0]

    def __len__(self) -> int:
        return len(self._sequence)

    def circle(self) -> list[int]:
        """Entries of z, of which each needs the next and the last needs the first. Often none."""
        groups, own = self._groups, np.arange(self.size)
        is_caught = (np.bincount(groups)[groups[own]] > 1) | (self._operands[own] == own)
        if not is_caught.any():
            return []
        cell, seen = int(is_caught.argmax()), dict[int, int]()
        while cell not in seen:
            seen[cell] = len(seen)
            operands = self._operands[self._starts[cell] : self._starts[cell + 1]]
            cell = int(operands[(groups[operands] == groups[cell]).argmax()])
        return [each for each in list(seen)[seen[cell] :] if each < self.size]

    @quietly
    def run(self, variables: dict[str, Array]) -> Array:
        known, start = evaluate(self._given, variables), np.zeros(self._end)
        for node, own in zip(self._given, self._given_cells, strict=True):
            start[own] = known[node]
        values = list(start)  # NumPy's scalars, which give NaN where Python's would raise
        read = values.__getitem__
        for cells, kinds, ends, operands in self._chunks():
            first = 0
            for cell, kind, end in zip(cells, kinds, ends, strict=True):
                values[cell] = self._functions[kind](*map(read, operands[first:end]))
                first = end
        return np.array(values[: self.size], float)

    def _chunks(self) -> Iterator[tuple[list[int], ...]]:
        for k in range(0, len(self), CHUNK):
            check_time()
            cells = self._sequence[k : k + CHUNK]
            counts = self._starts[cells + 1] - self._starts[cells]
            operands = self._operands[runs(self._starts[cells], counts)]
            yield tuple(a.tolist() for a in (cells, self._kinds[cells], counts.cumsum(), operands))

    def _strong_components(self) -> Indices:
        """Pearce's algorithm numbers a component after all that it leads to: operands first."""
        edges = np.ones(len(self._operands), bool), self._operands.copy(), self._starts.copy()
        needs = sparse.csr_array(edges, (self._end, self._end))
        needs.sum_duplicates()
        groups = connected_components(needs, connection="strong")[1]
        assert (np.repeat(groups, np.diff(self._starts)) >= groups[self._operands]).all()
        return np.asarray(groups)

    def constants(self, values: Array) -> Indices:
        return self._cells_of(Constant(values))

    def operation(self, name: str, operands: Sequence[Indices]) -> Indices:
        return self._entrywise(_QUICKER.get(name) or OPERATIONS[name].value, operands)

    def signed_sum(self, signs: Sequence[int], operands: Sequence[Indices]) -> Indices:
        signs = tuple(signs)
        return self._entrywise(_SUMS.get(signs) or partial(_signed_sum, signs), operands)

    def calls(self, function: Function, arguments: Indices, size: int) -> Indices:
        """Keep each call's whole result in one cell, from which the entries are then taken."""
        results = self._entrywise(lambda *x: function(np.array(x, float)), list(arguments.T))
        entries = [self._entrywise(operator.itemgetter(k), [results]) for k in range(size)]
        return np.column_stack(entries).ravel()

    def _cells_of(self, node: Node) -> Indices:
        if node not in self._cells:
            self._given.append(node)
            self._cells[node] = self._new(_Batch(_sum, np.zeros(node.size, int), np.empty(0, int)))
        return self._cells[node]

    def _entrywise(self, function: Function, operands: Sequence[Indices]) -> Indices:
        table = np.column_stack(np.broadcast_arrays(*operands))
        return self._new(_Batch(function, np.full(len(table), len(operands)), table.ravel()))

    def totals(self, terms: Indices, groups: Indices, size: int) -> Indices:
        """Add up each group. A sum of no terms is never computed, and its cell stays 0."""
        in_groups = terms[np.argsort(groups, kind="stable")]
        return self._new(_Batch(_sum, np.bincount(groups, minlength=size), in_groups))

    def _new(self, batch: _Batch) -> Indices:
        self._batches.append(batch)
        self._end += len(batch.counts)
        return np.arange(self._end - len(batch.counts), self._end)


def _sum(*terms: Any) -> Any:
    return sum(terms)


def _signed_sum(signs: tuple[int, ...], *terms: Any) -> Any:
    return sum(map(operator.mul, signs, terms))
