"""The constraints of a summary: what binds and its price, or what is violated and by how much."""

from __future__ import annotations

import numpy as np

from qnopt.arrays import Array
from qnopt.graph.blocks import flatten
from qnopt.graph.nodes import evaluate
from qnopt.output.terminal.console import Terminal
from qnopt.output.terminal.entries import Field, RowMarks, print_entries
from qnopt.output.terminal.wording import number, price, residual
from qnopt.problem.problem import Problem
from qnopt.problem.switches import ALWAYS
from qnopt.runs.result import Result
from qnopt.status import Status

PLAINLY_VIOLATED = 1e-4  # of the verdict's measure of feasibility, which is free of units
ROUNDING_LEVEL = 1e-6  # of a smaller value only the order of magnitude is shown


def print_constraints(terminal: Terminal, problem: Problem, result: Result) -> None:
    if not problem.constraints.blocks:
        return
    # Away from the feasible set, 'active' and a multiplier would only mislead.
    if result.status == Status.INFEASIBLE or not result.checks.feasibility <= PLAINLY_VIOLATED:
        _print_violations(terminal, problem, result)
    else:
        _print_prices(terminal, problem, result)


def violations(problem: Problem, x: Array) -> Array:
    """Return by how much each constraint, as the user wrote it, misses. It is 0 where it is met."""
    constraints, rows = problem.constraints, problem.constraints.rows
    values = evaluate([rows.body, constraints.values], problem.by_name(x))
    misses, bodies = np.zeros(constraints.values.size), values[rows.body]
    with np.errstate(invalid="ignore"):
        np.maximum.at(
            misses, constraints.entry_of_row, np.maximum(rows.lower - bodies, bodies - rows.upper)
        )
    if constraints.switches:  # the value of logic is its miss
        entries = constraints.entry_of_row[constraints.switches.of_row != ALWAYS]
        misses[entries] = np.maximum(values[constraints.values][entries], 0.0)
    return misses


def _print_violations(terminal: Terminal, problem: Problem, result: Result) -> None:
    misses = violations(problem, flatten(problem.variables, result.variables))
    fields = [_value_field(problem, result), Field("violated by", misses, _miss)]
    marks = RowMarks("violated", np.where(np.isnan(misses), np.inf, misses))
    print_entries(terminal, "constraint", problem.constraints.blocks, fields, marks)


def _print_prices(terminal: Terminal, problem: Problem, result: Result) -> None:
    blocks = problem.constraints.blocks
    active, prices = flatten(blocks, result.active), flatten(blocks, result.multipliers)
    fields = [_value_field(problem, result)]
    if problem.kind != "equations" or not active.all():
        fields.append(Field("active", active, lambda flag: "yes" if flag else "no"))
    # With every variable held, a price of 0 would say that a limit costs nothing.
    is_all_whole = problem.discrete and problem.discrete.mask.all()
    if problem.kind != "equations" and not (is_all_whole or np.isnan(prices).all()):
        fields.append(Field("multiplier", prices, price))
    marks = RowMarks("active", np.where(active, 1 + np.abs(np.nan_to_num(prices)), 0))
    print_entries(terminal, "constraint", blocks, fields, marks)


def _value_field(problem: Problem, result: Result) -> Field:
    values = flatten(problem.constraints.blocks, result.constraints)
    return Field("value", values, _amount, write_end=_amount)


def _amount(value: float) -> str:
    return residual(value) if abs(value) < ROUNDING_LEVEL else number(value, 6)


def _miss(value: float) -> str:
    return _amount(value) if value else ""
