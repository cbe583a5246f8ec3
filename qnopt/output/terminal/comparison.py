"""The table of `qnopt compare`."""

from __future__ import annotations

from rich.text import Text

from qnopt.errors import listed
from qnopt.output.terminal.console import Cell, Terminal, status_style
from qnopt.output.terminal.iterations import print_title
from qnopt.output.terminal.notices import print_by_reason, print_warnings
from qnopt.output.terminal.wording import duration, fitted, number, residual
from qnopt.problem.problem import Problem
from qnopt.runs.result import Result
from qnopt.runs.studies.compare import MethodComparison
from qnopt.runs.studies.convergence import Convergence
from qnopt.status import Status

TITLES = ["method", "status", "objective", "iter", "evals", "error", "time", "rate"]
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


def print_comparison(problem: Problem, comparison: MethodComparison) -> None:
    terminal = Terminal()
    print_title(terminal, problem)
    if comparison.runs:
        _print_table(terminal, problem, comparison)
    _print_optima(terminal, comparison)
    _print_failures(terminal, comparison)
    print_by_reason(terminal, "Left out", comparison.left_out)
    print_warnings(terminal, problem.warnings)


def _print_table(terminal: Terminal, problem: Problem, comparison: MethodComparison) -> None:
    terminal.line()
    rows = [_row(name, run, comparison.convergence[name]) for name, run in comparison.runs.items()]
    rows.insert(0, list(TITLES))
    if problem.kind == "equations":
        for row in rows:
            del row[TITLES.index("objective")]
    terminal.table(rows, "<<" + ">" * (len(rows[0]) - 2), header=True)
    terminal.line()
    terminal.paragraph(LEGEND, style="dim")
    if problem.discrete:
        terminal.line()
        terminal.paragraph(SAME_SEARCH)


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


def _print_optima(terminal: Terminal, comparison: MethodComparison) -> None:
    if len(comparison.optima) > 1:
        terminal.heading(f"The methods end at {len(comparison.optima)} different optima")
        rows = [
            [number(comparison.runs[names[0]].objective), listed(names, most=len(names))]
            for names in comparison.optima
        ]
        terminal.table([["objective", "found by"], *rows], "><")


def _print_failures(terminal: Terminal, comparison: MethodComparison) -> None:
    runs = comparison.runs.items()
    messages = {name: run.message for name, run in runs if run.status != Status.OPTIMAL}
    print_by_reason(terminal, "Not optimal", messages | comparison.failed)
