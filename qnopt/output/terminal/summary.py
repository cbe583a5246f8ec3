"""The summary of a run: the verdict first, then the point, then what it cost."""

from __future__ import annotations

import re

import numpy as np
from rich.text import Text

from qnopt.graph.blocks import flatten
from qnopt.output.terminal.console import Cell, Terminal, status_style
from qnopt.output.terminal.constraints import print_constraints
from qnopt.output.terminal.entries import Field, RowMarks, print_entries
from qnopt.output.terminal.estimates import estimate_fields, print_correlations, statistics_rows
from qnopt.output.terminal.kinks import print_kinks
from qnopt.output.terminal.notices import print_warnings
from qnopt.output.terminal.wording import (
    counted,
    duration,
    number,
    objective_title,
    price,
    residual,
)
from qnopt.problem.problem import Problem
from qnopt.runs.result import Result, SearchReport
from qnopt.status import Status

HEADLINES: dict[str, str] = {
    Status.OPTIMAL: "Optimal",
    Status.SADDLE: "Not optimal (saddle)",
    Status.ASYMPTOTIC: "No finite optimum",
    Status.STALLED: "Not optimal (stalled)",
    Status.ITERATION_LIMIT: "Not optimal (iteration limit)",
    Status.TIME_LIMIT: "Not optimal (time limit)",
}
ECHOES: dict[str, str] = {  # what a message says that its headline has said already
    Status.SADDLE: r"this is no optimum: ",
    Status.ASYMPTOTIC: r"^there is no finite optimum",
    Status.STALLED: r", and this point is not an optimum",
    Status.ITERATION_LIMIT: r"^the iterations ran out; ",
    Status.TIME_LIMIT: r"^the time is up; ",
}
LEAST_GAP_SHOWN = 5e-5  # an estimate that equals the objective would look like a proof
BOUND_STATES = ("", "lower", "upper", "fixed")  # indexed by on_lower + 2*on_upper


def print_summary(problem: Problem, result: Result) -> None:
    terminal = Terminal()
    _print_verdict(terminal, problem, result)
    _print_variables(terminal, problem, result)
    report = estimate_fields(problem.report, flatten(problem.report, result.report), result)
    print_entries(terminal, "report", problem.report, report)
    print_correlations(terminal, problem, result)
    print_constraints(terminal, problem, result)
    if result.predictions:
        from qnopt.output.terminal.predictions import print_predictions

        print_predictions(terminal, problem, result)
    print_kinks(terminal, result)
    if result.sensitivities:
        from qnopt.output.terminal.sensitivities import print_sensitivities

        print_sensitivities(terminal, problem, result.sensitivities)
    if result.optima is None or not result.attempts:
        _print_attempts(terminal, result)
    else:
        from qnopt.output.terminal.many_runs import print_optima

        print_optima(terminal, problem, result)
    print_warnings(terminal, result.warnings)
    _print_effort(terminal, problem, result)


def verdict_words(result: Result) -> tuple[str, str, str]:
    """Return the headline, the rest of its sentence, and what a diagnosis adds."""
    headline = HEADLINES.get(result.status, result.status.replace("_", " ").capitalize())
    message = re.sub(ECHOES.get(result.status, ""), "", result.message, count=1)
    joint = "" if message.startswith((" ", ":")) else ": "  # the rest of the headline's sentence
    diagnosis = ""
    if result.diagnosis and result.diagnosis.text not in result.message:
        diagnosis = result.diagnosis.text.removeprefix(result.message).lstrip(".;: ")
    return headline + joint, message, diagnosis


def _print_verdict(terminal: Terminal, problem: Problem, result: Result) -> None:
    headline, message, diagnosis = verdict_words(result)
    terminal.paragraph(Text.assemble((headline, f"bold {status_style(result.status)}"), message))
    if diagnosis:
        terminal.paragraph(diagnosis)
    if _has_gained_by_search(result):
        other = "the one given" if problem.document.has_starts else "the first guess"
        terminal.paragraph(f"A start found by search did better than {other}.")
    if problem.kind != "equations":
        terminal.line()
        name = Text(objective_title(problem), "bold")
        terminal.table([[name, number(result.objective, 10)], *statistics_rows(result)], "<>")


def _has_gained_by_search(result: Result) -> bool:
    """Tell whether a found start won by a margin that the table of attempts shows."""
    if result.found_start is None or not result.attempts:
        return result.found_start is not None
    own = result.attempts[0]
    return (own.status, number(own.objective)) != (result.status, number(result.objective))


def _iterations(result: Result) -> str:
    """Count all attempts after a search, whose start may leave the winner nothing to do."""
    if result.found_start is None or not result.attempts or result.optima is not None:
        return counted(result.iterations, "iteration")
    total = sum(attempt.iterations for attempt in result.attempts)
    return f"{counted(total, 'iteration')} in {len(result.attempts)} attempts"


def _print_variables(terminal: Terminal, problem: Problem, result: Result) -> None:
    x = flatten(problem.variables, result.variables)
    states = (x <= problem.lower) + 2 * (x >= problem.upper)
    is_whole = problem.discrete.mask if problem.discrete else np.zeros(len(x), bool)
    states[is_whole] = 0  # held by the search, not by a bound
    fields = estimate_fields(problem.variables, x, result, is_whole)
    if states.any():
        multipliers = flatten(problem.variables, result.bound_multipliers)
        fields.append(Field("on bound", states, lambda state: BOUND_STATES[int(state)]))
        if not (result.intervals or np.isnan(multipliers).all()):  # intervals leave no room
            prices = np.where(states, multipliers, np.nan)
            fields.append(Field("multiplier", prices, price))
    marks = RowMarks("on a bound", np.sign(states))
    print_entries(terminal, "variable", problem.variables, fields, marks, hides_zeros=True)


def _print_attempts(terminal: Terminal, result: Result) -> None:
    if not result.attempts:
        return
    rows: list[list[Cell]] = [["attempt", "status", "objective", "iterations"]]
    for attempt in result.attempts:
        status = Text(attempt.status, status_style(attempt.status))
        rows.append([attempt.method, status, number(attempt.objective), f"{attempt.iterations:,}"])
    terminal.line()
    terminal.table(rows, "<<>>", header=True)


def effort_rows(problem: Problem, result: Result) -> dict[str, str]:
    counts, seconds = result.evaluations, result.seconds
    evaluations = (
        f"{counts.objective:,} objective, {counts.gradient:,} gradient, {counts.hessian:,} Hessian"
    )
    rows = {
        "method": f"{result.method}, {_iterations(result)}",
        "checks": ", ".join(_checks(problem, result)),
        "evaluations": evaluations,
        **({"calls": f"{counts.calls:,} of your own functions"} if counts.calls else {}),
        "time": f"{duration(seconds.compile)} to compile, {duration(seconds.solve)} to solve",
    }
    return {"search": _search_line(result.search), **rows} if result.search else rows


def _print_effort(terminal: Terminal, problem: Problem, result: Result) -> None:
    rows = effort_rows(problem, result)
    terminal.line()
    terminal.table([[Text(key, "dim"), text] for key, text in rows.items()], "<<")


def _search_line(search: SearchReport) -> str:
    parts = [counted(search.nodes, "node")]
    if search.gap < np.inf and search.rigorous:
        parts += [f"bound {number(search.bound)}", f"gap {search.gap:.2%}"]
    elif LEAST_GAP_SHOWN < search.gap < np.inf:
        parts.append(f"estimated bound {number(search.bound)}")
    proof = "proved" + f" by {search.engine}" * bool(search.engine)
    return ", ".join([*parts, proof if search.proved else "not proved"])


def _checks(problem: Problem, result: Result) -> list[str]:
    """Only those that were made: an infeasible point has no stationarity, for one."""
    checks, measures = result.checks, []
    has_objective = problem.kind != "equations"
    if has_objective and np.isfinite(checks.stationarity):
        measures.append(f"stationarity {residual(checks.stationarity)}")
    if problem.constraints.blocks:
        measures.append(f"feasibility {residual(checks.feasibility)}")
    if np.inf > checks.complementarity > max(checks.stationarity, checks.feasibility):
        measures.append(f"complementarity {residual(checks.complementarity)}")
    if has_objective and checks.curvature != "unchecked":
        measures.append(f"curvature {checks.curvature}")
    return measures or ["none"]
