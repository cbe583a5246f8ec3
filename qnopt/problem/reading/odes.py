"""Reads the section `odes`, and finds the places where its states are read."""

from __future__ import annotations

from dataclasses import replace

from qnopt.errors import ProblemError, did_you_mean
from qnopt.language.ode_keys import ConditionKey, RateKey, parse_ode_key
from qnopt.language.syntax import (
    At,
    Call,
    Formula,
    Name,
    Span,
    Subscript,
    free_names,
    walk,
    with_parts,
)
from qnopt.problem.document import (
    OF_TIME,
    ConditionDeclaration,
    Declaration,
    Document,
    OdeDeclaration,
)
from qnopt.problem.formulas import formulas_in, with_formulas
from qnopt.problem.reading.declarations import read_declaration, refuse_repeated_names
from qnopt.problem.reading.keys import entries_of
from qnopt.problem.reading.nodes import Pair
from qnopt.problem.reading.table_columns import headers_like
from qnopt.problem.reading.values import filled, labelled_or_formula


def read_odes(section: Pair) -> OdeDeclaration | None:
    rates, formulas, conditions, times = [], [], [], []
    for entry in entries_of(section.value, "'odes'", "{dy/dt: -k*y, y(0): 1}"):
        key = parse_ode_key(entry.key.text)
        if isinstance(key, RateKey):
            value = labelled_or_formula(filled(entry))
            rates.append(Declaration(key.name.name, key.name.span.place, key.loop, value))
            times.append(key.time)
        elif isinstance(key, ConditionKey):
            value = labelled_or_formula(filled(entry))
            conditions.append(
                ConditionDeclaration(entry.key.place, key.loop, key.state, key.time, value)
            )
        else:
            formulas.append(read_declaration(entry))
    if not (rates or formulas or conditions):
        return None
    if not rates:
        raise ProblemError("'odes' has no rate", section.key.place, "write one as dy/dt: -k*y")
    if other := next((each for each in times if each.name != times[0].name), None):
        cause = f"the time is {times[0].name} in the first rate, but {other.name} here"
        raise ProblemError(cause, other.span.place)
    named = [(each.name, each.place) for each in (*rates, *formulas)]
    refuse_repeated_names([(times[0].name, times[0].span.place), *named])
    odes = OdeDeclaration(
        times[0].name, section.key.place, tuple(rates), tuple(formulas), tuple(conditions)
    )
    _check_conditions(odes)
    return _with_own_names_marked(odes)


def state_of(target: Formula) -> Name:
    while isinstance(target, Subscript):
        target = target.array
    assert isinstance(target, Name)
    return target


def _check_conditions(odes: OdeDeclaration) -> None:
    states = [each.name for each in odes.rates]
    for name in (state_of(each.state) for each in odes.conditions):
        if name.name not in states:
            hint = (
                did_you_mean(name.name, states)
                or f"give its rate, as d{name.name}/d{odes.name}: ..."
            )
            raise ProblemError(f"'{name.name}' is not a state", name.span.place, hint)


def _with_own_names_marked(odes: OdeDeclaration) -> OdeDeclaration:
    own = set(odes.own_names)
    for formula, loop in formulas_in(odes):
        for use in list(free_names(formula, loop)):
            use.name += OF_TIME * (use.name in own)
        for part in walk(formula):
            if isinstance(part, At) or (isinstance(part, Call) and part.function in own):
                cause = "inside 'odes', a state's name is its present value, and takes no time"
                raise ProblemError(
                    cause, part.span.place, "write the name alone; delays are not taken"
                )
    rates, formulas = (
        tuple(replace(each, name=each.name + OF_TIME) for each in part)
        for part in (odes.rates, odes.formulas)
    )
    return replace(odes, name=odes.name + OF_TIME, rates=rates, formulas=formulas)


def with_readings(document: Document) -> Document:
    """A call of a state's name, as in I(day), reads that state."""
    assert document.odes
    readable = set(document.odes.own_names[1:])

    def marked(formula: Formula) -> Formula:
        formula = with_parts(formula, marked)
        if isinstance(formula, Call) and formula.function + OF_TIME in readable:
            text, start, _ = formula.span
            if len(formula.arguments) > 1:
                hint = f"write {formula.function}([1, 2]) for several"
                raise ProblemError(f"{formula.function} takes one time", formula.span.place, hint)
            span = Span(text, start, start + len(formula.function))
            return At(formula.span, Name(span, formula.function + OF_TIME), formula.arguments[0])
        if isinstance(formula, At) and (name := state_of(formula.state)).name + OF_TIME in readable:
            return replace(formula, state=_renamed(formula.state, name.name + OF_TIME))
        return formula

    return with_formulas(document, lambda formula, _: marked(formula), lambda loop: loop)


def with_bare_states_read(document: Document, with_data: Document) -> Document | None:
    """Read a state that stands bare in a fit's model at the column of times, if there is one."""
    objective = document.objective
    assert document.odes and objective
    columns = {each.name for each in with_data.data}
    taken = columns | {each.name for each in document.parameters}
    taken |= {each.name for each in document.variables}
    states = {name.removesuffix(OF_TIME) for name in document.odes.own_names[1:]} - taken
    bare = {use for _, model in objective.sides for use in free_names(model) if use.name in states}
    headers = [*columns, *with_data.unused_columns]
    times = headers_like({document.odes.name.removesuffix(OF_TIME), "time"}, headers)
    if not bare or len(set(times.values())) != 1:
        return None
    name, header = next(iter(times.items()))
    time = header if header.isidentifier() else name

    def read(formula: Formula) -> Formula:
        if isinstance(formula, Subscript) and state_of(formula) in bare or formula in bare:
            state = _renamed(formula, state_of(formula).name + OF_TIME)
            return At(formula.span, state, Name(formula.span, time))
        return with_parts(formula, read)

    formulas = tuple(map(read, objective.formulas))
    return replace(document, objective=replace(objective, formulas=formulas))


def _renamed(target: Formula, name: str) -> Formula:
    if isinstance(target, Subscript):
        return replace(target, array=_renamed(target.array, name))
    return Name(target.span, name)
