"""Goes through the sections of a document, and finds the unit of all that has a name."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import suppress

from qnopt.errors import ProblemError
from qnopt.language import syntax
from qnopt.language.distributions import distribution_of
from qnopt.language.syntax import Formula, Name, Quantity, free_names, walk
from qnopt.language.units import Unit
from qnopt.problem.document import (
    OF_TIME,
    Declaration,
    Document,
    ObjectiveDeclaration,
    OdeDeclaration,
    Units,
    VariableDeclaration,
    is_shown_as_it_is,
)
from qnopt.problem.formulas import formulas_in
from qnopt.problem.rows_of_fit import for_each_curve
from qnopt.problem.units.dimensions import (
    PURE,
    Dimension,
    dimension_of,
    is_known,
    raised,
    si_unit,
    times,
)
from qnopt.problem.units.function_rules import LIKE_THE_OBSERVED
from qnopt.problem.units.inference import Inference
from qnopt.problem.units.temperatures import DIFFERENCE, check_alike, level_of, level_of_unit

Entry = Declaration | VariableDeclaration


def units_of(document: Document) -> Units:
    """Raise ProblemError at the first place where dimensions do not match."""
    constants = {each.name: each.formula for each in document.parameters if not each.loop}
    units = _Checker(document, constants).units()
    if units.exponents:  # they may be set to other values, if the formulas hold for any
        with suppress(ProblemError):
            return _Checker(document, {}).units()
    return units


def own_names(document: Document) -> set[str]:
    names = {each.name for each in _entries(document)} | set(document.unused_columns)
    return names | {name.removesuffix(OF_TIME) for name in _of_time(document)}


def _of_time(document: Document) -> list[str]:
    return document.odes.own_names if document.odes else []


def _entries(document: Document) -> Iterator[Entry]:
    yield from (*document.sets, *document.parameters, *document.data)
    yield from document.variables
    yield from document.definitions
    yield from (*document.odes.rates, *document.odes.formulas) if document.odes else ()
    yield from (each for each in document.report if not is_shown_as_it_is(each))


def _in_order_of_use(entries: Mapping[str, Entry]) -> Iterator[Entry]:
    """Yield each after those that it uses, where there is no circle, to place a refusal well."""
    seen: set[str] = set()
    pending = [(name, False) for name in reversed([*entries])]
    while pending:
        name, is_ready = pending.pop()
        if is_ready:
            yield entries[name]
        elif name in entries and name not in seen:
            seen.add(name)
            uses = (use for pair in formulas_in(entries[name]) for use in free_names(*pair))
            pending += [(name, True), *((use.name, False) for use in uses)]


def _fields(variable: VariableDeclaration) -> list[Formula]:
    return [*filter(None, (variable.start, variable.lower, variable.upper, variable.values))]


class _Checker:
    def __init__(self, document: Document, constants: Mapping[str, Formula]) -> None:
        self.document = document
        self.infer = Inference(own_names(document), constants)
        self.declared: dict[str, Unit] = {}

    def units(self) -> Units:
        document, infer = self.document, self.infer
        for function in document.functions:  # once written in, its arguments have no names
            for part in walk(function.body):
                if isinstance(part, Quantity):
                    infer.of(part, dict.fromkeys(function.parameters, PURE))
        self._declare()
        if document.odes:
            self._odes(document.odes)
        objective = self._objective(document.objective) if document.objective else PURE
        goals = document.objective.formulas if document.objective else ()
        several = document.objective and len(document.objective.senses) > 1
        of_goals = {str(k): infer.of(each, {}) for k, each in enumerate(goals) if several}
        constraints = {}
        for each in document.constraints:
            bound = infer.inside(each.loop, {})
            if isinstance(each.relation, syntax.Comparison):
                constraints[each.name] = infer.compared(each.relation, bound)
            else:
                infer.of(each.relation, bound)
        named = {each.name: self._reported(each) for each in document.report if each.unit}
        infer.settle()
        names = self._in_si(infer.names)
        report = {each.name: names[each.name] for each in document.report if each.name in names}
        return Units(
            names=names | self.declared,
            report=report | named,
            constraints=self._in_si(constraints),
            objective=self._in_si({"": objective}).get(""),
            goals=tuple(map(self._in_si(of_goals).get, of_goals)),
            exponents=frozenset(infer.exponents),
        )

    def _in_si(self, dimensions: Mapping[str, Dimension]) -> dict[str, Unit]:
        reduced = {name: self.infer.equations.reduced(d) for name, d in dimensions.items()}
        return {name: si_unit(each) for name, each in reduced.items() if is_known(each)}

    def _declare(self) -> None:
        document, infer = self.document, self.infer
        entries = {each.name: each for each in _entries(document)}
        infer.names = {name: infer.equations.unknown() for name in entries}
        if odes := document.odes:
            infer.names[odes.name] = infer.time
            for rate in odes.rates:
                del entries[rate.name]
        constants = {each.name for each in (*document.parameters, *document.data)}
        for entry in _in_order_of_use(entries):
            bound, name = infer.inside(entry.loop, {}), entry.name
            if isinstance(entry, VariableDeclaration):
                self._variable(entry)
                continue
            infer.levels[name] = level_of(entry.formula, infer.levels)
            if name not in constants:
                found = infer.of(entry.formula, bound)
            elif entry.unit:
                if isinstance(entry.formula, syntax.Words):
                    raise entry.formula.refusal or ProblemError("text has no unit", entry.place)
                found = self._keep(name, entry.unit)
            else:
                found = infer.of_value(entry.formula, bound)
                if unit := self._written_unit(entry.formula):
                    self.declared[name] = unit
            infer.require(entry.formula, found, infer.names[name], f"{name}, as it is used,")

    def _keep(self, name: str, unit: Unit) -> Dimension:
        self.declared[name], self.infer.levels[name] = unit, level_of_unit(unit)
        return dimension_of(unit)

    def _written_unit(self, value: Formula) -> Unit | None:
        """Return the unit of a quantity, of a name that has one, or of the first in a list."""
        match value:
            case Quantity():
                return value.unit
            case Name():
                return self.declared.get(value.name)
            case syntax.Subscript() | syntax.Generator():
                return self._written_unit(value.parts()[0])
            case syntax.ArrayLiteral() | syntax.Labelled():
                return next(filter(None, map(self._written_unit, value.items)), None)
        return None

    def _variable(self, variable: VariableDeclaration) -> None:
        infer, name, fields = self.infer, variable.name, _fields(variable)
        bound = infer.inside(variable.loop, {})
        if unit := variable.unit or next(filter(None, map(self._written_unit, fields)), None):
            infer.equations.equate(infer.names[name], self._keep(name, unit))
        for field in fields:
            infer.require(field, infer.of_value(field, bound), infer.names[name], f"'{name}'")
            check_alike(infer.levels.get(name), field, infer.levels)
        is_count = variable.kind == "binary" or (variable.kind == "integer" and not unit)
        if is_count and not infer.equations.equate(infer.names[name], PURE):
            hint = "an integer takes the unit of a start such as 5 mm, and a binary has none"
            raise ProblemError(f"it is not clear what {name} counts", variable.place, hint)

    def _odes(self, odes: OdeDeclaration) -> None:
        infer = self.infer
        for each in odes.conditions:
            bound = infer.inside(each.loop, {})
            state = infer.of(each.state, bound)
            name = next(free_names(each.state)).name
            infer.levels.setdefault(name, level_of(each.value, infer.levels))
            what = f"'{each.state.span.excerpt}'"
            infer.require(each.value, infer.of_value(each.value, bound), state, what)
        for rate in odes.rates:
            found = infer.of(rate.formula, infer.inside(rate.loop, {}))
            wanted = times(infer.names[rate.name], infer.time, -1)
            what = f"the rate of {rate.name.removesuffix(OF_TIME)}"
            infer.require(rate.formula, found, wanted, what)
        for each in odes.conditions:
            found = infer.of(each.time, infer.inside(each.loop, {}))
            if not each.is_event:
                infer.require(each.time, found, infer.time, "a time of these 'odes'")

    def _reported(self, entry: Declaration) -> Unit:
        assert entry.unit
        infer, what = self.infer, f"'{entry.unit.symbol}'"
        found = infer.of(Name(entry.formula.span, entry.name), {})
        infer.require(entry.formula, found, dimension_of(entry.unit), what)
        check_alike(level_of_unit(entry.unit), entry.formula, infer.levels)
        return entry.unit

    def _objective(self, objective: ObjectiveDeclaration) -> Dimension:
        infer, first = self.infer, objective.formulas[0]
        if objective.censored:
            infer.of(objective.censored, {})
        for column, sigma in objective.sigma_x:
            self._deviation(sigma, infer.of(column, {}), f"'{column.span.excerpt}'")
        if objective.kind in ("minimize", "maximize"):
            return infer.of(first, {})
        if objective.kind == "loglikelihood":
            infer.require(first, infer.of(first, {}), PURE, "a log-likelihood")
            return PURE
        if objective.kind == "residuals":
            curves = [(first, infer.common(objective.formulas, {}))]
        else:
            curves = [(left, self._curve(left, right)) for left, right in objective.sides]
        if objective.has_distributions:
            return PURE
        residual = self._weighted(objective, curves)
        if scale := objective.loss_scale:
            self._deviation(scale, residual, "loss_scale")
        return raised(residual, 2)

    def _curve(self, observed: Formula, model: Formula) -> Dimension:
        infer, what = self.infer, f"'{observed.span.excerpt}'"
        if not (distribution := distribution_of(model)):
            return infer.compared(syntax.Comparison(model.span, (observed, model), ("==",)), {})
        dimension, alike = infer.of(observed, {}), LIKE_THE_OBSERVED.get(distribution.name, ())
        if not alike:
            infer.require(observed, dimension, PURE, f"what {distribution.name} describes")
        for name, argument in zip(distribution.arguments, model.parts(), strict=True):
            if name not in alike:
                infer.require(argument, infer.of(argument, {}), PURE, f"the argument {name}")
            elif name == distribution.location:
                infer.require(argument, infer.of(argument, {}), dimension, what)
            else:
                self._deviation(argument, dimension, what)
        return dimension

    def _deviation(self, formula: Formula, dimension: Dimension, what: str) -> None:
        self.infer.require(formula, self.infer.of_value(formula, {}), dimension, what)
        check_alike(DIFFERENCE, formula, self.infer.levels)

    def _weighted(
        self, objective: ObjectiveDeclaration, curves: list[tuple[Formula, Dimension]]
    ) -> Dimension:
        """Return the one dimension that all residuals must have, once they are weighted."""
        infer, noise = self.infer, objective.sigma or objective.weights
        noises = for_each_curve(noise, len(curves)) if noise else []
        common = PURE if objective.sigma else infer.equations.unknown()
        for k, (observed, dimension) in enumerate(curves):
            if k < len(noises) and objective.sigma:
                self._deviation(noises[k], dimension, f"'{observed.span.excerpt}'")
                continue
            if k < len(noises):
                dimension = times(dimension, infer.of_value(noises[k], {}), 0.5)
            try:
                infer.require(observed, dimension, common, f"'{curves[0][0].span.excerpt}'")
            except ProblemError as error:
                hint = "their squares cannot be added: list a 'sigma' for each, with its unit"
                raise ProblemError(error.cause, error.place, hint) from None
        return common
