"""The groups of rows that `by` names, and the problem of each."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from qnopt.arrays import Indices
from qnopt.errors import ProblemError
from qnopt.graph.axes import rows_along
from qnopt.graph.operations import FUNCTIONS, SPELLINGS
from qnopt.graph.tensors import values_of
from qnopt.language import syntax
from qnopt.language.labels import Labels
from qnopt.language.syntax import Numbers, Words, free_names
from qnopt.limits import MAX_GROUPS
from qnopt.problem.build import build_problem
from qnopt.problem.document import Declaration
from qnopt.problem.formulas import formulas_in, parts_of
from qnopt.problem.problem import Problem

OF_ONE_ROW = (syntax.Number, syntax.Name, syntax.Sum, syntax.Power, syntax.Comparison, syntax.Logic)


class RowGroups:
    """In order of first appearance. `rows` has the rows of each, counted from 0."""

    def __init__(self, problem: Problem) -> None:
        self.problem, document = problem, problem.document
        assert document.objective and document.objective.by
        by, self._tensors = document.objective.by, problem.reading.names.scope.names
        column = problem.reading.names.scope.text_or_numbers(by)
        keys = values_of(column, by, "the column of 'by'")[0]
        entry = next((e for e in (*document.data, *document.parameters) if e.name == by.name), None)
        if keys.ndim != 1 or not np.isfinite(keys).all():
            raise ProblemError(f"'{by.name}' is no column of labels", by.span.place)
        self._table, self._axes, self.size = entry and entry.table, column.axes, len(keys)
        for curve in problem.observations.curves if problem.observations else ():
            if curve.size != self.size:
                cause = f"{by.name} has {self.size:,} rows, but {curve.name} has {curve.size:,}"
                raise ProblemError(cause, by.span.place)
        _, first, group = np.unique(keys, return_index=True, return_inverse=True)
        if len(first) > MAX_GROUPS:
            cause = f"'{by.name}' makes too many groups: {len(first):,}, the cap is {MAX_GROUPS:,}"
            hint = "'by' names a column whose value is the same in all rows of a group"
            raise ProblemError(cause, by.span.place, hint)
        self.of_row: Indices = np.argsort(np.argsort(first))[group]
        self.rows = np.split(
            np.argsort(self.of_row, kind="stable"), np.cumsum(np.bincount(self.of_row))[:-1]
        )
        firsts = keys[np.sort(first)].tolist()
        self.labels: list[str | float] = (
            list(map(column.words.labels.name_of, firsts))
            if column.words and column.is_text
            else [int(each) if each.is_integer() else each for each in firsts]
        )

    def name_of(self, group: int) -> str:
        return f"{self.problem.by} {self.labels[group]}"

    def problem_of(self, group: int) -> Problem:
        """Build the problem as if its table had only the rows of this group."""
        document, rows = self.problem.document, self.rows[group]
        assert document.objective
        own = replace(
            document,
            name=self.name_of(group),
            data=tuple(self._cut(each, rows) for each in document.data),
            parameters=tuple(self._cut(each, rows) for each in document.parameters),
            row_keys=tuple(self._cut_keys(each, rows) for each in document.row_keys),
            objective=replace(document.objective, by=None),
        )
        return build_problem(own, self.problem.reading.overrides)

    def _cut(self, entry: Declaration, rows: Indices) -> Declaration:
        tensor, span = self._tensors[entry.name], entry.formula.span
        is_listed = (
            isinstance(entry.formula, Numbers | Words | syntax.ArrayLiteral) and not entry.loop
        )
        is_along = tensor.shape[:1] == (self.size,)
        if not (is_listed and is_along) or self._is_of_another_table(entry, tensor.axes[0]):
            return entry
        order = np.arange(self.size)[rows_along(self._axes, tensor.axes)]
        values = values_of(tensor, entry.formula, entry.name)[0][order[rows]]
        if tensor.words and tensor.is_text:
            return replace(entry, formula=_words(tensor.words, values))
        headings = (None, *(each if isinstance(each, Labels) else None for each in tensor.axes[1:]))
        return replace(entry, formula=Numbers(span, values, headings if any(headings) else ()))

    def _is_of_another_table(self, entry: Declaration, axis: object) -> bool:
        """A table that is looked up by labels of its own may have as many rows by chance."""
        is_set = isinstance(entry.formula, Words) and entry.formula.is_shared and not entry.table
        if is_set or (entry.table != self._table and entry.name in self._looked_up):
            return True
        return entry.table != self._table and isinstance(axis, Labels) and axis != self._axes[0]

    @cached_property
    def _looked_up(self) -> set[str]:
        """The columns that are picked by keys, as weight[subject] and price[item, 3] are."""
        return {
            part.array.name
            for part in parts_of(self.problem.document)
            if isinstance(part, syntax.Subscript) and isinstance(part.array, syntax.Name)
            for index in part.indices
            if isinstance(index, syntax.Name) and index.name in self._tensors
            if self._tensors[index.name].shape == (self.size,)
        }

    def _cut_keys(self, entry: Declaration, rows: Indices) -> Declaration:
        assert isinstance(entry.formula, Words)
        if entry.table != self._table:
            return entry
        labels = entry.formula.labels.among(entry.formula.keys[rows])
        return replace(entry, formula=replace(entry.formula, labels=labels, keys=labels.keys))

    @property
    def share_one_formula(self) -> bool:
        """Tell whether all groups have the whole table's formulas, start and bounds.

        They do not where something reads more than its own row, as mean(x) does.
        """
        document = self.problem.document
        fields = formulas_in((document.variables, document.starts))
        if any(
            self._tensors[use.name].shape
            for pair in fields
            for use in free_names(*pair)
            if use.name in self._tensors
        ):
            return False
        formulas = replace(
            document, data=tuple(e for e in document.data if any(free_names(e.formula)))
        )
        return not document.odes and all(map(_reads_one_row, parts_of(formulas)))


def _reads_one_row(part: syntax.Formula) -> bool:
    if isinstance(part, syntax.Call):
        name = SPELLINGS.get(part.function, part.function)
        return name == "if" or (
            name in FUNCTIONS and FUNCTIONS[name].operands == len(part.arguments)
        )
    return isinstance(part, OF_ONE_ROW) or (
        isinstance(part, syntax.Product) and "@" not in part.operators
    )


def _words(whole: Words, keys: np.ndarray) -> Words:
    labels, keys = Labels.of([whole.labels.name_of(key) for key in keys])
    return replace(whole, labels=labels, keys=keys)
