"""The iteration table, printed row by row as the run goes."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from time import monotonic

from rich.cells import cell_len
from rich.text import Text

from qnopt.graph.blocks import label
from qnopt.output.terminal.console import GAP, Terminal
from qnopt.output.terminal.ticker import Ticker
from qnopt.output.terminal.wording import fitted, residual, sizes
from qnopt.problem.problem import Problem
from qnopt.runs.result import SearchReport, Step

EVERY_ROW_UP_TO = 60  # enough to follow Powell's 58 textbook steps line by line
LONGEST_SILENCE = 2.0  # seconds, on a live terminal
SEARCH_COLUMNS = {"nodes": 7, "best": 13, "bound": 13, "gap": 8, "found by": 19}
SEARCH_SILENCE = 5.0  # seconds
UPHILL = "^"
NARROWEST_VARIABLE, WIDEST_VARIABLE = 9, 11


@dataclass(frozen=True)
class Column:
    title: str
    width: int
    cell: Callable[[Step], str]


class IterationTable(Ticker):
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._terminal = Terminal()
        self._columns: list[Column] = []
        self._held_back: Step | None = None
        self._has_shown_uphill = False
        self._last_printed = monotonic()

    def begin(self, method: str, details: tuple[str, ...], reason: str | None) -> None:
        super().begin(method, details, reason)
        if not self._columns:
            print_title(self._terminal, self._problem)
        self._terminal.paragraph(
            Text.assemble((method, "bold"), f" ({reason})" if reason else ""), "Method: "
        )
        self._terminal.line()
        self._columns = columns(self._problem, details, self._terminal.width)
        self._print_cells([column.title for column in self._columns], "bold")

    def expect_runs(self, count: int) -> None:
        super().expect_runs(count)
        print_title(self._terminal, self._problem)
        self._terminal.line()

    def searching(self, report: SearchReport, best: float, source: str | None) -> None:
        super().searching(report, best, source)
        if not self._columns:
            print_title(self._terminal, self._problem)
            over = "alternatives" if self._problem.has_choices else "bounds"
            title = f"a search over the {'whole values' if self._problem.discrete else over}"
            self._terminal.paragraph(Text(title, "bold"), "Method: ")
            self._terminal.line()
            self._columns = [Column(title, width, str) for title, width in SEARCH_COLUMNS.items()]
            self._print_cells(list(SEARCH_COLUMNS), "bold")
        if source or monotonic() - self._last_printed > SEARCH_SILENCE:
            self._last_printed = monotonic()
            values = [
                fitted(each, 13, 10) if abs(each) < math.inf else ""
                for each in (best, report.bound if report.rigorous else math.inf)
            ]
            gap = f"{report.gap:.2%}" if report.rigorous and report.gap < 10 else ""
            self._print_cells([f"{report.nodes:,}", *values, gap, source or ""])

    def step(self, step: Step) -> None:
        super().step(step)
        self._held_back = step
        overdue = self._terminal.is_live and monotonic() - self._last_printed > LONGEST_SILENCE
        if overdue or is_shown(step.iteration):
            self._flush()

    def note(self, text: str) -> None:
        self._flush()
        self._terminal.paragraph(text, " " * 7, "cyan")

    def end(self) -> None:
        super().end()
        self._flush()
        if self._has_shown_uphill:
            self._has_shown_uphill = False
            self._terminal.line(f"{UPHILL} an uphill step", "dim")
        self._terminal.line()

    def _flush(self) -> None:
        if step := self._held_back:
            self._held_back, self._last_printed = None, monotonic()
            self._has_shown_uphill |= step.uphill
            if step.undone:
                self.note(f"going back: the next step is from row {step.origin}")
            self._print_cells([column.cell(step) for column in self._columns])

    def _print_cells(self, cells: list[str], style: str = "") -> None:
        pairs = zip(cells, self._columns, strict=True)
        padded = (" " * (column.width - cell_len(cell)) + cell for cell, column in pairs)
        self._terminal.line((" " * GAP).join(padded), style)


def print_title(terminal: Terminal, problem: Problem) -> None:
    name, counts = problem.name, sizes(problem)
    joint = ": " if cell_len(f"{name}: {counts}") <= terminal.width else "\n"
    terminal.paragraph(Text.assemble((name, "bold"), joint, counts))


def is_shown(iteration: int) -> bool:
    """All the early rows, then 70, 80, ... 100, 200, ... 1000, 2000, ..."""
    return iteration <= EVERY_ROW_UP_TO or iteration % 10 ** (len(str(iteration)) - 1) == 0


def columns(problem: Problem, details: tuple[str, ...], width: int) -> list[Column]:
    chosen = [Column("iter", 5, lambda step: f"{UPHILL * step.uphill}{step.iteration}")]
    if problem.kind != "equations":
        chosen += [
            Column("objective", 12, lambda step: fitted(step.objective, 12, 10, keep_zeros=True)),
            Column("gradient", 8, lambda step: residual(step.stationarity)),
        ]
    if problem.constraints.blocks:
        chosen.append(Column("violation", 9, lambda step: residual(step.feasibility)))
    chosen.append(Column("step", 7, lambda step: _brief(step.step)))
    chosen += map(_detail_column, details)
    used = sum(column.width + GAP for column in chosen) - GAP
    return chosen + _variable_columns(problem, width - used)


def _detail_column(key: str) -> Column:
    return Column(key, max(len(key), 7), lambda step: _brief(step.details.get(key)))


def _variable_columns(problem: Problem, room: int) -> list[Column]:
    """All the variables, or none."""
    count = problem.start.size
    width = min(room // max(count, 1) - GAP, WIDEST_VARIABLE)
    if width < NARROWEST_VARIABLE:
        return []
    titles = _shortened([label(problem.variables, i) for i in range(count)], width)
    return [_variable_column(title, i, width) for i, title in enumerate(titles)]


def _shortened(names: list[str], width: int) -> list[str]:
    """By their beginnings, unless only their ends tell them apart."""
    heads = [name if len(name) <= width else f"{name[: width - 2]}.." for name in names]
    return [
        head if heads.count(head) == 1 else f"{name[: width - 5]}..{name[-3:]}"
        for name, head in zip(names, heads, strict=True)
    ]


def _variable_column(title: str, position: int, width: int) -> Column:
    def cell(step: Step) -> str:
        return "" if step.x is None else fitted(step.x[position], width, 8, keep_zeros=True)

    return Column(title, width, cell)


def _brief(value: float | None) -> str:
    return "" if value is None else fitted(value, 7, 3)
