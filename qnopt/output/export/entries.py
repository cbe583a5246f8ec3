"""The entries of a result's scalars and arrays as columns, with their labels and units."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from qnopt.graph.axes import first_index, shown_labels
from qnopt.graph.blocks import Block
from qnopt.language.syntax import Name, Over, Range
from qnopt.output.export.outline import Column, Columns, NamedTable, columns_of, stacked
from qnopt.output.terminal.estimates import has_errors
from qnopt.output.terminal.wording import with_unit
from qnopt.problem.problem import Problem
from qnopt.runs.result import Result

FIELDS = ("value", "unit", "standard_error", "low", "high", "active", "multiplier", "status")
HEADINGS = {"variable": "Variables", "report": "Report", "constraint": "Constraints"}
WIDEST_GRID = 1000  # columns; a wider matrix gets a row for each entry


class BlockEntries(NamedTuple):
    """One name of a result, and what is known of each of its entries."""

    kind: str
    block: Block
    fields: dict[str, Any]  # each has the block's shape
    index_titles: list[str]

    def flat(self) -> Columns:
        columns: Columns = {title: np.ravel(each) for title, each in self.fields.items()}
        if "active" in columns:
            columns["active"] = np.where(np.ravel(self.fields["active"]), "yes", "no")
        return columns


def entries_of(problem: Problem, result: Result) -> list[BlockEntries]:
    found = []
    for kind, blocks in (("variable", problem.variables), ("report", problem.report)):
        for block in blocks:
            fields = estimates(result, block.name)
            if kind == "variable" and _says_something(result.bound_multipliers.get(block.name)):
                fields["multiplier"] = result.bound_multipliers[block.name]
            found.append(BlockEntries(kind, block, fields, index_titles(problem, block)))
    for block in problem.constraints.blocks:
        fields = {"value": result.constraints[block.name]}
        if np.isfinite(prices := result.multipliers[block.name]).any():
            fields["active"] = result.active[block.name]
            if problem.kind != "equations" and not _is_all_whole(problem):
                fields["multiplier"] = prices
        found.append(BlockEntries("constraint", block, fields, index_titles(problem, block)))
    return found


def estimates(result: Result, name: str) -> dict[str, Any]:
    """Return the value of a variable or report entry, with any error and interval."""
    value = result.variables.get(name, result.report.get(name, np.nan))
    fields: dict[str, Any] = {"value": value}
    if name in (result.standard_errors or {}) and has_errors(result):
        errors = (result.standard_errors or {})[name]
        # What the whole values settle is held, and not known exactly.
        is_held = result.search is not None and errors == 0
        fields["standard_error"] = np.where(is_held, np.nan, errors)
        if result.intervals:
            low, high = np.moveaxis(result.intervals[name], -1, 0)
            fields |= {
                "low": np.where(is_held, np.nan, low),
                "high": np.where(is_held, np.nan, high),
            }
    return fields


def tidy_entries(entries: Sequence[BlockEntries], objective: Columns, status: str) -> Columns:
    """Every row has the status, so that no part of the table passes for an optimum."""
    parts = [objective] if objective else []
    for each in entries:
        block, size = each.block, each.block.size
        part: Columns = {"kind": [each.kind] * size, "name": [block.name] * size}
        part |= {f"index_{k}": cells for k, cells in enumerate(indices(block), 1)}
        parts.append(part | each.flat() | ({"unit": [block.unit] * size} if block.unit else {}))
    columns = stacked(parts, FIELDS)
    return columns | {"status": [status] * len(columns["name"])}


def entry_tables(entries: Sequence[BlockEntries]) -> Iterator[NamedTable]:
    """Yield a table for the scalars of each kind, and then those of the arrays."""
    for kind, heading in HEADINGS.items():
        parts = [
            {kind: [each.block.name]}
            | each.flat()
            | ({"unit": [each.block.unit]} if each.block.unit else {})
            for each in entries
            if each.kind == kind and not each.block.shape
        ]
        if parts:
            yield NamedTable(heading, _worded(stacked(parts, FIELDS)))
    names = {each.block.name for each in entries if each.kind != "constraint"}
    for each in entries:
        if each.block.shape:
            is_taken = each.kind == "constraint" and each.block.name in names
            yield from _array_tables(each, each.block.name + " (constraint)" * is_taken)


def indices(block: Block) -> list[Column]:
    """Return a column for each index of an array, with each entry's label or number."""
    if frame := block.entries:
        return [
            _picked(frame.labels[index].as_list(), frame.labels[index].positions(keys))
            if index in frame.labels
            else keys.astype(int)
            for index, keys in frame.indices.items()
        ]
    if not block.shape:
        return []
    offsets = np.unravel_index(np.arange(block.size), block.shape)
    return [_picked(_along(block, k), each) for k, each in enumerate(offsets)]


def index_titles(problem: Problem, block: Block) -> list[str]:
    """Name each index by the set that it ranges over, or else as the file does."""
    document = problem.document
    count = len(block.entries.indices) if block.entries else len(block.shape)
    titles = ["index"] if count == 1 else [f"index {k}" for k in range(1, count + 1)]
    is_constraint = any(block is each for each in problem.constraints.blocks)
    if is_constraint:
        loops = {each.name: each.loop for each in document.constraints}
    else:
        loops = {each.name: each.loop for each in document.report}
        loops |= {each.name: each.loop for each in document.variables}
    if not (loop := loops.get(block.name)) or len(loop.ranges) != count:
        return titles
    sets = list(map(_set_of, loop.ranges))
    return [
        name if name and sets.count(name) == 1 else over.index or title
        for name, over, title in zip(sets, loop.ranges, titles, strict=True)
    ]


def _set_of(over: Range | Over) -> str:
    return over.labels.name if isinstance(over, Over) and isinstance(over.labels, Name) else ""


def _array_tables(entries: BlockEntries, name: str) -> Iterator[NamedTable]:
    block, titles = entries.block, entries.index_titles
    is_matrix = len(block.shape) == 2 and not block.entries and entries.kind != "constraint"
    if not (is_matrix and block.shape[1] <= WIDEST_GRID):
        fields = _worded(entries.flat(), block.unit)
        pairs = [*zip(titles, indices(block), strict=True), *fields.items()]
        yield NamedTable(name, columns_of(pairs), name)
        return
    corner = (" \\ ".join(titles), _along(block, 0))
    for field, matrix in entries.fields.items():
        columns = zip(map(str, _along(block, 1)), np.transpose(matrix), strict=True)
        title = name if field == "value" else f"{name}: {field.replace('_', ' ')}"
        unit = block.unit * (field != "multiplier")
        yield NamedTable(title, columns_of([corner, *columns]), name, unit)


def _worded(columns: Columns, unit: str = "") -> Columns:
    return {
        with_unit(title.replace("_", " "), unit * (title not in ("active", "multiplier"))): cells
        for title, cells in columns.items()
    }


def _along(block: Block, axis: int) -> Column:
    if (labels := shown_labels(block.axes[axis])) is not None:
        return labels.as_list()
    return first_index(block.axes[axis]) + np.arange(block.shape[axis])


def _picked(labels: Column, positions: np.ndarray[Any, Any]) -> Column:
    if isinstance(labels, np.ndarray):
        return np.take(labels, positions)
    return [labels[k] for k in positions.tolist()]


def _says_something(prices: Any) -> bool:
    return prices is not None and bool(np.nan_to_num(prices).any())


def _is_all_whole(problem: Problem) -> bool:
    """With every variable held, a price of 0 would say that a limit costs nothing."""
    return bool(problem.discrete and problem.discrete.mask.all())
