"""The tables of a multistart, a sweep and a comparison over several files."""

from __future__ import annotations

from collections import Counter

import numpy as np
from rich.text import Text

from qnopt.errors import listed
from qnopt.output.as_csv import entries, steady_blocks
from qnopt.output.iterations import print_title
from qnopt.output.notices import print_by_reason, print_warnings
from qnopt.output.terminal import GAP, Cell, Terminal, status_style
from qnopt.output.wording import counted, fitted, number
from qnopt.problem.problem import Problem
from qnopt.runs.result import Result
from qnopt.runs.survey import Survey
from qnopt.runs.sweep import Sweep

MOST_OPTIMA = 10
WIDTH = 10  # of a variable's column
FACTORS = (1, 2, 10)  # at which the performance profile is read off
LEGEND = (
    "The performance profile: the share of all problems that a method solves within 1, 2 and 10 "
    "times the least time, or the fewest evaluations, of any method."
)


def print_optima(terminal: Terminal, problem: Problem, result: Result) -> None:
    optima, attempts = result.optima or [], result.attempts or []
    found = counted(len(optima), "distinct optimum", "distinct optima")
    terminal.heading(f"{found} from {counted(len(attempts), 'start')}")
    fits = len(problem.start) * (WIDTH + GAP) <= terminal.width - 24
    blocks = problem.variables if fits else ()
    rows: list[list[Cell]] = [
        ["objective", "found", *(b.label(k) for b in blocks for k in range(b.size))]
    ]
    for optimum in optima[:MOST_OPTIMA]:
        values = [value for block in blocks for value in np.ravel(optimum.variables[block.name])]
        rows.append(
            [
                number(optimum.objective),
                f"{optimum.count:,}",
                *(fitted(v, WIDTH, 6) for v in values),
            ]
        )
    if optima:
        terminal.table(rows, ">" * len(rows[0]), header=True)
    if len(optima) > MOST_OPTIMA:
        terminal.line(f"... and {len(optima) - MOST_OPTIMA:,} more", "dim")
    others = Counter(attempt.status for attempt in attempts if attempt.status != "optimal")
    if others:
        terminal.paragraph(
            listed(f"{count:,} {status}" for status, count in others.items()), "Not optimal: "
        )


def print_sweep(problem: Problem, sweep: Sweep) -> None:
    terminal = Terminal()
    print_title(terminal, problem)
    taken = (
        max(len(sweep.name), WIDTH) + max((len(run.status) for run in sweep.runs), default=0) + 22
    )
    blocks = steady_blocks(problem, sweep, (terminal.width - taken) // (WIDTH + GAP))
    rows: list[list[Cell]] = [
        [
            sweep.name,
            "status",
            "objective",
            "iter",
            *(b.label(k) for b in blocks for k in range(b.size)),
        ]
    ]
    for value, run in zip(sweep.values, sweep.runs, strict=True):
        own: list[Cell] = [fitted(value, WIDTH, 6), Text(run.status, status_style(run.status))]
        own += [fitted(run.objective, 12, 8), str(run.iterations)]
        rows.append([*own, *(fitted(entry, WIDTH, 6) for entry in entries(blocks, run))])
    terminal.line()
    terminal.table(rows, "><" + ">" * (len(rows[0]) - 2), header=True)
    shown = {sweep.name, *(block.name for block in blocks)}
    if hidden := [b.name for b in (*problem.variables, *problem.report) if b.name not in shown]:
        terminal.line()
        terminal.paragraph(f"No room for {listed(hidden)}: see --csv or --json.", style="dim")
    failures = [
        (v, run.message)
        for v, run in zip(sweep.values, sweep.runs, strict=True)
        if run.status != "optimal"
    ]
    print_by_reason(terminal, "Not optimal", {number(value, 6): why for value, why in failures})
    print_by_reason(terminal, "Refused", {number(value, 6): why for value, why in sweep.refused})
    print_warnings(terminal, dict.fromkeys(each for run in sweep.runs for each in run.warnings))


def print_survey(survey: Survey) -> None:
    terminal, count = Terminal(), len(survey.comparisons)
    terminal.line(f"{counted(count, 'problem')}", "bold")
    terminal.line()
    titles = [
        f"{cost} {factor}x" if factor == 1 else f"{factor}x"
        for cost in ("time", "evals")
        for factor in FACTORS
    ]
    rows: list[list[Cell]] = [["method", "takes", "solves", *titles]]
    profiles = [survey.ratios("seconds"), survey.ratios("evaluations")]
    for method in survey.methods:
        within = [
            sum(ratio <= factor for ratio in each[method])
            for each in profiles
            for factor in FACTORS
        ]
        shares = [f"{number_within / max(count, 1):.0%}" for number_within in within]
        rows.append([method, str(survey.taken(method)), str(survey.solved(method)), *shares])
    terminal.table(rows, "<" + ">" * 8, header=True)
    terminal.line()
    terminal.paragraph(LEGEND, style="dim")
    misses = []
    for file, comparison in survey.comparisons.items():
        ends = {name: run.status for name, run in comparison.runs.items()} | comparison.failed
        if missed := [f"{name} ({end})" for name, end in ends.items() if end != "optimal"]:
            misses.append((file, ", ".join(missed)))
        elif not ends:
            misses.append((file, "none of the methods takes it"))
    print_by_reason(terminal, "Not optimal", dict(misses))
    print_by_reason(terminal, "Refused", survey.refused)
