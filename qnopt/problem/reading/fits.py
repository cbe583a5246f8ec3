"""Completes the document of a fit: its variables, and the ranges that distributions give them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from qnopt.errors import Notice, ProblemError, did_you_mean
from qnopt.graph.scope import BUILT_IN
from qnopt.language.distributions import DISTRIBUTIONS, Domain, distribution_of
from qnopt.language.labels import Labels
from qnopt.language.other_names import IMAGINARY_HINT, IMAGINARY_UNITS
from qnopt.language.syntax import (
    Call,
    Comparison,
    Formula,
    Loop,
    Name,
    Number,
    Over,
    Power,
    Quantity,
    Subscript,
    Words,
    free_names,
    walk,
)
from qnopt.problem.document import OF_TIME, Document, ObjectiveDeclaration, VariableDeclaration
from qnopt.problem.formulas import formulas_in

SHORTEST_MISSPELT = 3  # letters
OUTCOMES = (("yes", "no"), ("y", "n"), ("true", "false"))


def with_inferred_variables(document: Document, declared: set[str]) -> Document:
    """Make a variable of each name on the right of the fit that is not declared, in order."""
    objective = document.objective
    assert objective
    for formula in (*(left for left, _ in objective.sides), *_of_data(objective)):
        if unknown := [
            use for use in free_names(formula) if use.name not in {*declared, *BUILT_IN}
        ]:
            raise no_such_column(unknown[0], document)
    sections = objective.formulas, document.definitions, document.odes, document.constraints
    pairs = list(formulas_in(sections))
    parts = [part for formula, _ in pairs for part in walk(formula)]
    of_time = document.odes.own_names if document.odes else []
    known = {*declared, *BUILT_IN, *of_time, *(name.removesuffix(OF_TIME) for name in of_time)}
    if "e" not in declared and not any(_is_power_of_e(each) for each in parts):
        known.remove("e")  # as in a + b*x + ... + e*x^4
    _refuse_lone_quantities(document, parts)
    uses: dict[str, Name] = {}
    for use in (use for pair in pairs for use in free_names(*pair) if use.name not in known):
        uses.setdefault(use.name, use)
    if not uses:
        hint = "a name in the model that is no column is a variable, as in y ~ a + b*x"
        raise ProblemError("there is nothing to fit", objective.formulas[1].span.place, hint)
    picks = {
        each.array.name: each
        for each in reversed(parts)
        if isinstance(each, Subscript) and isinstance(each.array, Name)
    }
    variables = tuple(
        VariableDeclaration(name, use.span.place, _loop(picks.get(name), document))
        for name, use in uses.items()
    )
    warnings = (*document.warnings, *_like_columns(list(uses), document))
    return replace(document, variables=variables, warnings=warnings)


def _refuse_lone_quantities(document: Document, parts: list[Formula]) -> None:
    """Where nothing declared has a unit, the a of `2 a` is more likely a variable than a year."""
    constants = (*document.parameters, *document.data)
    if any(e.unit or any(isinstance(p, Quantity) for p in walk(e.formula)) for e in constants):
        return
    for part in parts:
        if isinstance(part, Quantity) and part.unit.dimension:
            number, word = part.span.excerpt.split()[0], part.words[0][0]
            cause = f"an operator is missing between '{number}' and '{word}'"
            hint = f"write {number}*{word}; for a unit, give the columns theirs under 'data' too"
            raise ProblemError(cause, part.span.place, hint)


def _of_data(objective: ObjectiveDeclaration) -> Iterator[Formula]:
    yield from filter(None, (objective.sigma, objective.weights, objective.censored, objective.by))
    yield from (each for pair in objective.sigma_x for each in pair)


def no_such_column(use: Name, document: Document) -> ProblemError:
    columns = [*dict.fromkeys([*(each.name for each in document.data), *document.unused_columns])]
    hint = did_you_mean(use.name, columns) or (
        f"the columns are {', '.join(columns[:20])}" if columns else "give a table under 'data'"
    )
    if use.name in IMAGINARY_UNITS:
        hint += f"; {IMAGINARY_HINT}"
    return ProblemError(f"there is no column '{use.name}'", use.span.place, hint)


def _is_power_of_e(formula: Formula) -> bool:
    return (
        isinstance(formula, Power) and isinstance(formula.base, Name) and formula.base.name == "e"
    )


def _loop(pick: Subscript | None, document: Document) -> Loop | None:
    """Give a name that is picked by columns, as Vm[state] is, an entry for each of their labels."""
    if not pick:
        return None
    columns = {each.name for each in (*document.data, *document.sets)}
    if not all(isinstance(each, Name) and each.name in columns for each in pick.indices):
        hint = "declare it under 'variables', or pick its entries by a column, as in Vm[state]"
        raise ProblemError(
            f"the size of {pick.array.span.excerpt} is unknown", pick.span.place, hint
        )
    ranges = (Over(each.span, f"label {k}", each) for k, each in enumerate(pick.indices, 1))
    return Loop(pick.span, tuple(ranges), None)


def _like_columns(names: list[str], document: Document) -> Iterator[Notice]:
    for name in names:
        if len(name) >= SHORTEST_MISSPELT and (hint := did_you_mean(name, document.unused_columns)):
            text = f"'{name}' is fitted as a variable, since no column has that name: {hint}"
            yield Notice("like_a_column", text, (name,))


def with_outcomes(document: Document) -> Document:
    """Write bernoulli(p) as a binomial, and an observed column of yes and no as 1 and 0."""
    objective, formulas = document.objective, list[Formula]()
    assert objective
    columns = {each.name: each.formula for each in document.data}
    for left, right in objective.sides:
        if isinstance(right, Call) and right.function == "bernoulli" and len(right.arguments) == 1:
            right = Call(right.span, "binomial", (Number(right.span, 1.0), *right.arguments))
        if isinstance(left, Name) and isinstance(column := columns.get(left.name), Words):
            left = _as_ones(left, column.labels)
        formulas += [left, right]
    return replace(document, objective=replace(objective, formulas=tuple(formulas)))


def _as_ones(column: Name, labels: Labels) -> Formula:
    words = {labels.name(k).casefold(): labels.name(k) for k in range(min(len(labels), 3))}
    for yes, no in OUTCOMES:
        if words.keys() == {yes, no} and len(labels) == 2:
            label, span = Labels.of_text(words[yes]), column.span
            is_yes = Comparison(span, (column, Words(span, label, label.keys.reshape(()))), ("==",))
            return Call(span, "if", (is_yes, Number(span, 1.0), Number(span, 0.0)))
    return column


def checked_distributions(document: Document) -> Document:
    """Refuse what does not go with distributions, and keep whole arguments within their ranges."""
    objective = document.objective
    assert objective
    if not objective.has_distributions:
        if objective.censored:
            hint = "write one on the right of ~, as in y ~ normal(MODEL, sd)"
            cause = "'censored' needs a distribution, which gives the chance of a larger value"
            raise ProblemError(cause, objective.censored.span.place, hint)
        return document
    if objective.sigma or objective.loss or objective.sigma_x:
        cause = "a distribution states the noise itself, so it takes no sigma, sigma_x or loss"
        hint = "write normal(MODEL, sigma), or student(MODEL, scale, 4) against outliers"
        raise ProblemError(cause, (objective.sigma or objective.formulas[1]).span.place, hint)
    variables = {each.name: each for each in document.variables}
    columns = {each.name for each in document.data}
    for _, right in objective.sides:
        for argument, domain in _arguments(right):
            if (name := _whole_variable(argument, columns)) in variables:
                variables[name] = _within(variables[name], domain, argument)
    return replace(document, variables=tuple(variables.values()))


def _arguments(right: Formula) -> Iterator[tuple[Formula, Domain]]:
    if not (distribution := distribution_of(right)):
        cause = "one formula of this fit has a distribution, so all must have one"
        hint = f"write normal(MODEL, sd), or one of {', '.join(list(DISTRIBUTIONS)[1:])}"
        raise ProblemError(cause, right.span.place, hint)
    if (count := len(right.parts())) != (wanted := len(distribution.arguments)):
        cause = f"{distribution.name} takes {wanted} argument{'s' * (wanted > 1)}, not {count}"
        raise ProblemError(cause, right.span.place, f"write {distribution.usage}")
    return zip(right.parts(), distribution.arguments.values(), strict=True)


def _whole_variable(argument: Formula, columns: set[str]) -> str:
    """Return the name in `sd` or in `sd[group]`, and otherwise an empty text."""
    if isinstance(argument, Subscript) and all(
        isinstance(each, Name) and each.name in columns for each in argument.indices
    ):
        argument = argument.array
    return argument.name if isinstance(argument, Name) else ""


def _within(variable: VariableDeclaration, domain: Domain, at: Formula) -> VariableDeclaration:
    def tighter(own: Formula | None, end: float, choice: str) -> Formula | None:
        if np.isinf(end):
            return own
        bound = Number(at.span, end)
        return Call(own.span, choice, (own, bound)) if own else bound

    if variable.values or domain.start is None:
        return variable
    return replace(
        variable,
        start=variable.start or Number(at.span, domain.start),
        lower=tighter(variable.lower, domain.lower, "max"),
        upper=tighter(variable.upper, domain.upper, "min"),
    )
