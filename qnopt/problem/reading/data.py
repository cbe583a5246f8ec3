"""Reads the `data` section: inline entries, parts of tables, and the columns of whole tables."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations
from typing import cast

from qnopt.errors import Notice, ProblemError, listed
from qnopt.graph.remarks import different_orders
from qnopt.language.parser import parse_key
from qnopt.language.syntax import Numbers, Words, free_names
from qnopt.problem.document import Declaration, Document, is_shown_as_it_is
from qnopt.problem.formulas import mentioned_names, used_as_labels, used_as_maps, uses_labels
from qnopt.problem.reading.inline_data import read_inline, with_quantities_as_labels
from qnopt.problem.reading.keys import entries_of, standard_key
from qnopt.problem.reading.nodes import Entries, FrameNode, Items, Pair, Scalar, YamlNode, is_empty
from qnopt.problem.reading.shared_headers import with_shared_headers
from qnopt.problem.reading.table_columns import (
    TableEntry,
    TableInUse,
    as_words,
    headers_like,
    headers_named,
    is_plainly_for,
)
from qnopt.problem.reading.table_keys import common_keys, keys_taken_for_positions, long_keys
from qnopt.problem.reading.table_mentions import Mention, read_mention, request_for
from qnopt.problem.reading.table_options import OPTION_KEYS

_CONSTANTS = {"e": "write exp(x) for e^x", "pi": "write 4*atan(1)"}
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".npy", ".xlsx", ".xlsm", ".xls", ".ods")
_EXAMPLE = "data: table.csv, or data: {y: [1, 2, 3]}"


def with_data(document: Document, node: YamlNode, folder: str) -> Document:
    """The document with its data. It comes last, since only the columns in use are converted."""
    wholes, pairs = _parts(node, mentioned_names(document))
    names = [parse_key(pair.key.text)[0].name for pair in pairs]
    hidden = _declared_names(document).union(names)
    entries = [_entry(pair) for pair in pairs if _names_table(pair.value)]
    written = [pair for pair in pairs if not _names_table(pair.value)]
    inline = tuple(read_inline(pair, hidden) for pair in written)
    inline = with_quantities_as_labels(replace(document, data=inline), written)
    sought = mentioned_names(replace(document, data=inline)) - hidden
    sought |= {use.name for e in entries if e.loop for use in free_names(e.loop, None)} - hidden
    maps = used_as_maps(replace(document, data=inline)) if entries else set()
    tables = list(_opened(wholes, entries, sought, folder, maps))
    whole = [each for each in tables if each.whole]
    _share_out(sought, whole)
    recased = _share_out_by_likeness(sought, hidden, whole)
    counts = Counter(name for each in whole for name in each.named)
    shared = {name: dict[str, Declaration]() for name, count in counts.items() if count > 1}
    labels = used_as_labels(document) | shared.keys() if tables else set()
    order = {name: k for k, name in enumerate(names)}
    data = [*inline, *(column for each in tables for column in each.declarations(labels))]
    for column in data:
        if column.name in shared and column.table:
            shared[column.name][column.table] = column
    data = [each for each in data if each.name not in shared]
    data.sort(key=lambda each: order.get(each.name, -1))
    used = {header for each in whole for header in each.named.values()}
    headers = dict.fromkeys(header for each in whole for header in each.table.headers)
    requests = [each.reading.request for each in tables]
    document = replace(
        document,
        data=tuple(data),
        tables=tuple(dict.fromkeys(each.path for each in requests if not each.frame)),
        readings=tuple(each.reading for each in tables),
        unused_columns=tuple(h for h in headers if h not in hidden and h not in used),
        warnings=(
            *document.warnings,
            *recased,
            *(notice for each in whole for notice in _hiding(each, document)),
            *(notice for each in tables for notice in each.notices()),
        ),
    )
    if shared:
        document = with_shared_headers(document, shared)
    return _with_row_keys(document, tables, [c for each in shared.values() for c in each.values()])


def _with_row_keys(
    document: Document, tables: list[TableInUse], shared: list[Declaration]
) -> Document:
    """Add what tells the rows of each table apart, besides the columns that formulas name."""
    own = [replace(each, formula=as_words(each.formula)) for each in shared]
    own = [e for e in own if len((words := cast(Words, e.formula)).labels) == len(words.keys)]
    long = list(long_keys(document, tables))
    common, notices = common_keys(document, tables) if len(tables) > 1 else ([], [])
    if tables and (any(map(_has_labels, document.data)) or uses_labels(document)):
        document = replace(document, row_keys=tuple(k for each in tables for k in each.row_keys()))
    elif len(tables) > 1:
        before = len(document.warnings)
        document = _with_shared_keys(document, tables)
        notices = [] if len(document.warnings) > before else notices
    keys = (*own, *document.row_keys, *long, *common)
    repeats = {t.reading.table: text for t in tables if (text := t.repeat_in_first_column())}
    warnings = (*document.warnings, *notices, *keys_taken_for_positions(document, tables, long))
    return replace(document, row_keys=keys, repeats=repeats, warnings=warnings)


def _with_shared_keys(document: Document, tables: list[TableInUse]) -> Document:
    """Where no formula speaks of labels, they count only if tables have them in other orders."""
    keys = [(key, cast(Words, key.formula).labels) for each in tables for key in each.row_keys()]
    shared, notices = [], {}
    for (one, ones), (other, others) in combinations(keys, 2):
        if one.table != other.table and different_orders([ones], [others]):
            shared += [one, other]
            text = (
                f"{one.table} and {other.table} list the same labels in different orders, "
                f"{ones.opening} and {others.opening}: their columns combine by label"
            )
            notices[one.table, other.table] = Notice("row_order", text)
    # A third table may be in the order of either.
    members = [cast(Words, key.formula).labels for key in shared]
    row_keys = tuple(key for key, labels in keys if any(map(labels.has_those_of, members)))
    return replace(document, row_keys=row_keys, warnings=(*document.warnings, *notices.values()))


def _has_labels(entry: Declaration) -> bool:
    formula = entry.formula
    return isinstance(formula, Words) or (isinstance(formula, Numbers) and any(formula.headings))


def _parts(node: YamlNode, in_use: set[str]) -> tuple[list[Mention], list[Pair]]:
    """Return the whole tables, and the named entries. A path under an idle name is a whole one."""
    wholes, pairs = [], []
    for item in node.items if isinstance(node, Items) else [node]:
        if isinstance(item, Scalar | FrameNode) and not is_empty(item):
            wholes.append(Mention(item, None, {}))
            continue
        entries = entries_of(item, "'data'", _EXAMPLE)
        if any(standard_key(key) == "file" for key, _ in entries):
            own = [each for each in entries if not _is_entry_beside_file(each)]
            wholes.append(read_mention(Entries(item.text, own), ("file",)))
            entries = list(filter(_is_entry_beside_file, entries))
        for pair in entries:
            if _is_path(pair.value) and parse_key(pair.key.text)[0].name not in in_use:
                wholes.append(Mention(cast(Scalar, pair.value), None, {}))
            else:
                pairs.append(pair)
    return wholes, pairs


def _is_entry_beside_file(pair: Pair) -> bool:
    """A plain word or number there is more likely a misspelt option."""
    if standard_key(pair.key) == "unit" and isinstance(pair.value, Scalar):
        hint = "name the column, as in F: {file: test.csv, column: Force, unit: kN}"
        raise ProblemError("a unit belongs to one column", pair.key.place, hint)
    is_option = standard_key(pair.key) in ("file", "column", *OPTION_KEYS)
    return not is_option and not isinstance(pair.value, Scalar)


def _names_table(node: YamlNode) -> bool:
    """Any other mapping is a labelled array."""
    if not isinstance(node, Entries):
        return _is_path(node)
    keys = ("file", "column", *OPTION_KEYS)
    return not node.entries or any(
        standard_key(key) in keys or _is_path(value) for key, value in node.entries
    )


def _is_path(node: YamlNode) -> bool:
    return isinstance(node, Scalar) and node.string.lower().endswith(_TABLE_SUFFIXES)


def _entry(pair: Pair) -> TableEntry:
    key, node = pair
    if isinstance(node, Entries):
        return TableEntry(*parse_key(key.text), read_mention(node, ("file", "column", "unit")))
    return TableEntry(*parse_key(key.text), Mention(cast(Scalar, node), None, {}))


def _declared_names(document: Document) -> set[str]:
    report = (each for each in document.report if not is_shown_as_it_is(each))
    constants: tuple[Declaration, ...] = (*document.sets, *document.parameters, *report)
    names = {each.name for each in (*constants, *document.definitions)}
    return names | {variable.name for variable in document.variables}


def _opened(
    wholes: list[Mention], entries: list[TableEntry], sought: set[str], folder: str, maps: set[str]
) -> Iterator[TableInUse]:
    """Each table once, however often it is named, so that its rows line up."""
    mentions: dict[object, list[Mention]] = {}
    named: dict[object, list[TableEntry]] = {}
    sheets: dict[object, set[str | None]] = {}
    for mention in (*wholes, *(entry.mention for entry in entries)):
        if mention.sheet is not None:
            sheets.setdefault(mention.source(folder), set()).add(mention.sheet)
    for mention in wholes:
        mentions.setdefault((mention.source(folder), mention.sheet), []).append(mention)
    whole = {identity: each[0] for identity, each in mentions.items()}
    for entry in entries:
        source = entry.mention.source(folder)
        # Like any option, a sheet that is named once holds for all entries of the file.
        given = sheets.get(source, set())
        identity: object = (source, next(iter(given)) if len(given) == 1 else entry.mention.sheet)
        mentions.setdefault(identity, []).append(entry.mention)
        named.setdefault(identity, []).append(entry)
    for identity, same in mentions.items():
        names = {each.column.string for each in same if each.column}
        request = request_for(same, names | sought if identity in whole else names, folder)
        if any(
            each.name.name in maps and not each.mention.column for each in named.get(identity, [])
        ):
            request = replace(request, is_map=True)
        yield TableInUse(request, named.get(identity, []), whole.get(identity))


def _share_out(sought: set[str], tables: list[TableInUse]) -> None:
    """Give each table the names in use that it has."""
    for each in tables:
        table = each.table
        if not table.headers:
            cause = f"'{each.whole and each.whole.name}' has no header to name its columns"
            hint = "add a header, or name each column: data: {y: {file: F, column: 1}}"
            raise ProblemError(cause, table.named_at, hint)
        each.named = headers_named(sought, table.headers)


def _share_out_by_likeness(
    sought: set[str], hidden: set[str], tables: list[TableInUse]
) -> list[Notice]:
    unknown = sought.difference(*(each.named for each in tables))
    taken = hidden.union(*(each.named.values() for each in tables))
    free = [(h, each) for each in tables for h in each.table.headers if h not in taken]
    found, notices = headers_like(unknown, (h for h, _ in free)), []
    for name, header in found.items():
        owners = [each for h, each in free if h == header]
        for each in owners:
            each.named[name] = header
        if not is_plainly_for(name, header):
            paths = listed([each.table.path for each in owners])
            text = f"'{name}' is taken for the column '{header}' of {paths}"
            notices.append(Notice("header_case", text, (name,)))
    return notices


def _hiding(source: TableInUse, document: Document) -> Iterator[Notice]:
    path = source.whole.name if source.whole else ""
    variables = {variable.name for variable in document.variables}
    for name in source.table.headers:
        if name in variables:
            text = f"the variable '{name}' hides the column of that name in {path}"
            yield Notice("hidden_column", text, (name,))
        elif name in _CONSTANTS and name in source.named:
            text = f"the column '{name}' of {path} hides the constant {name}; for the constant, "
            yield Notice("hidden_constant", text + _CONSTANTS[name], (name,))
