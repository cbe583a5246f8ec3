"""A formula of a fit as a function of its columns, for predictions and for drawing its curve."""

from __future__ import annotations

from collections import ChainMap
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from qnopt.arrays import Array, quietly
from qnopt.errors import ProblemError
from qnopt.graph import make
from qnopt.graph.axes import Axis, rows_along
from qnopt.graph.blocks import Block
from qnopt.graph.declarations import DeclaredEntries
from qnopt.graph.nodes import Constant, Node, evaluate
from qnopt.graph.recursion import room_to_recurse
from qnopt.graph.scope import Scope
from qnopt.graph.sizes import Tally
from qnopt.graph.tensors import Tensor, counted_from_one
from qnopt.language.labels import Labels
from qnopt.language.syntax import At, Comparison, Formula, Name, Subscript, walk
from qnopt.problem.names import Names
from qnopt.problem.problem import Problem
from qnopt.statistics.row_formulas import NEW, ROW_COUNT, RowRewriter, new_names

PROBES = 20  # rows of the data, at which the rewritten formula must agree with the written one
SAME_VALUE = 1e-9  # relative
JITTER = 0.1  # of the start, where terms may vanish and hide a difference

Columns = Mapping[str, Array]  # a label stands as its key


class RowFunction:
    def __init__(self, problem: Problem, formula: Formula, curve: Block) -> None:
        rewriter = RowRewriter(problem, curve.size)
        self._scope, self._formula = rewriter.scope, rewriter.rewritten(formula)
        self._names = problem.reading.names
        needed = dict.fromkeys(new_names(self._formula))
        for name, entry in reversed(rewriter.derived.items()):
            if name in needed:
                needed |= dict.fromkeys(new_names(entry.formula, entry.loop))
        self._derived = [entry for name, entry in rewriter.derived.items() if name in needed]
        self.columns = {
            name: along_curve(self._scope.names[name], curve)
            for name in needed
            if name not in rewriter.derived
        }

    @property
    def data(self) -> dict[str, Array]:
        """The columns as they were fitted."""
        return {name: column_values(tensor) for name, tensor in self.columns.items()}

    @room_to_recurse()
    @quietly
    def at(self, columns: Columns, count: int) -> Node:
        new = {ROW_COUNT: Tensor(make.constant(count))}
        for name, fitted in self.columns.items():
            tensor = counted_from_one(make.constant(columns[name]), columns[name].shape)
            new[name + NEW] = tensor._replace(words=fitted.words, axes=(1, *fitted.axes[1:]))
        scope = replace(_scope_aside(self._names), names=ChainMap(new, self._scope.names))
        for entry in self._derived:
            new[entry.name + NEW] = (
                DeclaredEntries(scope, entry.loop, may_be_complex=True).tensor(entry.formula)
                if entry.loop
                else scope.anything(entry.formula)
            )
        result = scope.tensor(self._formula)
        if result.shape not in ((), (count,)):
            raise ProblemError("this has no value for each new row", self._formula.span.place)
        return make.filled(result.node, count)

    def lookups(self) -> Iterator[tuple[str, Axis, int]]:
        """Each column that picks entries, as in Vm[state], with that axis and its length."""
        for part in self._parts():
            if isinstance(part, Subscript) and isinstance(part.array, Name):
                array = self._scope.names.get(part.array.name)
                along = zip(part.indices, array.axes, array.shape, strict=False) if array else ()
                for index, axis, length in along:
                    if name := self._column_in(index):
                        yield name, axis, length

    def label_columns(self) -> dict[str, Labels]:
        """Those of text, and those of numbers that pick entries or are tested for equality."""
        names: set[str | None] = {name for name, _, _ in self.lookups()}
        for part in self._parts():
            if isinstance(part, Comparison) and part.operators[0] in ("==", "!="):
                names.update(map(self._column_in, part.operands))
        return {
            name: column.words.labels if column.words else Labels(np.unique(column_values(column)))
            for name, column in self.columns.items()
            if column.is_text or name in names
        }

    def is_the_time(self, column: str) -> bool:
        """Whether the formula reads states, and all of them at this column."""
        return {self._column_in(p.time) for p in self._parts() if isinstance(p, At)} == {column}

    def _parts(self) -> Iterator[Formula]:
        for formula in (self._formula, *(entry.formula for entry in self._derived)):
            yield from walk(formula)

    def _column_in(self, formula: Formula) -> str | None:
        """For `state` or `state[i]`."""
        use = formula.array if isinstance(formula, Subscript) else formula
        name = use.name.removesuffix(NEW) if isinstance(use, Name) and NEW in use.name else None
        return name if name in self.columns else None


def _scope_aside(names: Names) -> Scope:
    """What is read in it neither counts against the caps nor lengthens the fit's own solves."""
    read = names.dynamics.aside().read if names.document.odes else None
    return replace(names.scope, tally=Tally(), read=read)


def along_curve(column: Tensor, curve: Block) -> Tensor:
    """Return a column in the order of the fit's rows, which another table need not share."""
    rows = rows_along(curve.axes, column.axes)
    if isinstance(rows, slice):
        return column
    node = make.pick(column.node, column.positions()[0, rows].ravel())
    return column._replace(node=node, axes=(curve.axes[0], *column.axes[1:]))


def column_values(column: Tensor) -> Array:
    assert isinstance(column.node, Constant)
    return column.node.values.reshape(column.shape)


@room_to_recurse()
@quietly
def row_function(problem: Problem, formula: Formula, curve: Block) -> RowFunction | None:
    """None where a row's value takes more than that row's cells, as with cumsum(x)."""
    random, rows = np.random.default_rng(0), curve.size
    probes = random.integers(rows, size=PROBES + (rows == PROBES))  # never as many as the data
    try:
        function = RowFunction(problem, formula, curve)
        node = function.at({k: each[probes] for k, each in function.data.items()}, len(probes))
        written = along_curve(_scope_aside(problem.reading.names).tensor(formula), curve).node
    except ProblemError:
        return None
    if written.size not in (1, rows):
        return None
    reach = JITTER * np.where(problem.start == 0, 1, problem.start)
    point = problem.by_name(problem.start + reach * random.random(len(reach)))
    values = evaluate([node, written], point)
    expected = np.broadcast_to(values[written], rows)[probes]
    noise = SAME_VALUE * np.abs(expected[np.isfinite(expected)]).max(initial=0)
    return function if np.allclose(values[node], expected, 0, noise, equal_nan=True) else None
