"""The table of predictions in a summary."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from rich.cells import cell_len, set_cell_size
from rich.text import Text

from qnopt.output.terminal.console import GAP, Cell, Terminal
from qnopt.output.terminal.estimates import to_match
from qnopt.output.terminal.wording import number, titled
from qnopt.problem.problem import Problem
from qnopt.runs.result import Result

WHOLE_UP_TO = 40  # rows
HEAD, TAIL = 20, 5  # shown of more
WIDEST_LABEL, NARROWEST_LABEL = 20, 6

Column = list[str]  # its title, then its cells


def print_predictions(terminal: Terminal, problem: Problem, result: Result) -> None:
    if not (predictions := result.predictions):
        return
    count = len(predictions["value"])
    shown = [*range(count)] if count <= WHOLE_UP_TO else [*range(HEAD), *range(count - TAIL, count)]
    numbers = _number_columns(predictions, shown)
    curve = [_column("curve", predictions["curve"], shown)] if "curve" in predictions else []
    given = [
        _column(titled(problem, name), cells, shown)
        for name, cells in predictions["rows"].items()
        if isinstance(cells, list) or cells.ndim == 1
    ]
    room = terminal.width + GAP - _span(numbers)
    known = _within(curve + given, room) if given else None
    if known is None:
        each = count // _curve_count(predictions)
        rows = ["row", *(str(k % each + 1) for k in shown)]
        known = _within([*curve, rows], room) or [*curve, rows]
    table: list[Sequence[Cell]] = list(zip(*known, *numbers, strict=True))
    if count > len(shown):
        table.insert(1 + HEAD, [Text("...", "dim"), *[""] * (len(table[0]) - 1)])
    curves = problem.observations.curves if problem.observations else ()
    units = [*filter(None, (problem.document.unit_of(each.name) for each in curves))]
    unit = f" in {units[0]}" if len(curves) == len(units) == 1 else ""
    terminal.heading(f"Predictions{unit}, with {100 * (result.level or 0):g}% intervals")
    terminal.table(table, "<" * len(known) + ">" * len(numbers), header=True)
    if count > len(shown):
        terminal.paragraph(f"--json has all {count:,} predictions", style="dim")


def _curve_count(predictions: dict[str, Any]) -> int:
    return len(set(predictions.get("curve", [""])))


def _column(title: str, cells: Sequence[Any], shown: list[int]) -> Column:
    return [title, *(cells[k] if isinstance(cells, list) else number(cells[k], 10) for k in shown)]


def _number_columns(predictions: dict[str, Any], shown: list[int]) -> list[Column]:
    values, errors = predictions["value"][shown], predictions["standard_error"][shown]
    columns = [["value", *map(to_match, values, errors)]]
    if np.isnan(errors).all():
        return columns
    columns.append(["std. error", *("none" if math.isnan(e) else to_match(e, e) for e in errors)])
    for title in ("confidence", "prediction"):
        columns.append([title, *map(_interval, predictions[title][shown])])
    return columns


def _interval(ends: Sequence[float]) -> str:
    """To the third digit of its half-width."""
    low, high = ends
    half = (high - low) / 2
    return "none" if math.isnan(half) else f"{to_match(low, half)} to {to_match(high, half)}"


def _within(columns: list[Column], room: int) -> list[Column] | None:
    """With labels cut short as far as that takes, if they can still be told apart."""
    for width in range(WIDEST_LABEL, NARROWEST_LABEL - 1, -1):
        cut = [[_cut(cell, width) for cell in column] for column in columns]
        if _span(cut) <= room:
            is_clear = all(len({*a}) == len({*b}) for a, b in zip(cut, columns, strict=True))
            return cut if is_clear else None
    return None


def _cut(cell: str, width: int) -> str:
    """A number stays whole."""
    is_number = cell.strip("0123456789.e+-") == ""
    return cell if is_number or cell_len(cell) <= width else set_cell_size(cell, width - 2) + ".."


def _span(columns: list[Column]) -> int:
    """With a gap after each column."""
    return sum(max(map(cell_len, column)) + GAP for column in columns)
