"""A Document and the user's overrides to a Problem."""

from __future__ import annotations

import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from qnopt.errors import Notice, Place, ProblemError, listed
from qnopt.graph import make
from qnopt.graph.collector import collector_paused
from qnopt.graph.memory import memory_for
from qnopt.graph.nodes import Constant, Node, Variable, in_order
from qnopt.graph.recursion import room_to_recurse
from qnopt.graph.tensors import describe
from qnopt.problem.constraints import build_constraints
from qnopt.problem.document import Document
from qnopt.problem.joining import memory_to_join
from qnopt.problem.names import Names
from qnopt.problem.objective import build_objective
from qnopt.problem.problem import Block, Expected, Overrides, Problem
from qnopt.problem.variables import Variables

NO_OVERRIDES = Overrides()


@room_to_recurse()
@collector_paused()
@np.errstate(all="ignore")  # what is undefined is reported where it is used
def build_problem(document: Document, overrides: Overrides = NO_OVERRIDES) -> Problem:
    with memory_for(Place(document.file)):
        return _problem(document, overrides)


def _problem(document: Document, overrides: Overrides) -> Problem:
    began = time.perf_counter()
    names = Names(document, overrides.set)
    variables = Variables(names, overrides)
    objective, sign, fit = build_objective(names.scope, document.objective)
    constraints = build_constraints(names.scope, document.constraints)
    report = names.blocks(entry.name for entry in document.report)
    tensors = names.scope.names
    unused = _unused(variables.blocks, [objective, constraints.rows.body])
    return Problem(
        document=document,
        overrides=overrides,
        kind=document.objective.kind if document.objective else "equations",
        variables=variables.blocks,
        start=variables.start,
        lower=variables.lower,
        upper=variables.upper,
        objective=objective,
        sign=sign,
        fit=fit,
        constraints=constraints,
        report=report,
        report_values=_report_values(names, report),
        constants={
            name: tensor.node.values.reshape(tensor.shape)
            for name, tensor in tensors.items()
            if isinstance(tensor.node, Constant)
        },
        first_indices={name: tensor.first for name, tensor in tensors.items()},
        starts=variables.further_starts(),
        expected=None if overrides.set else _expected(names, variables.blocks + report),
        warnings=(*document.warnings, *unused),
        seconds=time.perf_counter() - began,
    )


def with_overrides(problem: Problem, more: Overrides) -> Problem:
    if more == NO_OVERRIDES:
        return problem
    had = problem.overrides
    both = replace(
        had, set=had.set + more.set, start=had.start + more.start, fix=had.fix + more.fix
    )
    return build_problem(problem.document, both)


def _report_values(names: Names, report: tuple[Block, ...]) -> Node:
    nodes = [names.scope.names[block.name].node for block in report]
    with memory_to_join(names.document.report, report):
        return make.join(nodes)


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
        values[entry.name] = value = names.scope.constant(entry.formula, "an expected value")[0]
        if value.shape not in ((), shapes[entry.name]):
            shape = describe(shapes[entry.name])
            cause = f"{entry.name} is {shape}, but this is {describe(value.shape)}"
            raise ProblemError(cause, entry.formula.span.place)
    objective = None
    if expect.objective:
        objective = names.scope.number(expect.objective, "the expected objective")
    return Expected(expect.status, objective, values, expect.tolerance)
