"""What the labels of a whole document come to: the rows they pick, and those that look alike."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from qnopt.errors import Notice, listed
from qnopt.graph.axes import Axis, Repeating, TableRows, in_order_of, of_table, squared
from qnopt.graph.keyed import lacks_entries
from qnopt.graph.tensors import Tensor
from qnopt.language.labels import Labels, in_order_of_appearance
from qnopt.language.syntax import Labelled, Name, Numbers, Over, Subscript, Words, free_names, walk
from qnopt.problem.document import Declaration, Document
from qnopt.problem.formulas import formulas_of, parts_of, uses_labels

MOST_LOOKALIKES = 3  # warnings


class TableAxes:
    """The labels that parameters and data take from their tables, also after --set."""

    def __init__(self, document: Document) -> None:
        self._document, self._rows = document, _rows_by_column(document)
        self._written = {e.name: e.formula for e in (*document.parameters, *document.data)}

    def of(self, entry: Declaration, tensor: Tensor) -> tuple[Axis, ...]:
        """Return the axes of the entry's value."""
        written, axes, shape = self._written.get(entry.name), tensor.axes, tensor.shape
        is_replaced = entry.formula is not written
        if entry.loop or not shape or (is_replaced and tensor.is_text):
            return axes
        if is_replaced and all(type(axis) is int for axis in axes):
            if isinstance(written, Numbers) and written.values.shape == shape:
                axes = of_table(written.headings, shape)
            elif isinstance(written, Labelled) and len(written.labels) == shape[0]:
                axes = squared((in_order_of(written.labels), *axes[1:]), shape)
        if len(axes) == 2 and all(isinstance(a, TableRows) and a.is_of_matrix for a in axes):
            axes = tuple(replace(a, is_shown=self._uses_labels) for a in axes)  # type: ignore[type-var]
        rows = self._rows.get(entry.name)
        if rows and len(rows.keys[0]) == shape[0]:
            axes = squared((_with_keys(axes[0], rows), *axes[1:]), shape)
        elif type(axes[0]) is int and (repeat := self._document.repeats.get(entry.table or "")):
            axes = (first := Repeating(1), *axes[1:])
            first.repeat = repeat
        return axes

    @cached_property
    def _uses_labels(self) -> bool:
        return uses_labels(self._document)


def _with_keys(own: Axis, rows: TableRows) -> Axis:
    """An array's own labels count before those of the columns beside it."""
    if not isinstance(own, TableRows):
        return rows if isinstance(own, int) else own
    others = (key for key in rows.keys if (own.keys[0].positions(key.keys) < 0).all())
    return replace(own, keys=(*own.keys, *others))


def _rows_by_column(document: Document) -> dict[str, TableRows]:
    """For the columns of each table in which a column of labels has no repeats.

    A column of numbers holds labels if a loop ranges over it.
    """
    columns = [each for each in (*document.data, *document.row_keys) if each.table is not None]
    if not columns:
        return {}
    ranged = {
        part.labels.name
        for part in parts_of(document)
        if isinstance(part, Over) and isinstance(part.labels, Name)
    }
    keys: dict[tuple[str | None, int], list[Labels]] = {}
    for column in columns:
        labels = _labels(column, column.name in ranged)
        if labels is not None and len(labels) == _length(column):
            keys.setdefault((column.table, len(labels)), []).append(labels)
    rows = {table: TableRows(tuple(each)) for table, each in keys.items()}
    return {
        column.name: rows[column.table, _length(column)]
        for column in document.data
        if (column.table, _length(column)) in rows and not column.loop
    }


def _labels(column: Declaration, is_ranged_over: bool) -> Labels | None:
    formula = column.formula
    if isinstance(formula, Words):
        return None if formula.is_shared else formula.labels  # each table has its own row key
    if is_ranged_over and isinstance(formula, Numbers) and formula.values.ndim == 1:
        return Labels(in_order_of_appearance(formula.values))
    return None


def _length(column: Declaration) -> int:
    formula = column.formula
    if isinstance(formula, Words | Numbers):
        return len(np.atleast_1d(formula.keys if isinstance(formula, Words) else formula.values))
    return len(formula.parts())


def refuse_whole_uses(document: Document, name: str, depth: int) -> None:
    """A mapping that lacks entries is no matrix."""
    for formula, loop in formulas_of(document):
        if uses := [use for use in free_names(formula, loop) if use.name == name]:
            parts = (*walk(formula), *(walk(loop) if loop else ()))
            picked = {part.array for part in parts if isinstance(part, Subscript)}
            if whole := [use for use in uses if use not in picked]:
                raise lacks_entries(name, depth, whole[0].span)


def declared_labels(document: Document) -> list[Labels]:
    declared = (*document.sets, *document.parameters, *document.data, *document.row_keys)
    formulas = (each.formula for each in declared)
    return [f.labels for f in formulas if isinstance(f, Words | Labelled) and f.labels.is_text]


def lookalikes(document: Document) -> Iterator[Notice]:
    declared = (*document.sets, *document.parameters, *document.data)
    spellings: dict[str, dict[str, None]] = {}
    for formula in (each.formula for each in declared):
        if isinstance(formula, Words | Labelled) and formula.labels.is_text:
            for name in map(str, formula.labels.as_list()):
                spellings.setdefault(name.casefold(), {})[name] = None
    alike = [tuple(each) for each in spellings.values() if len(each) > 1]
    for names in alike[:MOST_LOOKALIKES]:
        quoted = listed(f"'{name}'" for name in names)
        text = f"the labels {quoted} differ only in letter case, and count as different"
        yield Notice("similar_labels", text, names)
