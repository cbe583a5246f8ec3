"""Writes units out as factors.

A variable, a parameter or a column keeps its numbers in its declared unit, and stands for
factor*name + offset in formulas, which are all in SI. So results, flags and new rows need no
conversion of their own.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from qnopt.errors import Notice, ProblemError
from qnopt.graph.recursion import room_to_recurse
from qnopt.language import syntax
from qnopt.language.distributions import distribution_of
from qnopt.language.syntax import (
    Formula,
    Loop,
    Name,
    Number,
    Quantity,
    WithFactor,
    WithOffset,
    free_names,
    walk,
    with_parts,
)
from qnopt.language.units import Unit, tidy
from qnopt.problem.document import (
    Assignment,
    Declaration,
    Document,
    Expectation,
    ObjectiveDeclaration,
    Overrides,
    Units,
    VariableDeclaration,
    is_shown_as_it_is,
)
from qnopt.problem.formulas import parts_of, with_formulas
from qnopt.problem.names import target_of
from qnopt.problem.rows_of_fit import for_each_curve
from qnopt.problem.units.checking import own_names, units_of
from qnopt.problem.units.dimensions import dimension_of
from qnopt.problem.units.function_rules import LIKE_THE_OBSERVED
from qnopt.problem.units.implied import with_header_units
from qnopt.problem.units.inference import Inference
from qnopt.problem.units.temperatures import check_alike, level_of_unit

SI = Unit("")
FIELDS = ("start", "lower", "upper", "values")


@room_to_recurse()
def with_units(document: Document, written: tuple[VariableDeclaration, ...]) -> Document:
    """`written` are the variables before a distribution gave them starts and bounds."""
    has_unit = any(each.unit for each in (*document.data, *document.report)) or any(
        each.unit for each in written
    )
    if not (has_unit or any(isinstance(part, Quantity) for part in parts_of(document))):
        return document
    if not (headed := with_header_units(document)):
        return _converted(document, written)
    try:
        return _converted(headed, written)
    except ProblemError:
        with suppress(ProblemError):  # the formulas may take the columns as plain numbers
            return _converted(document, written)
        raise


def _converted(document: Document, written: tuple[VariableDeclaration, ...]) -> Document:
    units = units_of(replace(document, variables=written))
    given = Values(replace(document, units=units))
    bare = replace(document, starts=(), expect=None)
    bare = with_formulas(bare, given.in_si, given.loop_in_si)
    objective = document.objective
    return replace(
        bare,
        parameters=tuple(_constant(each, units) for each in bare.parameters),
        data=tuple(_constant(each, units) for each in bare.data),
        variables=tuple(_variable(each, units) for each in bare.variables),
        objective=objective and bare.objective and _objective(objective, bare.objective, units),
        report=tuple(
            old if is_shown_as_it_is(old) else new
            for old, new in zip(document.report, bare.report, strict=True)
        ),
        starts=tuple(tuple(map(given.assignment, start)) for start in document.starts),
        expect=document.expect and _expectation(document.expect, given),
        warnings=(*document.warnings, *_bare_numbers(written, units)),
        units=units,
    )


@room_to_recurse()
def in_declared_units(document: Document, overrides: Overrides) -> Overrides:
    """Convert the values of --set, --start and --fix. To do so twice changes nothing."""
    given = Values(document)
    for setting in overrides.set:
        if (name := target_of(setting)) in given.units.exponents:
            cause = f"{name} cannot be changed, since as an exponent it decides a dimension"
            hint = f"raise a pure number to it, as in (x/(1 m))^{name}"
            raise ProblemError(cause, setting.target.span.place, hint)
    lists = (overrides.set, overrides.start, overrides.fix)
    set_, start, fix = (tuple(map(given.assignment, each)) for each in lists)
    return replace(overrides, set=set_, start=start, fix=fix)


class Values:
    """Converts formulas by the units of a document's names."""

    def __init__(self, document: Document) -> None:
        self._document = document
        pure = {} if document.units else dict.fromkeys(own_names(document), SI)
        self.units = document.units or Units(pure)

    def in_si(self, formula: Formula, loop: Loop | None = None) -> Formula:
        return self._scaled(formula, set(free_names(formula, loop)))

    def loop_in_si(self, loop: Loop) -> Loop:
        free = set(free_names(Number(loop.span, 0), loop))
        return with_parts(loop, lambda part: self._scaled(part, free))

    def _scaled(self, formula: Formula, free: set[Name]) -> Formula:
        def entry(part: Formula) -> Formula:
            if not isinstance(part, syntax.Subscript):
                return part
            indices = tuple(self._scaled(each, free) for each in part.indices)
            return replace(part, array=entry(part.array), indices=indices)

        # The factor goes outside the brackets, since a recurrence reads itself entry by entry.
        name = _array_of(formula)
        if isinstance(name, Name) and name in free:
            return _to_si(entry(formula), self.units.names.get(name.name, SI))
        return with_parts(formula, lambda part: self._scaled(part, free))

    def assignment(self, assignment: Assignment) -> Assignment:
        name = target_of(assignment)
        return replace(assignment, value=self.given(assignment.value, name, self.units.names))

    def given(self, value: Formula, name: str, units: Mapping[str, Unit | None]) -> Formula:
        """Return a value in the unit of a name. A bare number is in that unit already."""
        if isinstance(value, syntax.ArrayLiteral | syntax.Labelled):
            return with_parts(value, lambda item: self.given(item, name, units))
        known = self.units.names
        is_bare = not any(isinstance(part, Quantity) for part in walk(value)) and not any(
            known.get(use.name, SI) != SI for use in free_names(value)
        )
        if is_bare or any(isinstance(part, WithFactor | WithOffset) for part in walk(value)):
            return value
        if unit := units.get(name):
            infer = Inference(own_names(self._document), {})
            infer.names = {each: dimension_of(unit) for each, unit in known.items()}
            infer.require(value, infer.of_value(value, {}), dimension_of(unit), f"'{name}'")
            check_alike(level_of_unit(unit), value, {})
        return _from_si(self.in_si(value), unit or SI)


def _array_of(formula: Formula) -> Formula:
    while isinstance(formula, syntax.Subscript):
        formula = formula.array
    return formula


def _to_si(formula: Formula, unit: Unit) -> Formula:
    span = formula.span
    if unit.factor != 1:
        formula = WithFactor(span, (formula, Number(span, unit.factor)), ("*",))
    return (
        WithOffset(span, (formula, Number(span, unit.offset)), (1, 1)) if unit.offset else formula
    )


def _from_si(formula: Formula, unit: Unit) -> Formula:
    span = formula.span
    if unit.is_si:
        return formula
    match formula:
        case Quantity() if formula.unit == unit:
            return Number(span, formula.magnitude)
        case Number():
            return Number(span, tidy((formula.value - unit.offset) / unit.factor))
        case syntax.ArrayLiteral() | syntax.Labelled():
            return with_parts(formula, lambda item: _from_si(item, unit))
        case syntax.Generator():
            return replace(formula, body=_from_si(formula.body, unit))
        case WithFactor(factors=(inner, Number(value=unit.factor))) if not unit.offset:
            return inner
    if unit.offset:
        formula = WithOffset(span, (formula, Number(span, unit.offset)), (1, -1))
    if unit.factor != 1:
        formula = WithFactor(span, (formula, Number(span, unit.factor)), ("/",))
    return formula


def _as_numbers(formula: Formula) -> Formula:
    """Make a list of quantities what a list of numbers is, which can be a column of a fit."""
    items = formula.parts()
    numbers = [each.value for each in items if isinstance(each, Number)]
    if isinstance(formula, syntax.ArrayLiteral) and len(numbers) == len(items):
        return syntax.Numbers(formula.span, np.array(numbers))
    return formula


def _constant(entry: Declaration, units: Units) -> Declaration:
    if entry.unit:  # a column, whose numbers are in its unit
        return entry
    formula = _from_si(entry.formula, units.names.get(entry.name, SI))
    return replace(entry, formula=_as_numbers(formula))


def _variable(entry: VariableDeclaration, units: Units) -> VariableDeclaration:
    unit = units.names.get(entry.name, SI)
    start, lower, upper, values = (
        (field := getattr(entry, role)) and _from_si(field, unit) for role in FIELDS
    )
    return replace(entry, start=start, lower=lower, upper=upper, values=values)


def _bare_numbers(variables: tuple[VariableDeclaration, ...], units: Units) -> Iterator[Notice]:
    """Warn of `upper: 90` beside a start in degrees, and of `lower: 0` beside one in degC."""
    for entry in variables:
        unit = units.names.get(entry.name, SI)
        for role in FIELDS:
            number = getattr(entry, role)
            if type(number) is Number and unit.to_si(number.value) != number.value:
                meant = (number.value - unit.offset) / unit.factor
                text = (
                    f"'{role}: {number.span.excerpt}' of {entry.name} has no unit, "
                    f"so it is in SI: {meant:g} {unit.symbol}"
                )
                yield Notice("bare_number", text, (entry.name,))


def _expectation(expect: Expectation, given: Values) -> Expectation:
    units = {**given.units.names, **given.units.report, "objective": given.units.objective}
    values = (replace(e, formula=given.given(e.formula, e.name, units)) for e in expect.values)
    objective = expect.objective and given.given(expect.objective, "objective", units)
    return replace(expect, objective=objective, values=tuple(values))


def unit_of_column(formula: Formula, units: Units) -> Unit | None:
    name = _array_of(formula)
    return units.names.get(name.name) if isinstance(name, Name) else None


def _objective(
    written: ObjectiveDeclaration, in_si: ObjectiveDeclaration, units: Units
) -> ObjectiveDeclaration:
    """Fit a column in its own unit, for its fitted values and plots. Weights keep the sum in SI."""

    def deviation(formula: Formula, unit: Unit) -> Formula:
        return _from_si(formula, unit._replace(offset=0.0))

    sigma_x = tuple(
        (column, deviation(sigma, unit_of_column(column, units) or SI))
        for (column, _), (_, sigma) in zip(written.sigma_x, in_si.sigma_x, strict=True)
    )
    result = replace(in_si, by=written.by, sigma_x=sigma_x)
    own = [unit_of_column(observed, units) or SI for observed, _ in written.sides]
    if all(unit.is_si for unit in own):
        return result
    formulas: list[Formula] = []
    for (column, _), (observed, model), unit in zip(written.sides, in_si.sides, own, strict=True):
        observed = observed if unit.is_si else _without_factor(observed)
        formulas += [observed, _model(model, unit, column)]
    result = replace(result, formulas=tuple(formulas))
    if written.has_distributions:
        return result
    noise = in_si.sigma or in_si.weights or Number(written.formulas[0].span, 1.0)
    noises = for_each_curve(noise, len(own))
    if len(noises) != len(own):  # which the fit will refuse
        return result
    items = [
        deviation(each, unit) if in_si.sigma else _to_si(each, Unit("", factor=unit.factor**2))
        for each, unit in zip(noises, own, strict=True)
    ]
    noise = items[0] if len(items) == 1 else syntax.ArrayLiteral(noise.span, tuple(items))
    if in_si.sigma:
        return replace(result, sigma=noise)
    if all(unit.factor == 1 for unit in own):
        return result
    return replace(result, weights=noise, has_own_weights=in_si.weights is not None)


def _without_factor(formula: Formula) -> Formula:
    while isinstance(formula, WithFactor | WithOffset):
        formula = formula.parts()[0]
    return formula


def _model(model: Formula, unit: Unit, column: Formula) -> Formula:
    if not (distribution := distribution_of(model)):
        return _from_si(model, unit)
    alike = LIKE_THE_OBSERVED.get(distribution.name, ())
    if not (alike or unit.is_si) or (unit.offset and len(alike) == 1):
        cause = f"{distribution.name} cannot describe a column in {unit.symbol}"
        hint = f"for its values in SI, write 1*{column.span.excerpt}"
        raise ProblemError(cause, column.span.place, hint)
    units = dict.fromkeys(alike, unit._replace(offset=0.0)) | {distribution.location: unit}
    pairs = zip(distribution.arguments, model.parts(), strict=True)
    assert isinstance(model, syntax.Call)
    return replace(model, arguments=tuple(_from_si(a, units.get(name, SI)) for name, a in pairs))
