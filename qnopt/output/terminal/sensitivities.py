"""The derivatives of the optimum: a column for each parameter."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from math import isnan

import numpy as np
from rich.cells import cell_len

from qnopt.graph.blocks import Block, flatten
from qnopt.output.terminal.console import GAP, Terminal
from qnopt.output.terminal.entries import WHOLE_UP_TO, Field, print_entries
from qnopt.output.terminal.wording import counted, number, objective_name, titled
from qnopt.problem.problem import Problem
from qnopt.runs.result import Sensitivity

MOST_PARAMETERS = 20
DIGITS, NUMBER_WIDTH = 6, len("-1.23456e-07")
TITLE = "sensitivity"


def print_sensitivities(
    terminal: Terminal, problem: Problem, sensitivities: dict[str, Sensitivity]
) -> None:
    count = len(problem.start)
    blocks = [
        *([Block(objective_name(problem), 0, (), ())] if problem.kind != "equations" else []),
        *(replace(block, offset=1 + block.offset, unit="") for block in problem.variables),
        *(replace(block, offset=1 + count + block.offset, unit="") for block in problem.report),
    ]
    fields = []
    for name, rates in sensitivities.items():
        parts = flatten(problem.variables, rates.variables), flatten(problem.report, rates.report)
        values = np.concatenate([[rates.objective], *parts])
        if not np.isnan(values).all():  # else a warning says all there is to say
            fields.append(Field(f"d/d {titled(problem, name)}", values, _rate))
    shown = fields[:MOST_PARAMETERS]
    labels = [block.label(k) for block in blocks if block.size for k in _samples(block)]
    for columns in _side_by_side(shown, terminal.width - max(map(cell_len, [TITLE, *labels]))):
        print_entries(terminal, TITLE, blocks, columns)
    if more := len(fields) - len(shown):
        terminal.paragraph(f"... and {counted(more, 'more parameter')}, in the JSON", style="dim")


def _samples(block: Block) -> list[int]:
    """The entries whose labels set the width of the first column."""
    return [*range(min(block.size, WHOLE_UP_TO)), block.size - 1]


def _side_by_side(fields: list[Field], room: int) -> Iterator[list[Field]]:
    """As many columns at a time as there is room for."""
    columns: list[Field] = []
    used = 0
    for field in fields:
        width = GAP + max(cell_len(field.title), NUMBER_WIDTH)
        if columns and used + width > room:
            yield columns
            columns, used = [], 0
        columns.append(field)
        used += width
    if columns:
        yield columns


def _rate(value: float) -> str:
    return "none" if isnan(value) else number(value, DIGITS)
