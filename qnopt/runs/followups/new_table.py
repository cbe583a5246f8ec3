"""The rows at which to predict: from a file, a mapping of columns or a data frame."""

from __future__ import annotations

import os
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from qnopt.arrays import Array
from qnopt.errors import Notice, Place, ProblemError, did_you_mean, listed
from qnopt.graph.axes import TableRows, order_for
from qnopt.graph.tensors import Tensor, describe
from qnopt.language.labels import Labels
from qnopt.language.syntax import Numbers, Span, Words
from qnopt.problem.document import Document
from qnopt.problem.reading.from_frame import copied_frame, headings_of, is_frame
from qnopt.problem.reading.from_python import KeyPath
from qnopt.problem.reading.table_columns import (
    formula_of_column,
    formula_of_matrix,
    headers_like,
    headers_named,
)
from qnopt.problem.reading.whole_rows import read_new_table
from qnopt.problem.tables import open_table
from qnopt.problem.tables.options import TableOptions, TableRequest

KEYWORD = "predict"


class NewColumn(NamedTuple):
    values: Array  # a label stands as its key
    texts: list[str] | None = None  # of labels
    header: str = ""


@dataclass(frozen=True)
class NewRows:
    source: str
    count: int
    columns: dict[str, NewColumn]  # those of the wanted ones that there are
    headers: tuple[str, ...]
    warnings: tuple[Notice, ...] = ()
    is_file: bool = False

    def place(self, name: str, row: int) -> Place:
        """Return where a cell is. Only a refusal needs that, so the file is opened again."""
        if not self.is_file:
            return Place(f"{self.source}.{name}[{row}]")
        header, whole = self.columns[name].header, Place(self.source)
        headers = frozenset(column.header for column in self.columns.values())
        table = open_table(TableRequest(self.source, whole, TableOptions(), headers))
        return table._cell_place(row + 1, table.position(header, whole))

    def lacks(self, name: str) -> ProblemError:
        """Return the error for a column that the model needs and these rows do not have."""
        hint = did_you_mean(name, self.headers) or f"it has {listed(self.headers, 12) or 'none'}"
        cause = f"the new rows have no column '{name}', which the model needs"
        return ProblemError(cause, Place(self.source), hint)


def read_new_rows(source: object, wanted: Mapping[str, Tensor], document: Document) -> NewRows:
    """Read the new rows. `wanted` has the columns to look for, as they were fitted."""
    try:
        if isinstance(source, str | os.PathLike):
            return _from_file(os.fsdecode(source), wanted, document)
        if is_frame(source):
            return _from_frame(source, wanted)
    except ProblemError as error:
        if "missing: drop" not in (error.hint or ""):
            raise
        hint = "fill the gap, or leave out that row"  # new rows take no options
        raise ProblemError(error.cause, error.place, hint) from None
    if isinstance(source, Mapping):
        return _from_python(source, wanted)
    cause = f"'{KEYWORD}' takes a table's path, a mapping of columns or a data frame"
    raise ProblemError(cause, hint=f"{KEYWORD}={{'x': [1, 2, 3]}}")


def _from_file(path: str, wanted: Mapping[str, Tensor], document: Document) -> NewRows:
    if matrices := [name for name, column in wanted.items() if len(column.shape) > 1]:
        return _as_matrix(path, matrices[0], wanted)
    in_data = dict(_headers_in_data(document, wanted))
    text = [name for name, column in wanted.items() if column.is_text]
    text += [in_data[name] for name in text if name in in_data]
    table = read_new_table(path, {*wanted, *in_data.values()}, labels=text)
    columns = {}
    for name, fitted in wanted.items():
        header = name if name in table.columns else in_data.get(name, name)
        if (column := table.columns.get(header)) is None:
            continue
        if not fitted.is_text and isinstance(column, Words):
            raise column.refusal or _not_numbers(name, Place(path))
        if isinstance(column, Words) and column.labels.is_text:
            texts = list(map(column.labels.name, column.labels.positions(column.keys).tolist()))
            columns[name] = _of_labels(texts, header)
        elif fitted.is_text:  # these few labels all look like numbers, as 007 does
            position = _position(header, table.headers)
            columns[name] = _of_labels([row[position] for row in table.rows], header)
        else:
            columns[name] = NewColumn(_numbers(column), header=header)
    return NewRows(path, len(table.rows), columns, table.headers, table.warnings, is_file=True)


def _position(name: str, headers: tuple[str, ...]) -> int:
    found = headers_named([name], headers) or headers_like([name], headers)
    return headers.index(found[name])


def _headers_in_data(document: Document, names: Collection[str]) -> Iterator[tuple[str, str]]:
    """Yield the name and the header of each column that `data` renamed. Either may be used."""
    for reading in document.readings:
        declared = [e for e in document.data if e.table == reading.table and e.name in names]
        if not declared or (table := open_table(reading.request)).headers == ():
            continue
        if not (renamed := [entry for entry in declared if entry.name not in table.headers]):
            continue
        columns = table.columns(list(reading.positions), as_labels=reading.as_labels)
        for entry in renamed:
            for position, column in zip(reading.positions, columns, strict=True):
                read = formula_of_column(column, entry.formula.span)
                if np.array_equal(_numbers(read), _numbers(entry.formula)):
                    yield entry.name, table.headers[position]
                    break


def _numbers(column: object) -> Array:
    assert isinstance(column, Numbers | Words)
    return column.keys if isinstance(column, Words) else column.values


def _as_matrix(path: str, name: str, wanted: Mapping[str, Tensor]) -> NewRows:
    """Read the whole table as one matrix, as the data's own was read."""
    table = open_table(TableRequest(path, Place(path), TableOptions(), frozenset()))
    positions, span = table.matrix_positions(), Span(KeyPath(path, path), 0, len(path))
    columns = dict(zip(positions, table.columns(positions, positions[1:]), strict=True))
    matrix = formula_of_matrix(table, columns, span)
    if isinstance(matrix, Words):
        raise matrix.refusal or _not_numbers(name, Place(path))
    values = matrix.values.reshape(len(matrix.values), -1)
    if values.shape[1:] != wanted[name].shape[1:]:
        row = describe(wanted[name].shape[1:])
        cause = f"a row of {name} is {row}, but this table has {values.shape[1]:,} columns"
        raise ProblemError(cause, Place(path))
    values = _in_fitted_order(values, matrix.headings, wanted[name], span)
    return NewRows(path, len(values), {name: NewColumn(values)}, (name,), tuple(table.warnings))


def _in_fitted_order(
    values: Array, headings: Sequence[Labels | None], fitted: Tensor, span: Span
) -> Array:
    """Return a matrix with its columns in the order of the fitted one's, if both have headers."""
    if len(headings) != 2 or headings[1] is None:
        return values
    order = order_for(fitted.axes[1], TableRows((headings[1],), is_of_matrix=True), span)
    return values if order is None else values[:, order]


def _from_frame(source: object, wanted: Mapping[str, Tensor]) -> NewRows:
    """Read a data frame as a table, so that its dates and index are read as in the data."""
    place, frame = Place(KEYWORD), copied_frame(source)
    table = open_table(TableRequest(KEYWORD, place, TableOptions(), frozenset(wanted), frame))
    named = headers_named(wanted, table.headers)
    positions = {name: table.position(header, place) for name, header in named.items()}
    numbers = {name: k for name, k in positions.items() if not wanted[name].is_text}
    given: dict[str, Any] = {header: range(len(frame.columns[0])) for header in table.headers}
    given |= zip(positions, table.cells([*positions.values()]), strict=True)
    given |= zip(numbers, table.columns([*numbers.values()], numbers.values()), strict=True)
    return _from_python(given, wanted)


def _from_python(source: Mapping[str, Any], wanted: Mapping[str, Tensor]) -> NewRows:
    """Read a mapping of columns, in which a single value stands for a whole column."""
    headers = tuple(source)
    used = [name for name in headers if name in wanted] or headers[:1]
    given = {name: np.asarray(source[name], object) for name in used}
    lengths = {len(cells) for cells in given.values() if cells.ndim} or {1}
    if len(lengths) > 1 or 0 in lengths:
        cause = "the new columns must have one length, of a row or more"
        raise ProblemError(cause, Place(KEYWORD), f"they have {listed(map(str, sorted(lengths)))}")
    (count,), columns = lengths, {}
    for name in filter(wanted.__contains__, given):
        cells, shape = given[name], (count, *wanted[name].shape[1:])
        place = Place(f"{KEYWORD}.{name}")
        if cells.shape not in ((), shape):
            cause = f"{name} must be {describe(shape)}, not {describe(cells.shape)}"
            raise ProblemError(cause, place)
        span = Span(KeyPath(name, f"{KEYWORD}.{name}"), 0, len(name))
        cells = np.broadcast_to(cells, shape)
        cells = _in_fitted_order(cells, headings_of(source[name]), wanted[name], span)
        if wanted[name].is_text:
            columns[name] = _of_labels(list(map(str, cells)), name)
            continue
        try:
            columns[name] = NewColumn(cells.astype(float), header=name)
        except (TypeError, ValueError, OverflowError):
            raise _not_numbers(name, place) from None
        if not np.isfinite(columns[name].values).all():
            raise _not_numbers(name, place)
    return NewRows(KEYWORD, count, columns, tuple(map(str, headers)))


def _of_labels(texts: list[str], header: str) -> NewColumn:
    keys = {text: Labels.of_text(text).keys[0] for text in set(texts)}
    return NewColumn(np.array([keys[text] for text in texts]), texts, header)


def _not_numbers(name: str, place: Place) -> ProblemError:
    return ProblemError(f"{name} must hold finite numbers, as it does in the data", place)
