"""Units that are not written after a number: a variable's `unit`, and that in a column's header."""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import replace

from qnopt.errors import Notice, ProblemError, listed
from qnopt.language import syntax
from qnopt.language.quantities import parse_unit
from qnopt.language.syntax import Formula, Number, Quantity, free_names, walk, with_parts
from qnopt.language.text import PlainText
from qnopt.language.units import CURRENCY_SIGNS, Unit
from qnopt.problem.document import Declaration, Document, VariableDeclaration

_IN_BRACKETS = re.compile(r".+?(?:\((.+)\)|\[(.+)\])")
_AS_TYPED = str.maketrans({"²": "^2", "³": "^3", "·": "*", **CURRENCY_SIGNS})


def with_header_units(document: Document) -> Document | None:
    """Give each column of numbers the unit in its header. Return None if no header has one."""
    units = {each.name: unit for each in document.data if (unit := _unit_in_header(each))}
    if not units:
        return None
    data = tuple(replace(each, unit=units.get(each.name, each.unit)) for each in document.data)
    taken = listed([f"{name} in {unit.symbol}" for name, unit in units.items()])
    notice = Notice("header_unit", f"the headers give the units: {taken}", tuple(units))
    return replace(document, data=data, warnings=(*document.warnings, notice))


def _unit_in_header(column: Declaration) -> Unit | None:
    found = _IN_BRACKETS.fullmatch(column.header)
    if found and not column.unit and isinstance(column.formula, syntax.Numbers):
        with suppress(ProblemError):
            unit = parse_unit(PlainText((found[1] or found[2]).translate(_AS_TYPED), "a header"))
            # Cells such as 5% are fractions already.
            return None if unit.symbol == "%" else unit
    return None


def with_variables_in_their_units(document: Document) -> Document:
    """Make quantities of the bare starts, bounds and values of each variable with a `unit`."""
    if not any(each.unit for each in document.variables):
        return document
    measured = _names_of_quantities(with_header_units(document) or document)
    return replace(document, variables=tuple(_in_its_unit(v, measured) for v in document.variables))


def _names_of_quantities(document: Document) -> set[str]:
    entries = (*document.parameters, *document.data, *document.definitions)
    measured = {each.name for each in entries if each.unit}
    while more := {e.name for e in entries if not _is_bare(e.formula, measured)} - measured:
        measured |= more
    return measured


def _is_bare(formula: Formula, measured: set[str]) -> bool:
    has_quantity = any(isinstance(part, Quantity) for part in walk(formula))
    return not has_quantity and not any(use.name in measured for use in free_names(formula))


def _in_its_unit(variable: VariableDeclaration, measured: set[str]) -> VariableDeclaration:
    if not (unit := variable.unit):
        return variable

    def quantity(formula: Formula) -> Formula:
        span = formula.span
        match formula:
            case syntax.ArrayLiteral() | syntax.Labelled():
                return with_parts(formula, quantity)
            case syntax.Call(function="if", arguments=(condition, *branches)):
                return replace(formula, arguments=(condition, *map(quantity, branches)))
            case _ if not _is_bare(formula, measured):
                return formula
            case Number():
                return Quantity(span, unit.to_si(formula.value), formula.value, unit, ())
            case _ if unit.offset:  # no product makes a temperature
                return formula
        one = Quantity(span, unit.factor, 1.0, unit, ())
        return syntax.WithFactor(span, (formula, one), ("*",))

    fields = (variable.start, variable.lower, variable.upper, variable.values)
    start, lower, upper, values = (field and quantity(field) for field in fields)
    return replace(variable, start=start, lower=lower, upper=upper, values=values)
