"""`qnopt show`: the problem as understood, and its values at the start."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from rich.text import Text

from qnopt.arrays import Array
from qnopt.budget import Budget, OutOfTime
from qnopt.graph.tensors import Tensor
from qnopt.language.labels import Labels
from qnopt.language.syntax import ArrayLiteral, Formula, Generator, Labelled, Numbers
from qnopt.model.model import Model
from qnopt.output.show.derivatives import Derivatives
from qnopt.output.show.statements import LONGEST_FORMULA, MOST_STATEMENTS, Statement, sections
from qnopt.output.terminal.console import Terminal
from qnopt.output.terminal.constraints import violations
from qnopt.output.terminal.entries import Field, RowMarks, print_entries
from qnopt.output.terminal.iterations import print_title
from qnopt.output.terminal.notices import print_warnings
from qnopt.output.terminal.wording import number, objective_title
from qnopt.problem.problem import Problem

MOST_PARTIALS = 16
SECONDS_FOR_THE_START = 10.0
MOST_NUMBERS = 5  # of a parameter or a column of data


def print_problem(problem: Problem) -> None:
    terminal = Terminal()
    print_title(terminal, problem)
    if description := problem.document.description.strip():
        terminal.paragraph(description)
    _print_constants(terminal, problem)
    if functions := problem.document.functions[:MOST_STATEMENTS]:
        terminal.heading("functions")
        for name, parameters, body in functions:
            signature = f"{name.name}({', '.join(parameters)})"
            _print_statement(terminal, Statement(signature, (body,)))
    for section in sections(problem):
        terminal.heading(section.title)
        for statement in section.statements:
            _print_statement(terminal, statement)
        if section.left_out:
            terminal.line(f"  ... and {section.left_out:,} more", "dim")
    if problem.units:
        terminal.paragraph("The numbers in derivatives are in SI units.", style="dim")
    _print_start(terminal, problem)
    print_warnings(terminal, problem.warnings)


def _print_constants(terminal: Terminal, problem: Problem) -> None:
    document = problem.document
    tensors = problem.reading.names.scope.names
    by_title = {"sets": document.sets, "parameters": document.parameters, "data": document.data}
    for title, declared in by_title.items():
        if declared:
            terminal.heading(title)
            names = [each.name for each in declared[:MOST_STATEMENTS]]
            values = (
                f"{_values(tensors[name])} {document.unit_of(name)}".rstrip() for name in names
            )
            terminal.table([[f"  {n}", v] for n, v in zip(names, values, strict=True)], "<<")
        if len(declared) > MOST_STATEMENTS:
            terminal.line(f"  ... and {len(declared) - MOST_STATEMENTS:,} more", "dim")


def _values(tensor: Tensor) -> str:
    parts = tensor.node.operands if tensor.is_complex else [tensor.node]
    array, *imaginary = (each.compute([]).reshape(tensor.shape) for each in parts)
    write: Callable[[Any], str] = tensor.words.labels.name_of if tensor.words else number
    if imaginary:
        array, write = array + 1j * imaginary[0], _complex_number
    first = [write(value) for value in array.flat[:MOST_NUMBERS]]
    if array.ndim == 1 and isinstance(labels := tensor.axes[0], Labels):
        first = [f"{labels.name(k)}: {value}" for k, value in enumerate(first)]
    text = ", ".join(first + ["..."] * (array.size > MOST_NUMBERS))
    return f"{' x '.join(f'{n:,}' for n in array.shape)} values: {text}" if array.ndim else text


def _complex_number(z: complex) -> str:
    return f"{number(z.real)} {'-' if z.imag < 0 else '+'} {number(abs(z.imag))}j"


def _print_statement(terminal: Terminal, statement: Statement) -> None:
    text = _shortened(" ~ ".join(map(_as_written, statement.formulas)))
    name = statement.name + (f"[{_as_written(statement.loop)}]" if statement.loop else "")
    if statement.unit:
        name += f" in {statement.unit}"
    if statement.time:
        name = f"d{name}/d{statement.time}"
    elif statement.target:
        name = _as_written(statement.target)
    terminal.paragraph(f"{name}: {text}" if name else text, "  ")
    for lead, line in _derivative_lines(statement.derivatives):
        terminal.paragraph(line, Text(f"    {lead}", "cyan"), "" if lead else "dim")


def _derivative_lines(derivatives: Derivatives) -> Iterator[tuple[str, str]]:
    partials = derivatives.partials
    if derivatives.entry and partials:
        yield "", f"of entry [{', '.join(derivatives.entry)}]:"
    for partial in partials[:MOST_PARTIALS]:
        by = " ".join(f"d{name}" for name in partial.by)
        lead = f"{'d2' if len(partial.by) == 2 else 'd'}/{by} {'+=' if partial.adds else '='} "
        condition = f"  if {partial.condition}" if partial.condition else ""
        yield lead, _shortened(partial.value) + condition
    if len(partials) > MOST_PARTIALS:
        yield "", f"... and {len(partials) - MOST_PARTIALS:,} more"
    if derivatives.omission:
        yield "", derivatives.omission


def _as_written(formula: Formula) -> str:
    """A YAML list has no text of its own, so it is put together from its items."""
    if isinstance(formula, Numbers):
        return _nested(formula.values)
    if isinstance(formula, Labelled):
        items = (f"{formula.labels.name(k)}: {_as_written(v)}" for k, v in enumerate(formula.items))
        return f"{{{', '.join(items)}}}"
    if isinstance(formula, ArrayLiteral) and not any(
        isinstance(item, Generator) for item in formula.items
    ):
        return f"[{', '.join(map(_as_written, formula.items))}]"
    text, start, end = formula.span
    return " ".join(text.string[start:end].split())


def _nested(array: Array) -> str:
    if np.ndim(array) == 0:
        return number(float(array))
    items = [*map(_nested, array[:MOST_NUMBERS]), *["..."] * (len(array) > MOST_NUMBERS)]
    return f"[{', '.join(items)}]"


def _shortened(text: str) -> str:
    if len(text) <= LONGEST_FORMULA:
        return text
    return f"{text[: LONGEST_FORMULA // 2]} ... ({len(text):,} characters in all)"


def _print_start(terminal: Terminal, problem: Problem) -> None:
    fields = [Field("start", problem.start)]
    for title, bounds in (("lower", problem.lower), ("upper", problem.upper)):
        if np.isfinite(bounds).any():
            fields.append(Field(title, bounds))
    if problem.discrete:
        kinds = 1.0 * problem.discrete.mask
        for stretch, _ in problem.discrete.lists:
            kinds[stretch] = 2
        fields.append(Field("values", kinds, lambda kind: ("", "whole", "listed")[int(kind)]))
    if problem.logarithmic:
        flags = [1.0 * (each.name in problem.logarithmic) for each in problem.variables]
        scales = np.repeat(flags, [each.size for each in problem.variables])
        fields.append(Field("scale", scales, lambda is_log: "log" * int(is_log)))
    model = Model(problem)
    try:
        with Budget.of(SECONDS_FOR_THE_START).in_force():
            misses, point = violations(problem, problem.start), model.at(model.start)
            if problem.kind != "equations":
                value = number(problem.sign * point.objective, 10)
                fields.append(_gradient_field(problem, point.gradient))
                terminal.line()
                name = Text(f"{objective_title(problem)} at the start", "bold")
                terminal.table([[name, value]], "<>")
    except OutOfTime:
        print_entries(terminal, "variable", problem.variables, fields)
        text = f"The values at the start are left out: they take over {SECONDS_FOR_THE_START:g} s."
        terminal.paragraph(text, style="dim")
        return
    print_entries(terminal, "variable", problem.variables, fields)
    violation, marks = Field("violation at the start", misses), RowMarks("violated", misses)
    print_entries(terminal, "constraint", problem.constraints.blocks, [violation], marks)


def _gradient_field(problem: Problem, of_free_variables: Array) -> Field:
    gradient = np.full(problem.start.size, None)
    gradient[problem.lower < problem.upper] = problem.sign * of_free_variables
    return Field("gradient", gradient, lambda slope: "fixed" if slope is None else number(slope))
