"""The summary of a run: the verdict first, then the point, then what it cost."""

from __future__ import annotations

import numpy as np
from rich.text import Text

from qnopt.output.entries import WHOLE_UP_TO, Field, flatten, print_entries
from qnopt.output.estimates import estimate_fields, print_correlations, statistics_rows
from qnopt.output.notices import print_warnings
from qnopt.output.terminal import Cell, Terminal, status_style
from qnopt.output.wording import counted, duration, number, objective_name, residual
from qnopt.problem.problem import Problem
from qnopt.runs.result import Result

HEADLINES = {
    "optimal": "Optimal",
    "saddle": "Not optimal (saddle)",
    "asymptotic": "No finite optimum",
    "stalled": "Not optimal (stalled)",
    "iteration_limit": "Not optimal (iteration limit)",
    "time_limit": "Not optimal (time limit)",
}
BOUND_STATES = ("", "lower", "upper", "fixed")  # indexed by on_lower + 2*on_upper
PLAINLY_VIOLATED = 1e-4  # of the verdict's measure of feasibility, which is free of units


def print_summary(problem: Problem, result: Result) -> None:
    terminal = Terminal()
    _print_verdict(terminal, problem, result)
    _print_variables(terminal, problem, result)
    report = estimate_fields(problem.report, flatten(problem.report, result.report), result)
    print_entries(terminal, "report", problem.report, report)
    print_correlations(terminal, problem, result)
    _print_constraints(terminal, problem, result)
    if result.optima is None:
        _print_attempts(terminal, result)
    else:
        from qnopt.output.many_runs import print_optima

        print_optima(terminal, problem, result)
    print_warnings(terminal, result.warnings)
    _print_effort(terminal, problem, result)


def _print_verdict(terminal: Terminal, problem: Problem, result: Result) -> None:
    headline = HEADLINES.get(result.status, result.status.replace("_", " ").capitalize())
    style = f"bold {status_style(result.status)}"
    terminal.paragraph(Text.assemble((f"{headline}: ", style), result.message))
    if result.diagnosis and result.diagnosis.text not in result.message:
        terminal.paragraph(result.diagnosis.text.removeprefix(result.message).lstrip(".;: "))
    if problem.kind != "equations":
        terminal.line()
        name = Text(objective_name(problem), "bold")
        terminal.table([[name, number(result.objective, 10)], *statistics_rows(result)], "<>")


def _print_variables(terminal: Terminal, problem: Problem, result: Result) -> None:
    x = flatten(problem.variables, result.variables)
    states = (x <= problem.lower) + 2 * (x >= problem.upper)
    fields = estimate_fields(problem.variables, x, result)
    if states.any():
        multipliers = flatten(problem.variables, result.bound_multipliers)
        fields.append(Field("on bound", states, lambda state: BOUND_STATES[int(state)]))
        if not (result.intervals or np.isnan(multipliers).all()):  # intervals leave no room
            prices = np.where(states, multipliers, np.nan)
            fields.append(Field("multiplier", prices, _blank_if_undefined))
    print_entries(terminal, "variable", problem.variables, fields)
    for block in problem.variables:
        if block.size > WHOLE_UP_TO and (count := np.count_nonzero(states[block.stretch])):
            terminal.paragraph(f"{block.name} has {count:,} on a bound", style="dim")


def _print_constraints(terminal: Terminal, problem: Problem, result: Result) -> None:
    blocks = problem.constraints.blocks
    fields = [Field("value", flatten(blocks, result.constraints), _constraint_value)]
    # Away from the feasible set, 'active' and a multiplier would only mislead.
    if not result.checks.feasibility <= PLAINLY_VIOLATED:
        print_entries(terminal, "constraint", blocks, fields)
        return
    active = flatten(blocks, result.active)
    fields.append(Field("active", active, lambda flag: "yes" if flag else "no"))
    if problem.kind != "equations":
        fields.append(Field("multiplier", flatten(blocks, result.multipliers), _blank_if_undefined))
    print_entries(terminal, "constraint", blocks, fields)
    for block in blocks:
        if block.size > WHOLE_UP_TO and not active[block.stretch].all():
            count = np.count_nonzero(active[block.stretch])
            terminal.paragraph(f"{block.name} has {count:,} active", style="dim")


def _print_attempts(terminal: Terminal, result: Result) -> None:
    if not result.attempts:
        return
    rows: list[list[Cell]] = [["attempt", "status", "objective", "iterations"]]
    for attempt in result.attempts:
        status = Text(attempt.status, status_style(attempt.status))
        rows.append([attempt.method, status, number(attempt.objective), f"{attempt.iterations:,}"])
    terminal.line()
    terminal.table(rows, "<<>>", header=True)


def _print_effort(terminal: Terminal, problem: Problem, result: Result) -> None:
    checks, counts, seconds = result.checks, result.evaluations, result.seconds
    measures = [f"stationarity {residual(checks.stationarity)}"]
    if problem.constraints.blocks:
        measures.append(f"feasibility {residual(checks.feasibility)}")
    if checks.complementarity > max(checks.stationarity, checks.feasibility):
        measures.append(f"complementarity {residual(checks.complementarity)}")
    measures.append(f"curvature {checks.curvature}")
    evaluations = (
        f"{counts.objective:,} objective, {counts.gradient:,} gradient, {counts.hessian:,} Hessian"
    )
    rows = {
        "method": f"{result.method}, {counted(result.iterations, 'iteration')}",
        "checks": ", ".join(measures),
        "evaluations": evaluations,
        "time": f"{duration(seconds.compile)} to compile, {duration(seconds.solve)} to solve",
    }
    terminal.line()
    terminal.table([[Text(key, "dim"), text] for key, text in rows.items()], "<<")


def _constraint_value(value: float) -> str:
    return residual(value) if abs(value) < 1e-6 else number(value, 6)


def _blank_if_undefined(value: float) -> str:
    return "" if np.isnan(value) else number(value, 7)
