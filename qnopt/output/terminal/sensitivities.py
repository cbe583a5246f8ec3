"""The derivatives of the optimum: a column for each parameter."""

from __future__ import annotations

from dataclasses import replace
from math import isnan

import numpy as np

from qnopt.output.terminal.console import Terminal
from qnopt.output.terminal.entries import Field, flatten, print_entries
from qnopt.output.terminal.wording import counted, number, objective_name
from qnopt.problem.blocks import Block
from qnopt.problem.problem import Problem
from qnopt.runs.result import Sensitivity

COLUMNS, MOST_TABLES = 4, 5  # so many columns fit in 80 characters
DIGITS = 6


def print_sensitivities(
    terminal: Terminal, problem: Problem, sensitivities: dict[str, Sensitivity]
) -> None:
    count = len(problem.start)
    blocks = [
        *([Block(objective_name(problem), 0, (), ())] if problem.kind != "equations" else []),
        *(replace(block, offset=1 + block.offset) for block in problem.variables),
        *(replace(block, offset=1 + count + block.offset) for block in problem.report),
    ]
    fields = []
    for name, rates in sensitivities.items():
        parts = flatten(problem.variables, rates.variables), flatten(problem.report, rates.report)
        values = np.concatenate([[rates.objective], *parts])
        if not np.isnan(values).all():  # else a warning says all there is to say
            fields.append(Field(f"d/d {name}", values, _rate))
    shown = fields[: COLUMNS * MOST_TABLES]
    for first in range(0, len(shown), COLUMNS):
        print_entries(terminal, "sensitivity", blocks, shown[first : first + COLUMNS])
    if more := len(fields) - len(shown):
        terminal.paragraph(f"... and {counted(more, 'more parameter')}, in the JSON", style="dim")


def _rate(value: float) -> str:
    return "none" if isnan(value) else number(value, DIGITS)
