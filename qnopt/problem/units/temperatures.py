"""Tells a temperature from a difference of two, since 5 degC is 278.15 K and not a rise of 5 K."""

from __future__ import annotations

from collections.abc import Mapping

from qnopt.errors import ProblemError
from qnopt.language import syntax
from qnopt.language.syntax import Formula, Quantity
from qnopt.language.units import Unit

# How often a value holds the zero of its scale. For a value in kelvins that is not known: None.
DIFFERENCE, TEMPERATURE = 0, 1
Level = int | None

_KEEPING = ("min", "max", "mean", "abs")


def level_of_unit(unit: Unit) -> Level:
    return TEMPERATURE if unit.offset else DIFFERENCE if unit.is_difference else None


def level_of(formula: Formula, names: Mapping[str, Level]) -> Level:
    match formula:
        case Quantity():
            return level_of_unit(formula.unit)
        case syntax.Name():
            return names.get(formula.name)
        case syntax.Subscript() | syntax.At() | syntax.Generator() | syntax.Pieces():
            return level_of(formula.parts()[0], names)
        case syntax.ArrayLiteral() | syntax.Labelled():
            return level_of(formula.items[0], names)
        case syntax.Call() if formula.function in _KEEPING:
            return level_of(formula.arguments[0], names)
        case syntax.Sum():
            levels = [level_of(term, names) for term in formula.terms]
            if formula.signs == (1, -1) and levels[1] == TEMPERATURE:
                return DIFFERENCE
            if None not in levels:
                return sum(s * (k or 0) for s, k in zip(formula.signs, levels, strict=True))
    return None


def check_sum(formula: syntax.Sum, names: Mapping[str, Level]) -> None:
    """Refuse T + 5 degC. A sum of two names may be on its way to their mean."""
    written = [each for each in formula.terms if isinstance(each, Quantity) and each.unit.offset]
    if written and (level_of(formula, names) or 0) > TEMPERATURE:
        raise mistaken(written[-1], "is a temperature, and is added to another")


def check_alike(wanted: Level, formula: Formula, names: Mapping[str, Level]) -> None:
    levels = wanted, level_of(formula, names)
    if levels == (DIFFERENCE, TEMPERATURE):
        raise mistaken(formula, "is a temperature, where a difference of two is needed")
    if levels == (TEMPERATURE, DIFFERENCE):
        raise mistaken(formula, "is a difference of temperatures, where a temperature is needed")


def mistaken(formula: Formula, fault: str) -> ProblemError:
    hint = "give a difference in K, delta_degC or delta_degF"
    return ProblemError(f"'{formula.span.excerpt}' {fault}", formula.span.place, hint)
