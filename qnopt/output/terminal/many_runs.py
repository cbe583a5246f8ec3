"""The tables of a multistart, a sweep and a comparison over several files."""

from __future__ import annotations

from collections import Counter

from rich.text import Text

from qnopt.errors import listed
from qnopt.output.files.as_csv import MOST_COLUMNS, steady_blocks
from qnopt.output.terminal.console import Cell, Terminal, status_style
from qnopt.output.terminal.iterations import print_title
from qnopt.output.terminal.notices import print_by_reason, print_warnings
from qnopt.output.terminal.side_columns import widen
from qnopt.output.terminal.wording import counted, fitted, number, with_unit
from qnopt.problem.problem import Problem
from qnopt.runs.result import Optimum, Result
from qnopt.runs.studies.benchmark import Benchmark
from qnopt.runs.studies.sweep import Sweep
from qnopt.status import Status

MOST_OPTIMA = 10
FACTORS = (1, 2, 10)  # at which the performance profile is read off
LEGEND = (
    "The performance profile: the share of all problems that a method solves within 1, 2 and 10 "
    "times the least time, or the fewest evaluations, of any method."
)


def print_optima(terminal: Terminal, problem: Problem, result: Result) -> None:
    optima, attempts = result.optima or [], result.attempts or []
    found = counted(len(optima), "distinct optimum", "distinct optima")
    terminal.heading(f"{found if optima else 'No optimum'} from {counted(len(attempts), 'start')}")
    if optima:
        _print_best_optima(terminal, problem, optima[:MOST_OPTIMA])
    if len(optima) > MOST_OPTIMA:
        terminal.line(f"... and {len(optima) - MOST_OPTIMA:,} more", "dim")
    others = Counter(attempt.status for attempt in attempts if attempt.status != Status.OPTIMAL)
    if others:
        terminal.paragraph(
            listed(f"{count:,} {status}" for status, count in others.items()), "Not optimal: "
        )


def _print_best_optima(terminal: Terminal, problem: Problem, optima: list[Optimum]) -> None:
    rows: list[list[Cell]] = [["objective", "found"]]
    rows += [[number(optimum.objective), f"{optimum.count:,}"] for optimum in optima]
    shown = widen(rows, problem.variables, [each.variables for each in optima], terminal.width)
    terminal.table(rows, ">" * len(rows[0]), header=True)
    if hidden := [block.name for block in problem.variables if block.name not in shown]:
        terminal.paragraph(f"No room for {listed(hidden)}: see --json.", style="dim")


def _print_sweep_table(terminal: Terminal, problem: Problem, sweep: Sweep) -> None:
    last_title = "proved" if problem.has_choices else "iter"
    swept, objective = (
        with_unit(sweep.name, sweep.unit),
        with_unit("objective", problem.objective_unit),
    )
    rows: list[list[Cell]] = [[swept, "status", objective, last_title]]
    for value, run in zip(sweep.values, sweep.runs, strict=True):
        status = Text(run.status, status_style(run.status))
        objective = fitted(run.objective, 12, 8)
        last = ("yes" if run.search.proved else "no") if run.search else str(run.iterations)
        rows.append([fitted(value, 10, 6), status, objective, last])
    points = [run.variables | run.report for run in sweep.runs]
    blocks = steady_blocks(problem, sweep, MOST_COLUMNS)
    shown = {sweep.name, *widen(rows, blocks, points, terminal.width)}
    terminal.line()
    terminal.table(rows, "><" + ">" * (len(rows[0]) - 2), header=True)
    if hidden := [b.name for b in (*problem.variables, *problem.report) if b.name not in shown]:
        terminal.line()
        terminal.paragraph(f"No room for {listed(hidden)}: see --csv or --json.", style="dim")


def print_sweep(problem: Problem, sweep: Sweep) -> None:
    terminal = Terminal()
    print_title(terminal, problem)
    if sweep.runs:
        _print_sweep_table(terminal, problem, sweep)
    if sweep.unbegun:
        terminal.line()
        terminal.paragraph(f"Stopped by Ctrl-C, with {counted(sweep.unbegun, 'value')} left.")
    failures = [
        (v, run.message)
        for v, run in zip(sweep.values, sweep.runs, strict=True)
        if run.status != Status.OPTIMAL
    ]
    print_by_reason(terminal, "Not optimal", {number(value, 6): why for value, why in failures})
    print_by_reason(terminal, "Refused", {number(value, 6): why for value, why in sweep.refused})
    warnings = dict.fromkeys(each for run in sweep.runs for each in run.warnings)
    # Holding the swept variable is what was asked for.
    print_warnings(terminal, (w for w in warnings if (w.code, w.names) != ("fixed", (sweep.name,))))


def print_benchmark(benchmark: Benchmark) -> None:
    terminal, count = Terminal(), len(benchmark.comparisons)
    terminal.line(f"{counted(count, 'problem')}", "bold")
    terminal.line()
    titles = [
        f"{cost} {factor}x" if factor == 1 else f"{factor}x"
        for cost in ("time", "evals")
        for factor in FACTORS
    ]
    rows: list[list[Cell]] = [["method", "takes", "solves", *titles]]
    profiles = [benchmark.ratios("seconds"), benchmark.ratios("evaluations")]
    for method in benchmark.methods:
        within = [
            sum(ratio <= factor for ratio in each[method])
            for each in profiles
            for factor in FACTORS
        ]
        shares = [f"{number_within / max(count, 1):.0%}" for number_within in within]
        rows.append([method, str(benchmark.taken(method)), str(benchmark.solved(method)), *shares])
    terminal.table(rows, "<" + ">" * 8, header=True)
    terminal.line()
    terminal.paragraph(LEGEND, style="dim")
    misses = []
    for file, comparison in benchmark.comparisons.items():
        ends = {name: run.status for name, run in comparison.runs.items()} | comparison.failed
        if missed := [f"{name} ({end})" for name, end in ends.items() if end != Status.OPTIMAL]:
            misses.append((file, ", ".join(missed)))
        elif not ends:
            misses.append((file, "none of the methods takes it"))
    print_by_reason(terminal, "Not optimal", dict(misses))
    print_by_reason(terminal, "Refused", benchmark.refused)
