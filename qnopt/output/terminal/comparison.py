"""The table of `qnopt compare`."""

from __future__ import annotations

from rich.cells import cell_len
from rich.text import Text

from qnopt import interrupts
from qnopt.errors import ProblemError, listed
from qnopt.graph.blocks import label
from qnopt.output.terminal.console import GAP, Cell, Terminal, status_style
from qnopt.output.terminal.iterations import print_title
from qnopt.output.terminal.notices import print_by_reason, print_warnings
from qnopt.output.terminal.wording import counted, duration, fitted, number, residual
from qnopt.problem.problem import Problem
from qnopt.runs.result import Result, point_of
from qnopt.runs.studies.compare import MethodComparison
from qnopt.runs.studies.convergence import Convergence, observed_convergence
from qnopt.runs.studies.optima import telling_entries
from qnopt.status import Status

WIDTHS = {
    "method": 16,
    "status": 7,
    "objective": 10,
    "iter": 5,
    "evals": 5,
    "error": 5,
    "time": 6,
    "rate": 11,
}
FLUSH_LEFT = ("method", "status")
ROOM_FOR_METHODS = 24  # beside the variables of the optima
SHORT_STATUS: dict[str, str] = {
    Status.ITERATION_LIMIT: "limit",
    Status.TIME_LIMIT: "limit",
    Status.INTERRUPTED: "stopped",
}
LEGEND = (
    "evals: points at which the formulas were evaluated. error: the larger of the verdict's "
    "stationarity and feasibility. rate: as observed; a number is the factor per step of linear "
    "convergence."
)
SAME_SEARCH = (
    "Each row is the same search over the whole values, and its method only takes the last steps. "
    "To compare the methods, add --relax."
)


class ComparisonTable:
    """It prints a row as each run ends, and what they add up to after the last."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._terminal = problem, Terminal()
        self._has_begun = False
        self._failure: Exception | None = None

    def add_row(self, name: str, run: Result) -> None:
        """Print a run. A failure to print waits for the end, so that the files are written."""
        with interrupts.held():
            try:
                if not self._has_begun:
                    self._has_begun = True
                    print_title(self._terminal, self._problem)
                    self._terminal.line()
                    self._print_cells(list(WIDTHS), "bold")
                self._print_cells(_row(name, run, observed_convergence(run)))
            except (OSError, ProblemError) as error:
                self._failure = error

    def finish(self, comparison: MethodComparison) -> None:
        if self._failure:
            raise self._failure
        terminal, problem = self._terminal, self._problem
        if self._has_begun:
            terminal.line()
            terminal.paragraph(LEGEND, style="dim")
            if problem.discrete:
                terminal.line()
                terminal.paragraph(SAME_SEARCH)
        else:
            print_title(terminal, problem)
        if len(comparison.optima) > 1:
            _print_optima(terminal, problem, comparison)
        _print_failures(terminal, comparison)
        print_by_reason(terminal, "Left out", comparison.left_out)
        print_warnings(terminal, problem.warnings)

    def _print_cells(self, cells: list[Cell], style: str = "") -> None:
        """Print cells in fixed columns. One that is too wide takes its room from the gaps."""
        line, edge = Text(), 0
        for (title, width), cell in zip(WIDTHS.items(), cells, strict=True):
            if title == "objective" and self._problem.kind == "equations":
                continue
            begin = edge if title in FLUSH_LEFT else edge + width - len(cell)
            line.append(" " * max(begin - len(line), bool(line))).append(cell)
            edge += width + GAP
        self._terminal.line(line, style)


def print_comparison(problem: Problem, comparison: MethodComparison) -> None:
    table = ComparisonTable(problem)
    for name, run in comparison.runs.items():
        table.add_row(name, run)
    table.finish(comparison)


def _row(name: str, run: Result, convergence: Convergence | None) -> list[Cell]:
    error = max(run.checks.stationarity, run.checks.feasibility)
    return [
        name,
        Text(SHORT_STATUS.get(run.status, run.status), status_style(run.status)),
        fitted(run.objective, 10, 8),
        str(run.iterations),
        str(run.evaluations.objective),
        f"{error:.0e}" if error > 0 else residual(error),
        duration(run.seconds.solve),
        _rate(convergence),
    ]


def _rate(convergence: Convergence | None) -> str:
    if convergence is None:
        return "-"
    if convergence.kind != "linear":
        return convergence.kind
    return f"{convergence.factor:.{2 if convergence.factor < 0.99 else 4}g}"


def _print_optima(terminal: Terminal, problem: Problem, comparison: MethodComparison) -> None:
    """Print each optimum with the variables that differ, as far as there is room."""
    terminal.heading(f"The methods end at {len(comparison.optima)} different optima")
    runs = [comparison.runs[names[0]] for names in comparison.optima]
    points = [point_of(run) for run in runs]
    entries = telling_entries(points, problem.start)
    objectives = ["objective", *(number(run.objective) for run in runs)]
    columns = [] if problem.kind == "equations" else [objectives]
    shown: dict[int, list[str]] = {}
    for entry in entries:
        column = [label(problem.variables, entry), *(number(x[entry], 6) for x in points)]
        used = sum(max(map(cell_len, each)) + GAP for each in (*columns, *shown.values(), column))
        if shown and used > terminal.width - ROOM_FOR_METHODS:
            break
        shown[entry] = column
    columns += [shown[entry] for entry in sorted(shown)]
    columns.append(["found by", *(listed(names, most=len(names)) for names in comparison.optima)])
    terminal.table(list(zip(*columns, strict=True)), ">" * (len(columns) - 1) + "<", header=True)
    if hidden := len(entries) - len(shown):
        others = counted(hidden, "more variable")
        terminal.paragraph(f"They differ in {others}: see --json.", style="dim")


def _print_failures(terminal: Terminal, comparison: MethodComparison) -> None:
    runs = comparison.runs.items()
    messages = {name: run.message for name, run in runs if run.status != Status.OPTIMAL}
    print_by_reason(terminal, "Not optimal", messages | comparison.failed)
