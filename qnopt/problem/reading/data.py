"""Reads the `data` section: inline entries, parts of tables, or the columns of a whole table."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qnopt.arrays import Array
from qnopt.errors import Notice, ProblemError
from qnopt.language.parser import parse_key
from qnopt.language.syntax import Numbers
from qnopt.problem.document import Declaration, Document, is_shown_as_it_is
from qnopt.problem.formulas import mentioned_names
from qnopt.problem.reading.declarations import read_declaration
from qnopt.problem.reading.keys import entries_of, fixed_keys, standard_key
from qnopt.problem.reading.nodes import Entries, Pair, Scalar, YamlNode, is_empty
from qnopt.problem.reading.table_options import OPTION_KEYS, read_options
from qnopt.problem.reading.values import scalar_of
from qnopt.problem.tables import Table, open_table
from qnopt.problem.tables.cells import as_header
from qnopt.problem.tables.options import TableRequest

_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".npy", ".xlsx")


class _Mention(NamedTuple):
    """One `{file: F, ...}`."""

    file: Scalar
    column: Scalar | None
    keys: Mapping[str, Pair]


def with_data(document: Document, node: YamlNode, folder: str) -> Document:
    """The document with its data. It comes last, since only the columns in use are converted."""
    if isinstance(node, Scalar) and not is_empty(node):
        return _with_columns(document, _Mention(node, None, {}), folder)
    entries = entries_of(node, "'data'", "data: table.csv, or data: {y: [1, 2, 3]}")
    if any(standard_key(key) == "file" for key, _ in entries):
        return _with_columns(document, _mention(entries, node, ("file",)), folder)
    return _with_entries(document, entries, folder)


def _mention(entries: list[Pair], node: YamlNode, own_keys: tuple[str, ...]) -> _Mention:
    keys = fixed_keys(entries, (*own_keys, *OPTION_KEYS), "a table")
    if "file" not in keys:
        raise ProblemError("'file' is missing", node.place, "write {file: table.csv, column: y}")
    file = scalar_of(keys["file"], "the path of a table, so it is no name for an entry")
    column = scalar_of(keys["column"], "a header, or a number from 1") if "column" in keys else None
    return _Mention(file, column, keys)


def _open(mentions: list[_Mention], names: set[str], folder: str) -> Table:
    file, options = mentions[0].file, read_options(each.keys for each in mentions)
    path = os.path.join(folder, file.string)
    return open_table(TableRequest(path, file.place, options, frozenset(map(as_header, names))))


def _noting(table: Table, document: Document) -> Document:
    warnings = (*document.warnings, *table.warnings)
    return replace(document, tables=(*document.tables, table.path), warnings=warnings)


def _with_entries(document: Document, entries: list[Pair], folder: str) -> Document:
    declared: dict[int, Declaration] = {}
    by_file: dict[str, dict[int, _Mention]] = {}
    for k, entry in enumerate(entries):
        if isinstance(entry.value, Entries):
            mention = _mention(entry.value.entries, entry.value, ("file", "column"))
            path = os.path.abspath(os.path.join(folder, mention.file.string))
            by_file.setdefault(os.path.normcase(path), {})[k] = mention
        else:
            declared[k] = _inline(entry)
    for numbered in by_file.values():
        mentions = list(numbered.values())
        table = _open(mentions, {each.column.string for each in mentions if each.column}, folder)
        for k, values in zip(numbered, _parts(table, mentions), strict=True):
            name, loop = parse_key(entries[k].key.text)
            declared[k] = Declaration(name.name, name.span.place, loop, Numbers(name.span, values))
        document = _noting(table, document)
    return replace(document, data=tuple(declared[k] for k in range(len(entries))))


def _inline(entry: Pair) -> Declaration:
    node = entry.value
    if isinstance(node, Scalar) and node.string.lower().endswith(_TABLE_SUFFIXES):
        hint = f"write {{file: {node.string}}}, or {{file: {node.string}, column: C}}"
        raise ProblemError("the path of a table needs the key 'file' here", node.place, hint)
    return read_declaration(entry)


def _parts(table: Table, mentions: list[_Mention]) -> Iterator[Array]:
    """For each mention its column, or the whole table."""
    positions = [
        table.position(column.string, column.place) if column else None for _, column, _ in mentions
    ]
    named = sorted({k for k in positions if k is not None})
    used = list(range(table.width)) if None in positions else named
    values = table.read(used)
    for position in positions:
        is_matrix = position is None and table.width > 1
        yield np.ascontiguousarray(values if is_matrix else values[:, used.index(position or 0)])


def _with_columns(document: Document, mention: _Mention, folder: str) -> Document:
    variables = {variable.name for variable in document.variables}
    report = (each for each in document.report if not is_shown_as_it_is(each))
    constants = (*document.sets, *document.parameters, *document.definitions, *report)
    hidden = variables | {each.name for each in constants}
    sought = mentioned_names(document) - hidden
    path, table = mention.file, _open([mention], sought, folder)
    if not table.headers:
        hint = "add a header, or name each column: data: {y: {file: F, column: 1}}"
        raise ProblemError(f"'{path.string}' has no header to name its columns", path.place, hint)
    visible = [header for header in dict.fromkeys(table.headers) if header not in hidden]
    # An accent may be part of its letter or follow it, and headers have only the first form.
    spelling = {as_header(name): name for name in sought} | {name: name for name in sought}
    used = [header for header in visible if header in spelling]
    values = table.read([table.position(header, path.place) for header in used])
    data = tuple(
        Declaration(spelling[header], path.place, None, Numbers(path.span, column))
        for header, column in zip(used, map(np.ascontiguousarray, values.T), strict=True)
    )
    unused = tuple(header for header in visible if header not in spelling)
    warnings = tuple(_hidden_column(name, path) for name in table.headers if name in variables)
    return _noting(table, replace(document, data=data, unused_columns=unused, warnings=warnings))


def _hidden_column(name: str, path: Scalar) -> Notice:
    text = f"the variable '{name}' hides the column of that name in {path.string}"
    return Notice("hidden_column", text, (name,))
