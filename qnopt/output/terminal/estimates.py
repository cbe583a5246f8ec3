"""The summary of a fit: estimates and errors to matching digits, statistics and correlations."""

from __future__ import annotations

import math
from functools import partial

import numpy as np
from rich.text import Text

from qnopt.arrays import Array, Mask
from qnopt.graph.blocks import Block, flatten, label
from qnopt.output.terminal.console import Cell, Terminal
from qnopt.output.terminal.entries import Field
from qnopt.output.terminal.wording import number
from qnopt.problem.problem import Problem
from qnopt.runs.result import Result
from qnopt.status import Status

STRONG = 0.95
MOST_CORRELATIONS = 5
TITLES = {
    "sum_of_squares": "sum of squares",
    "degrees_of_freedom": "degrees of freedom",
    "reduced_chi_squared": "reduced chi-squared",
    "r_squared": "R-squared",
    "aic": "AIC",
    "bic": "BIC",
}


def to_match(value: float, error: float) -> str:
    """Down to the third digit of the error."""
    if not (math.isfinite(value) and 0 < error < math.inf):
        return number(value)
    last = math.floor(math.log10(error)) - 2
    lead = math.floor(math.log10(max(abs(value), error)))
    last = max(last, lead - 11)
    if -5 < lead < 9 and -12 <= last <= 0:
        return f"{round(value, -last) + 0.0:.{-last}f}"
    return f"{value / 10.0**lead:.{lead - last}f}e{lead:+03d}"


def has_errors(result: Result) -> bool:
    is_partial = any(each.code == "undetermined_group" for each in result.warnings)
    return result.status == Status.OPTIMAL or is_partial


def estimate_fields(
    blocks: tuple[Block, ...], values: Array, result: Result, is_whole: Mask | bool = False
) -> list[Field]:
    """The columns for variables or report entries. Each writes an entry given its position."""
    if result.standard_errors is None or not has_errors(result):
        return [Field("value", values)]
    errors, positions = flatten(blocks, result.standard_errors), np.arange(len(values))
    # What the whole values settle is not known exactly, as an interval of no width would say.
    is_held = is_whole | ((errors == 0) & (result.search is not None))

    def column(title: str, numbers: Array, missing: str) -> Field:
        def write(k: float) -> str:
            if is_held[int(k)] and numbers is not values:
                return "held"
            shown = numbers[int(k)]
            return missing if np.isnan(shown) else to_match(shown, errors[int(k)])

        return Field(title, numbers, write, keys=positions)

    fields = [column("estimate", values, "undefined"), column("std. error", errors, "none")]
    if result.intervals and result.level and blocks:
        ends = np.concatenate([np.reshape(result.intervals[b.name], (-1, 2)) for b in blocks])
        share = f"{100 * result.level:g}%"
        fields += [
            column(f"{share} low", ends[:, 0], "open"),
            column(f"{share} high", ends[:, 1], "open"),
        ]
    return fields


def statistics_rows(result: Result) -> list[list[Cell]]:
    known = result.statistics or {}
    rows: list[list[Cell]] = [
        [title, number(known[key], 7)]
        for key, title in TITLES.items()
        if math.isfinite(known.get(key, math.nan))
    ]
    if test := known.get("lack_of_fit"):
        rows.append(["lack of fit, p", number(test["p"], 3)])
    return rows


def print_correlations(terminal: Terminal, problem: Problem, result: Result) -> None:
    if result.covariance is None:
        return
    with np.errstate(all="ignore"):
        errors = np.sqrt(np.diag(result.covariance))
        correlations = np.triu(np.nan_to_num(result.covariance / errors / errors[:, None]), 1)
    strong = np.argwhere(np.abs(correlations) >= STRONG)
    strong = strong[np.argsort(-np.abs(correlations[*strong.T]))]
    name = partial(label, problem.variables)
    pairs = [
        f"{name(i)} and {name(j)} ({correlations[i, j]:+.4f})"
        for i, j in strong[:MOST_CORRELATIONS]
    ]
    if len(strong) > len(pairs):
        pairs.append(f"and {len(strong) - len(pairs):,} more pairs")
    if pairs:
        terminal.line()
        terminal.paragraph(", ".join(pairs), Text("strongly correlated: ", "bold"))
