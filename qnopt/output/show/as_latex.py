"""`qnopt show --latex`: the formulas and their derivatives, to paste into a document."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from qnopt.arrays import Array
from qnopt.errors import ProblemError
from qnopt.language.parser import parse_formula
from qnopt.language.syntax import Formula, Loop
from qnopt.language.text import PlainText
from qnopt.output.show.derivatives import Partial
from qnopt.output.show.latex import latex, latex_name, latex_number, latex_unit
from qnopt.output.show.statements import LONGEST_FORMULA, Section, Statement, sections
from qnopt.output.terminal.console import Terminal
from qnopt.output.terminal.wording import sizes
from qnopt.problem.problem import Problem

MOST_LISTED = 12  # of a variable's values


def print_latex(problem: Problem) -> None:
    terminal = Terminal()
    terminal.line(f"% {' '.join(problem.name.split())}: {sizes(problem)}. Needs amsmath.")
    if description := " ".join(problem.document.description.split()):
        terminal.line(f"% {description}")
    rows = [row for section in sections(problem) for row in _section_rows(section)]
    terminal.line(r"\begin{align*}")
    terminal.line(" \\\\\n".join([*rows, *_bound_rows(problem)]))
    terminal.line(r"\end{align*}")


def _section_rows(section: Section) -> Iterator[str]:
    rows = [row for statement in section.statements for row in _statement_rows(statement)]
    if section.left_out:
        rows.append(rf"\text{{and {section.left_out} more}}")
    return _titled(section.title, rows or [""])


def _titled(title: str, rows: list[str]) -> Iterator[str]:
    lead = r"\text{" + title.replace("_", r"\_") + r"} \quad "
    return (f"{'' if position else lead}& {row}" for position, row in enumerate(rows))


def _statement_rows(statement: Statement) -> Iterator[str]:
    name = rf"{latex_name(statement.name)}\colon\ " if statement.name else ""
    if statement.time:
        state = latex_name(statement.name)
        ranges = statement.loop.ranges if statement.loop else ()
        if indices := [latex_name(each.index) for each in ranges if each.index]:
            state = f"{{{state}}}_{{{', '.join(indices)}}}"
        name = rf"\frac{{d {state}}}{{d {latex_name(statement.time)}}} = "
    elif statement.target:
        name = rf"{latex(statement.target)} \gets "
    loop = rf", \qquad {latex(statement.loop)}" if statement.loop else ""
    if statement.unit:
        loop += rf" \quad \text{{in}}\ {latex_unit(statement.unit)}"
    if statement.is_piece and statement.loop:
        name, loop = _piece_key(statement.name, statement.loop)
    yield name + r" \sim ".join(map(latex, statement.formulas)) + loop
    derivatives = statement.derivatives
    try:
        rows = [_partial_row(partial) for partial in derivatives.partials]
    except ProblemError:  # nested more deeply than the parser allows
        rows = [r"\quad \text{derivatives not shown: they are too long}"]
    if derivatives.entry and rows:
        yield rf"\quad \text{{of entry }} {', '.join(derivatives.entry)}\colon"
    yield from rows
    if derivatives.omission:
        yield rf"\quad \text{{{derivatives.omission}}}"


def _piece_key(name: str, key: Loop) -> tuple[str, str]:
    """What stands before a piece's formula, and after it."""
    indices = (latex_name(each.index) if each.index else latex(each) for each in key.ranges)
    loop = replace(key, ranges=tuple(each for each in key.ranges if each.index))
    after = rf", \qquad {latex(loop)}" if loop.parts() else ""
    return rf"{{{latex_name(name)}}}_{{{', '.join(indices)}}}\colon\ ", after


def _partial_row(partial: Partial) -> str:
    above = r"\partial^2" if len(partial.by) == 2 else r"\partial"
    below = r" \, ".join(rf"\partial {latex(_parsed(name))}" for name in partial.by)
    equals = r"\mathrel{+}=" if partial.adds else "="
    is_short = len(partial.value) <= LONGEST_FORMULA
    value = latex(_parsed(partial.value)) if is_short else r"\text{(too long to show)}"
    row = rf"\quad \frac{{{above}}}{{{below}}} {equals} {value}"
    if partial.condition:
        condition = _parsed(f"if({partial.condition}, 1, 0)").parts()[0]
        row += rf" \quad \text{{if }} {latex(condition)}"
    return row


def _parsed(text: str) -> Formula:
    """Derivatives come in the formula language, so one printer serves for everything."""
    return parse_formula(PlainText(text))


def _as_a_set(values: Array) -> str:
    items = [*map(latex_number, values)]
    if len(items) > MOST_LISTED:
        items[MOST_LISTED - 2 : -1] = [r"\dots"]
    return rf"\{{{', '.join(items)}\}}"


def _bound_rows(problem: Problem) -> Iterator[str]:
    rows = []
    for block in problem.variables:
        lower, upper = problem.lower[block.stretch], problem.upper[block.stretch]
        sides, unit = [], latex_unit(block.unit)
        if np.isfinite(lower).any():
            sides.append(latex_number(lower[0] if (lower == lower[0]).all() else lower) + unit)
        sides.append(latex_name(block.name))
        if np.isfinite(upper).any():
            sides.append(latex_number(upper[0] if (upper == upper[0]).all() else upper) + unit)
        if len(sides) > 1:
            rows.append(r" \le ".join(sides))
        if problem.discrete and problem.discrete.mask[block.stretch].any():
            lists = [values for part, values in problem.discrete.lists if part == block.stretch]
            allowed = _as_a_set(lists[0]) + unit if lists else r"\mathbf{Z}"
            rows.append(rf"{latex_name(block.name)} \in {allowed}")
    return _titled("bounds", rows)
