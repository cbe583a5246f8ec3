"""A Document and the user's overrides to a Problem."""

from __future__ import annotations

import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from qnopt.errors import Notice, Place, ProblemError, listed
from qnopt.graph import make
from qnopt.graph.blocks import Block
from qnopt.graph.collector import collector_paused
from qnopt.graph.memory import memory_for
from qnopt.graph.nodes import Node, Variable, in_order
from qnopt.graph.recursion import room_to_recurse
from qnopt.graph.tensors import describe
from qnopt.language.syntax import Name
from qnopt.language.units import any_was_read
from qnopt.problem.constraints import MovingBounds, build_constraints
from qnopt.problem.document import Document, Overrides
from qnopt.problem.joining import memory_to_join
from qnopt.problem.labelling import lookalikes
from qnopt.problem.look_ups import check_look_ups
from qnopt.problem.names import Names
from qnopt.problem.objective import build_objective, goals_of
from qnopt.problem.observations import Fit, Likelihood
from qnopt.problem.overrides import overridden
from qnopt.problem.problem import Expected, Problem, Reading
from qnopt.problem.variables import discrete_variables, joined_variables, listed_starts

NO_OVERRIDES = Overrides()


@room_to_recurse()
@collector_paused()
@np.errstate(all="ignore")  # what is undefined is reported where it is used
def build_problem(document: Document, overrides: Overrides = NO_OVERRIDES) -> Problem:
    with memory_for(Place(document.file)):
        began, overrides = time.perf_counter(), in_declared_units(document, overrides)
        if overrides.functions:
            document = replace(document, offered=overrides.functions)
        problem = declared_problem(Names(document, overrides.set), overrides)[0]
        if document.objective and document.objective.sigma_x:
            from qnopt.problem.errors_in_x import with_true_x

            problem = replace(problem, with_true_x=with_true_x(problem))
        return overridden(replace(problem, seconds=time.perf_counter() - began), overrides)


def in_declared_units(document: Document, overrides: Overrides) -> Overrides:
    if not (document.units or any_was_read()):
        return overrides
    from qnopt.problem.units import conversion

    return conversion.in_declared_units(document, overrides)


def declared_problem(names: Names, overrides: Overrides) -> tuple[Problem, list[MovingBounds]]:
    """Return the problem before --from, --start and --fix, and the bounds that hold parameters."""
    with names.remarks.listening():
        problem, moving = _declared_problem(names, overrides)
    return replace(problem, warnings=(*problem.warnings, *names.remarks.warnings())), moving


def _declared_problem(names: Names, overrides: Overrides) -> tuple[Problem, list[MovingBounds]]:
    document = names.document
    variables, fields = joined_variables(names)
    discrete, (start, lower, upper) = discrete_variables(names, variables, fields), fields
    if document.odes and document.report:
        names.dynamics.reader.start_afresh()
    objective, sign, observations = build_objective(names.scope, document.objective)
    constraints, moving = build_constraints(names.scope, document.constraints, document.whole_names)
    if document.units:
        blocks = (
            replace(b, unit=document.unit_of(b.name, "constraints")) for b in constraints.blocks
        )
        constraints = replace(constraints, blocks=tuple(blocks))
    for entry in document.report:
        names.scope.tensor(Name(entry.formula.span, entry.name))  # it is declared, and no text
    report = names.blocks((entry.name for entry in document.report), "report")
    problem = Problem(
        name=document.name,
        kind=document.objective.kind if document.objective else "equations",
        variables=variables,
        start=start,
        lower=lower,
        upper=upper,
        objective=objective,
        sign=sign,
        units=_units(document),
        fit=observations if isinstance(observations, Fit) else None,
        likelihood=observations if isinstance(observations, Likelihood) else None,
        constraints=constraints,
        report=report,
        report_values=_report_values(names, report),
        discrete=discrete,
        logarithmic=tuple(each.name for each in document.variables if each.is_logarithmic),
        has_data=bool(document.data),
        by=document.objective.by.name if document.objective and document.objective.by else None,
        goals=goals_of(names.scope, document.objective),
        has_start=document.has_starts or bool(overrides.start),
        starts=listed_starts(names, variables),
        solver=document.solver,
        expected=None if overrides.set else _expected(names, variables + report),
        warnings=(
            *document.warnings,
            *lookalikes(document),
            *_unused(variables, [objective, constraints.rows.body]),
        ),
        read_from=Reading(names, overrides, lower, upper),
    )
    check_look_ups(problem, document.whole_names)
    return problem, moving


@room_to_recurse()
@np.errstate(all="ignore")
def with_overrides(problem: Problem, more: Overrides) -> Problem:
    """Only a parameter sends it back to its document, since all else may depend on that."""
    if not (reading := problem.read_from) or more == NO_OVERRIDES:
        return overridden(problem, more)
    more = in_declared_units(reading.document, more)
    both = reading.overrides.then(more)
    if more.set:
        return build_problem(reading.document, both)
    return overridden(replace(problem, read_from=replace(reading, overrides=both)), more)


def _report_values(names: Names, report: tuple[Block, ...]) -> Node:
    nodes = [names.reported(block.name) for block in report]
    with memory_to_join(names.document.report, report):
        return make.join(nodes)


def _units(document: Document) -> dict[str, Any] | None:
    if not (units := document.units):
        return None
    symbols: dict[str, Any] = {"objective": units.objective.symbol if units.objective else ""}
    for key in ("variables", "parameters", "data"):
        names = (each.name for each in getattr(document, key))
        symbols[key] = {name: symbol for name in names if (symbol := document.unit_of(name))}
    for key, section in (("constraints", units.constraints), ("report", units.report)):
        symbols[key] = {name: unit.symbol for name, unit in section.items() if unit.symbol}
    return symbols


def _unused(variables: tuple[Block, ...], outputs: list[Node]) -> Iterator[Notice]:
    used = {node.name for node in in_order(outputs) if isinstance(node, Variable)}
    if unused := tuple(block.name for block in variables if block.name not in used):
        text = f"neither the objective nor a constraint depends on {listed(unused)}"
        yield Notice("unused_variable", text, unused)


def _expected(names: Names, blocks: tuple[Block, ...]) -> Expected | None:
    expect = names.document.expect
    if not expect:
        return None
    shapes = {block.name: block.shape for block in blocks}
    values = {}
    for entry in expect.values:
        if entry.name not in shapes:
            raise names.not_among(entry.name, entry.place, shapes, "a variable or a report entry")
        axes = names.scope.names[entry.name].axes
        values[entry.name] = value = names.values_for(axes, entry.formula, "an expected value")
        if value.shape not in ((), shapes[entry.name]):
            shape = describe(shapes[entry.name])
            cause = f"{entry.name} is {shape}, but this is {describe(value.shape)}"
            raise ProblemError(cause, entry.formula.span.place)
    objective = None
    if expect.objective:
        objective = names.scope.number(expect.objective, "the expected objective")
    return Expected(expect.status, objective, values, expect.tolerance)
