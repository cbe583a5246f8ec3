"""The rows of a fit's table as CSV, with their fitted values and residuals."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain

import numpy as np

from qnopt.graph.axes import index_name, rows_along
from qnopt.graph.blocks import Block
from qnopt.graph.nodes import Constant, evaluate
from qnopt.language.labels import Labels
from qnopt.language.syntax import Formula, Name, Numbers, free_names
from qnopt.output.files.as_csv import Cell, Verbatim, apart_from, csv_lines
from qnopt.problem.document import Declaration, Document
from qnopt.problem.problem import Problem
from qnopt.problem.reading.whole_rows import RowsAsText, rows_as_text
from qnopt.runs.result import Result

FIELDS = {
    "fitted": "value",
    "residual": "residual",
    "standardised_residual": "standardised_residual",
}
_IS_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?%?", re.ASCII).fullmatch
_HAS_DECIMAL_COMMA = re.compile(r"[+-]?\d*,\d+([eE][+-]?\d+)?", re.ASCII).fullmatch

Key = tuple[str, int]  # a header, and how many columns before it have the same
Columns = dict[Key, Sequence[Cell]]


class FittedRows:
    """The tables are read before the solve: they may have changed when it ends."""

    def __init__(self, problem: Problem) -> None:
        assert problem.observations and problem.document.objective
        self._problem, self._fit = problem, problem.observations
        formulas = problem.document.objective.curves
        self._tables = [
            _columns(problem, block, sides)
            for block, sides in zip(self._fit.curves, formulas, strict=True)
        ]
        observed = formulas[0][0]
        is_shown = isinstance(observed, Name) and (observed.name, 0) in self._tables[0]
        self._needs_observed = len(formulas) > 1 or not is_shown

    def csv(self, result: Result) -> Iterator[bytes]:
        header, columns = self._table(result)
        return csv_lines(chain([header], zip(*columns, strict=True)))

    def as_numbers(self, result: Result) -> Iterator[tuple[str, list[Cell]]]:
        """Yield the columns, with numbers in place of the table's spelling of them."""
        for title, cells in zip(*self._table(result), strict=True):
            yield title, [_number(cell) if isinstance(cell, Verbatim) else cell for cell in cells]

    def _table(self, result: Result) -> tuple[list[str], list[Iterable[Cell]]]:
        assert result.fitted and self._fit.observed
        own = {"curve": result.fitted["curve"]} if "curve" in result.fitted else {}
        if self._needs_observed:
            point = {name: np.ravel(value) for name, value in result.variables.items()}
            own["observed"] = evaluate([self._fit.observed], point)[self._fit.observed]
        own |= {header: result.fitted[field] for header, field in FIELDS.items()}
        keys = list(dict.fromkeys(key for table in self._tables for key in table))
        header = [*apart_from(list(own), [name for name, _ in keys]), *own]
        parts = list(zip(self._fit.curves, self._tables, strict=True))
        columns = [
            chain(*(table.get(key, [None] * block.size) for block, table in parts)) for key in keys
        ]
        return header, [*columns, *own.values()]


def _columns(problem: Problem, block: Block, sides: tuple[Formula, Formula]) -> Columns:
    """Those of the first table behind the formula that has a row for each of its entries."""
    document, names = problem.document, problem.reading.names.scope.names
    behind = [e for e in _behind(document, sides) if names[e.name].shape[:1] == (block.size,)]
    for table in dict.fromkeys(entry.table for entry in behind if entry.table):
        text = rows_as_text(document, table)
        if text and len(text.rows) == block.size and any(text.headers):
            used_here = [entry for entry in behind if entry.table == table]
            rows = np.arange(block.size)[rows_along(block.axes, names[used_here[0].name].axes)]
            as_read = _as_read(text, used_here)
            return {key: [cells[k] for k in rows.tolist()] for key, cells in as_read.items()}
    columns: Columns = {}
    if len(block.shape) > 1 or any(isinstance(axis, Labels) for axis in block.axes):
        offsets = np.unravel_index(np.arange(block.size), block.shape)
        for k, (axis, along) in enumerate(zip(block.axes, offsets, strict=True), 1):
            columns[f"index_{k}", 0] = [_cell(index_name(axis, int(each))) for each in along]
    used = {entry.name for entry in behind}
    for entry in (*document.data, *document.parameters):
        tensor, is_inline = names[entry.name], entry in document.data and not entry.table
        is_column = tensor.shape == (block.size,) and isinstance(tensor.node, Constant)
        if is_column and (is_inline or entry.name in used):
            assert isinstance(tensor.node, Constant)
            values = tensor.node.values[rows_along(block.axes, tensor.axes)].tolist()
            labels = tensor.words.labels if tensor.words else None
            columns[entry.name, 0] = (
                [_cell(labels.name_of(v)) for v in values] if labels else values
            )
    return columns


def _behind(document: Document, formulas: Sequence[Formula]) -> Iterator[Declaration]:
    """The declarations that the formulas use, directly or not, in the order of the formulas."""
    declared = {e.name: e for e in (*document.parameters, *document.data, *document.definitions)}
    pending = [use for formula in formulas for use in free_names(formula)][::-1]
    while pending:
        if entry := declared.pop(pending.pop().name, None):
            yield entry
            pending += free_names(entry.formula, entry.loop)


def _as_read(text: RowsAsText, used: list[Declaration]) -> Columns:
    """Decimal commas become points, as in the columns that are added."""
    columns = list(zip(*text.rows, strict=True))
    numbers = [e.formula.values for e in used if isinstance(e.formula, Numbers)]
    has_commas = any(_was_read_with_commas(column, numbers) for column in columns)
    return {
        (header, text.headers[:k].count(header)): [
            _cell(each.replace(",", ".") if has_commas and _HAS_DECIMAL_COMMA(each) else each)
            for each in column
        ]
        for k, (header, column) in enumerate(zip(text.headers, columns, strict=True))
    }


def _was_read_with_commas(cells: Sequence[str], numbers: list[np.ndarray]) -> bool:
    row = next((k for k, cell in enumerate(cells) if _HAS_DECIMAL_COMMA(cell)), None)
    return row is not None and any(
        np.any(values[row] == float(cells[row].replace(",", "."))) for values in numbers
    )


def _number(text: str) -> Cell:
    """A code such as 007, or one with more digits than a float has, stays as it is."""
    if re.fullmatch(r"0\d+|\d{16,}", text):
        return str(text)
    return float(text[:-1]) / 100 if text.endswith("%") else float(text)


def _cell(text: str) -> str:
    return Verbatim(text) if _IS_NUMBER(text) else text
