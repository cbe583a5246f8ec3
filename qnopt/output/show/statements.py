"""The formulas of a problem in the order that `show` prints them, each with its derivatives."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice

from qnopt.language.distributions import mean_of
from qnopt.language.syntax import At, Formula, Logic, Loop, Pieces, Span, Sum
from qnopt.output.show.derivatives import Derivatives, derivatives
from qnopt.problem.document import (
    OF_TIME,
    ConstraintDeclaration,
    Declaration,
    ObjectiveDeclaration,
    OdeDeclaration,
)
from qnopt.problem.problem import Problem

LONGEST_FORMULA = 600  # characters
MOST_STATEMENTS = 12  # of one section


@dataclass(frozen=True)
class Statement:
    name: str  # may be empty
    formulas: tuple[Formula, ...]  # one, or the two sides of a fit
    loop: Loop | None = None
    derivatives: Derivatives = field(default_factory=Derivatives)
    time: str = ""  # for a rate: what the state `name` is differentiated by
    target: At | None = None  # for a start value or a jump
    is_piece: bool = False
    unit: str = ""  # in the key of a report entry


@dataclass(frozen=True)
class Section:
    title: str
    statements: list[Statement]
    left_out: int = 0


def sections(problem: Problem) -> Iterator[Section]:
    document = problem.document
    if document.definitions:
        yield _declarations("define", document.definitions)
    if document.odes:
        yield _odes(document.odes)
    if document.objective:
        yield from _objective(problem, document.objective)
    if document.constraints:
        statements = (_constraint(problem, each) for each in document.constraints)
        yield _abridged("constraints", statements, len(document.constraints))
    if document.report:
        yield _declarations("report", document.report)


def _abridged(title: str, statements: Iterator[Statement], count: int) -> Section:
    shown = list(islice(statements, MOST_STATEMENTS))
    return Section(title, shown, count - len(shown))


def _declarations(title: str, declared: Sequence[Declaration]) -> Section:
    statements = [statement for each in declared for statement in _pieces(each)]
    return _abridged(title, iter(statements), len(statements))


def _pieces(entry: Declaration) -> list[Statement]:
    if isinstance(entry.formula, Pieces):
        pieces = entry.formula.pieces
        return [Statement(entry.name, (each.body,), each.loop, is_piece=True) for each in pieces]
    unit = entry.unit.symbol if entry.unit else ""
    return [Statement(entry.name, (entry.formula,), entry.loop, unit=unit)]


def _odes(odes: OdeDeclaration) -> Section:
    def named(entry: Declaration, time: str = "") -> Statement:
        return Statement(entry.name.removesuffix(OF_TIME), (entry.formula,), entry.loop, time=time)

    rates = [named(each, odes.name.removesuffix(OF_TIME)) for each in odes.rates]
    conditions = []
    for each in odes.conditions:
        key = each.state.span.text
        target = At(Span(key, 0, len(key.string)), each.state, each.time)
        conditions.append(Statement("", (each.value,), each.loop, target=target))
    kinds = [*map(named, odes.formulas)], rates, conditions
    shown = [statement for kind in kinds for statement in kind[:MOST_STATEMENTS]]
    return Section("odes", shown, sum(map(len, kinds)) - len(shown))


def _objective(problem: Problem, objective: ObjectiveDeclaration) -> Iterator[Section]:
    formulas = objective.formulas
    if objective.kind == "fit":
        curves = (
            Statement("", pair, None, derivatives(problem, mean_of(pair[1])))
            for pair in objective.sides
        )
        title = "fit (slopes of the mean)" if objective.has_distributions else "fit"
        yield _abridged(title, curves, len(objective.sides))
    elif len(objective.senses) > 1:
        for goal, sense in zip(formulas, objective.senses, strict=True):
            own = Statement("", (goal,), None, derivatives(problem, goal))
            yield Section("minimize" if sense > 0 else "maximize", [own])
    else:
        second = objective.kind != "residuals"
        statements = (
            Statement("", (formula,), None, derivatives(problem, formula, second=second))
            for formula in formulas
        )
        yield _abridged(objective.kind, statements, len(formulas))
    options = {"weights": objective.weights if objective.has_own_weights else None}
    options |= {"sigma": objective.sigma}
    options |= {"censored": objective.censored, "by": objective.by}
    options |= {f"sigma of {column.span.excerpt}": sigma for column, sigma in objective.sigma_x}
    for title, formula in options.items():
        if formula:
            yield Section(title, [Statement("", (formula,))])
    if objective.loss:
        scales = [Statement("scale", (objective.loss_scale,))] if objective.loss_scale else []
        yield Section(f"loss: {objective.loss}", scales)


def _constraint(problem: Problem, constraint: ConstraintDeclaration) -> Statement:
    """What is differentiated is the constraint's value: left minus right, or a range's middle."""
    relation, loop = constraint.relation, constraint.loop
    if isinstance(relation, Logic):
        return Statement(constraint.name, (relation,), loop)
    sides = relation.operands
    value = sides[1] if len(sides) == 3 else Sum(relation.span, sides, (1, -1))
    return Statement(constraint.name, (relation,), loop, derivatives(problem, value, loop))
