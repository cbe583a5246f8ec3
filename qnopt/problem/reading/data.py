"""Reads the `data` section: inline entries, parts of tables, or the columns of a whole table."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from dataclasses import replace

from qnopt.errors import Notice, ProblemError
from qnopt.language.parser import parse_key
from qnopt.language.syntax import Formula, Loop, Number, Numbers, free_names
from qnopt.language.tokens import is_name
from qnopt.problem.document import Declaration, Document
from qnopt.problem.reading.declarations import read_declaration
from qnopt.problem.reading.keys import entries_of, fixed_keys, standard_key
from qnopt.problem.reading.nodes import Entries, Entry, Node, Scalar, is_empty
from qnopt.problem.reading.values import scalar_of
from qnopt.problem.tables import Table, open_table

_UNSUPPORTED_OPTIONS = ("delimiter", "decimal", "encoding", "skip", "missing")
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".npy", ".xlsx")


def with_data(document: Document, node: Node, folder: str) -> Document:
    """The document with its data. It comes last, since only the columns in use are converted."""
    shelf = _Shelf(folder)
    if isinstance(node, Scalar) and not is_empty(node):
        document = _with_columns(document, shelf.table(node), node)
    else:
        entries = entries_of(node, "'data'", "data: table.csv, or data: {y: [1, 2, 3]}")
        if any(standard_key(key) == "file" for key, _ in entries):
            path = _path(_table_keys(entries, ("file",)), node)
            document = _with_columns(document, shelf.table(path), path)
        else:
            document = replace(document, data=tuple(_entry(entry, shelf) for entry in entries))
    return replace(document, tables=tuple(shelf.tables))


class _Shelf:
    """Opens each table once, however many entries draw on it."""

    def __init__(self, folder: str) -> None:
        self._folder = folder
        self.tables: dict[str, Table] = {}

    def table(self, written: Scalar) -> Table:
        path = os.path.join(self._folder, written.string)
        if path not in self.tables:
            self.tables[path] = open_table(path, written.place)
        return self.tables[path]


def _table_keys(entries: list[Entry], supported: tuple[str, ...]) -> Mapping[str, Entry]:
    keys = fixed_keys(entries, (*supported, *_UNSUPPORTED_OPTIONS), "a table")
    for key, entry in keys.items():
        if key in _UNSUPPORTED_OPTIONS:
            hint = "save the table as UTF-8, with commas, a header in its first line and no gaps"
            raise ProblemError(f"the option '{key}' is not supported yet", entry.key.place, hint)
    return keys


def _path(keys: Mapping[str, Entry], node: Node) -> Scalar:
    if "file" not in keys:
        raise ProblemError("'file' is missing", node.place, "write {file: table.csv, column: y}")
    return scalar_of(keys["file"], "the path of a table, so it is no name for an entry")


def _entry(entry: Entry, shelf: _Shelf) -> Declaration:
    node = entry.value
    if isinstance(node, Scalar) and node.string.lower().endswith(_TABLE_SUFFIXES):
        hint = f"write {{file: {node.string}}}, or {{file: {node.string}, column: C}}"
        raise ProblemError("the path of a table needs the key 'file' here", node.place, hint)
    if not isinstance(node, Entries):
        return read_declaration(entry)
    name, loop = parse_key(entry.key.text)
    keys = _table_keys(node.entries, ("file", "column"))
    table = shelf.table(_path(keys, node))
    if "column" in keys:
        column = scalar_of(keys["column"], "a header, or a number from 1")
        values = table.columns([table.position(column.string, column.place)])[0]
    else:
        values = table.whole()
    return Declaration(name.name, name.span.place, loop, Numbers(name.span, values))


def _with_columns(document: Document, table: Table, path: Scalar) -> Document:
    if not table.headers:
        hint = "add a header, or name each column: data: {y: {file: F, column: 1}}"
        raise ProblemError(f"'{path.string}' has no header to name its columns", path.place, hint)
    variables = {variable.name for variable in document.variables}
    constants = (*document.parameters, *document.definitions, *document.report)
    hidden = variables | {each.name for each in constants}
    visible = [header for header in dict.fromkeys(table.headers) if header not in hidden]
    mentioned = _mentioned_names(document)
    used = [header for header in visible if header in mentioned]
    columns = table.columns([table.position(header, path.place) for header in used])
    data = tuple(
        Declaration(header, path.place, None, Numbers(path.span, values))
        for header, values in zip(used, columns, strict=True)
    )
    unused = tuple(header for header in visible if header not in mentioned and is_name(header))
    warnings = tuple(_hidden_column(name, path) for name in table.headers if name in variables)
    return replace(document, data=data, unused_columns=unused, warnings=warnings)


def _hidden_column(name: str, path: Scalar) -> Notice:
    text = f"the variable '{name}' hides the column of that name in {path.string}"
    return Notice("hidden_column", text, (name,))


def _mentioned_names(document: Document) -> set[str]:
    names: set[str] = set()
    for formula, loop in _formulas(document):
        # A variable may have ranges and no formula; any number then serves as the loop's body.
        body = Number(loop.span, 0) if formula is None and loop else formula
        if body:
            names.update(name.name for name in free_names(body, loop))
    return names


def _formulas(document: Document) -> Iterator[tuple[Formula | None, Loop | None]]:
    expected = document.expect.values if document.expect else ()
    for each in (*document.parameters, *document.definitions, *document.report, *expected):
        yield each.formula, each.loop
    for variable in document.variables:
        for formula in (variable.start, variable.lower, variable.upper):
            yield formula, variable.loop
    for constraint in document.constraints:
        yield constraint.relation, constraint.loop
    if goal := document.objective:
        for formula in (*goal.formulas, goal.weights, goal.sigma, goal.loss_scale):
            yield formula, None
    for start in document.starts:
        for assignment in start:
            yield from ((assignment.target, None), (assignment.value, None))
    if document.expect:
        yield document.expect.objective, None
