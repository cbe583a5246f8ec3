"""What tells the rows of a table apart: the keys of long tables, and those that tables share."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import cast

import numpy as np

from qnopt.errors import Notice, ProblemError, listed
from qnopt.graph.operations import FUNCTIONS, SPELLINGS
from qnopt.graph.remarks import different_orders, located
from qnopt.language import syntax
from qnopt.language.combinations import JointLabels, first_repeat
from qnopt.language.labels import Labels
from qnopt.language.syntax import Formula, Name, Numbers, Subscript, Words, free_names, walk
from qnopt.limits import MAX_AXES, MAX_KEYED_ROWS
from qnopt.problem.document import Declaration, Document
from qnopt.problem.formulas import formulas_of, parts_of
from qnopt.problem.reading.table_columns import TableInUse, as_words


def long_keys(document: Document, tables: Sequence[TableInUse]) -> Iterator[Declaration]:
    """Yield the keys of each table of which a column is picked by several indices."""
    by_id, done = {each.reading.table: each for each in tables}, set()
    for pick, column in _long_picks(document):
        assert column.table
        count, source = len(pick.indices), by_id.get(column.table)
        if (column.table, count) in done or (source and not source.table.headers):
            continue
        done.add((column.table, count))
        _check_caps(pick, column)
        keys = source.leading(count) if source else _leading_inline(document, column, count)
        headers = [header for header, _ in keys]
        if not source and (len(keys) < count or not any(w.labels.is_text for _, w in keys)):
            continue  # more likely a vector with an index too many
        if len(keys) < count or (source and source.header_of(column.name) in headers):
            cause = (
                f"{column.name} is a vector, and {column.table} has no {count} columns before it"
            )
            hint = "the keys of a long table are its first columns, one for each index"
            raise ProblemError(cause, pick.span.place, hint)
        joint = _joint(keys, picks=True)
        if repeat := first_repeat(joint.keys):
            earlier, later = (source.table.row_number(row) if source else row + 1 for row in repeat)
            cause = (
                f"rows {earlier} and {later} of {column.table if source else 'the data'} have the "
                f"same {listed(headers)}: {joint.name(repeat[0])}"
            )
            hint = f"{pick.span.excerpt} needs one row for each: merge them, or add a key"
            raise ProblemError(
                cause, source.table.place_of(repeat[1], 0) if source else column.place, hint
            )
        yield _declared(joint, column.table, column.formula.span)


def keys_taken_for_positions(
    document: Document, tables: Sequence[TableInUse], long: Sequence[Declaration]
) -> Iterator[Notice]:
    """Warn where `t in 1..6` is a key in qty[p, t], but a row number in hours[t]."""
    if not long:
        return
    headers = {h for each in long for h in cast(JointLabels, as_words(each.formula).labels).headers}
    parts = list(parts_of(document))
    counters = {part.index for part in parts if isinstance(part, syntax.Range)}
    picks = {
        part.array.name: part
        for part in parts
        if isinstance(part, Subscript) and isinstance(part.array, Name) and len(part.indices) == 1
        if any(use.name in counters for use in free_names(part.indices[0]))
    }
    of_long = {each.table for each in long}
    for each in tables:
        own = [
            picks[e.name]
            for e in document.data
            if e.table == each.reading.table and e.name in picks
        ]
        if not own or each.reading.table in of_long or headers.isdisjoint(each.key_headers()[:1]):
            continue
        key, header = each.key_column(each.table.key_positions()[0]), each.key_headers()[0]
        if key and not key.labels.is_text and (key.keys != np.arange(len(key.keys)) + 1).any():
            text = (
                f"{located(own[0].span)} picks a row of {each.reading.table} by position, but "
                f"its {header} runs {key.labels.opening}; to pick by it, loop over {header}"
            )
            yield Notice("labels_by_position", text)


def _check_caps(pick: Subscript, column: Declaration) -> None:
    if len(pick.indices) > MAX_AXES:
        raise ProblemError(f"a long table can have at most {MAX_AXES} keys", pick.span.place)
    if (rows := _rows(column)) > MAX_KEYED_ROWS:
        cause = f"{column.name} is too long to be picked by keys: {rows:,} rows"
        raise ProblemError(f"{cause}, the cap is {MAX_KEYED_ROWS:,}", pick.span.place)


def _rows(column: Declaration) -> int:
    """Return the length of a plain column, and 0 for anything else."""
    formula = column.formula
    if column.loop or not column.table:
        return 0
    if isinstance(formula, Words | Numbers):
        cells = formula.keys if isinstance(formula, Words) else formula.values
        return len(cells) if cells.ndim == 1 else 0
    is_list = isinstance(formula, syntax.ArrayLiteral)
    return len(formula.parts()) * (
        is_list and all(isinstance(p, syntax.Number) for p in formula.parts())
    )


def _long_picks(document: Document) -> Iterator[tuple[Subscript, Declaration]]:
    """Yield each pick by several indices, with each column that its array is or is made of."""
    declared = {e.name: e for e in (*document.parameters, *document.definitions, *document.data)}
    picks = (p for p in parts_of(document) if isinstance(p, Subscript) and len(p.indices) > 1)
    seen = set()
    for pick in picks:
        pending = [pick.array]
        while pending:
            part = pending.pop()
            if _is_entrywise(part):
                pending += part.parts()
            elif isinstance(part, Name) and (part.name, len(pick.indices)) not in seen:
                seen.add((part.name, len(pick.indices)))
                if (entry := declared.get(part.name)) and _rows(entry):
                    yield pick, entry
                elif entry and not entry.loop:
                    pending.append(entry.formula)


def _is_entrywise(formula: Formula) -> bool:
    if isinstance(formula, syntax.Call):
        name = SPELLINGS.get(formula.function, formula.function)
        return (
            name in FUNCTIONS
            or name == "if"
            or (name in ("min", "max") and len(formula.arguments) > 1)
        )
    if isinstance(formula, syntax.Product):
        return "@" not in formula.operators
    return isinstance(formula, syntax.Sum | syntax.Power | syntax.Comparison | syntax.Logic)


def _leading_inline(document: Document, column: Declaration, count: int) -> list[tuple[str, Words]]:
    before = document.data[: document.data.index(column)]
    alike = [e for e in before if e.table == column.table and _rows(e) == _rows(column)]
    plain = [each for each in alike[:count] if isinstance(each.formula, Words | Numbers)]
    return [(each.name, as_words(each.formula)) for each in plain]


def _joint(keys: Sequence[tuple[str, Words]], picks: bool) -> JointLabels:
    cells = np.array([words.keys for _, words in keys])
    return JointLabels([words.labels for _, words in keys], cells, [h for h, _ in keys], picks)


def _declared(labels: Labels, table: str, span: syntax.Span) -> Declaration:
    return Declaration("", span.place, None, Words(span, labels, labels.keys), table)


def common_keys(
    document: Document, tables: Sequence[TableInUse]
) -> tuple[list[Declaration], list[Notice]]:
    """Return the keys by which tables with the same headers line up, where their orders differ."""
    lengths = {each.table: rows for each in document.data if (rows := _rows(each))}
    whole = _standing_whole(document)
    keys, notices = [], []
    for pair in combinations(tables, 2):
        ids = [each.reading.table for each in pair]
        rows = lengths.get(ids[0], 0)
        if not (1 < rows <= MAX_KEYED_ROWS and rows == lengths.get(ids[1])):
            continue
        if not (found := _common_key(*pair)):
            continue
        headers, ones, others = found
        keys += [
            _declared(labels, table, each.span)
            for labels, table, each in zip((ones, others), ids, pair, strict=True)
        ]
        if whole.issuperset(ids) and different_orders([ones], [others]):
            text = (
                f"{ids[0]} and {ids[1]} list the same {listed(headers)} in different orders, "
                f"{ones.opening} and {others.opening}: their columns combine by label"
            )
            notices.append(Notice("row_order", text))
    is_needed = any(
        different_orders([cast(Words, a.formula).labels], [cast(Words, b.formula).labels])
        for a, b in zip(keys[::2], keys[1::2], strict=True)
    )
    return (keys if is_needed else []), notices


def _common_key(one: TableInUse, other: TableInUse) -> tuple[list[str], Labels, Labels] | None:
    """Return the fewest leading headers under which both tables have the same distinct rows."""
    common = [h for h in one.key_headers() if h and other.table.headers.count(h) == 1]
    leading = {*one.key_headers()[: len(common)], *other.key_headers()[: len(common)]}
    common = [header for header in common if header in leading][:MAX_AXES]
    columns: tuple[list[tuple[str, Words]], ...] = [], []
    for count, header in enumerate(common, 1):
        for own, each in zip(columns, (one, other), strict=True):
            if (words := each.key_column(each.table.headers.index(header))) is None:
                return None
            own.append((header, words))
        both = [_joint(own, picks=False) if count > 1 else own[0][1].labels for own in columns]
        rows = len(columns[0][0][1].keys)
        if len(np.unique(both[0].keys)) == rows:
            return (common[:count], both[0], both[1]) if both[0].has_those_of(both[1]) else None
    return None


def _standing_whole(document: Document) -> set[str | None]:
    """Return the tables of which a column is used as a whole vector of numbers."""
    tables = {e.name: e.table for e in document.data if isinstance(e.formula, Numbers)}
    found = set()
    for formula, loop in formulas_of(document):
        picked = {part.array for part in walk(formula) if isinstance(part, Subscript)}
        found |= {tables.get(use.name) for use in free_names(formula, loop) if use not in picked}
    return found
