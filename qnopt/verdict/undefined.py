"""Finds the innermost sub-formula at fault where a value or a slope is not finite."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from qnopt.arrays import Array
from qnopt.graph.frames import Site
from qnopt.graph.nodes import (
    Apply,
    Constant,
    Node,
    Variable,
    evaluate,
)
from qnopt.graph.nodes.base import first_fault
from qnopt.status import Status
from qnopt.tape.kernels.compiled import kernel
from qnopt.tape.kernels.templates import Template
from qnopt.tape.products import times
from qnopt.verdict.verdict import Verdict

if TYPE_CHECKING:
    from qnopt.model.model import Model, Point

Entries = dict[Node, Array]


class Culprit(NamedTuple):
    node: Node
    site: Site
    entry: int
    in_data: bool  # whether no variable has a part in it


@np.errstate(all="ignore")
def explain_undefined(point: Point) -> Verdict:
    problem = point.model.problem
    outputs = [problem.objective, problem.constraints.rows.body]
    values = evaluate(outputs, point.model.by_name(point.x))
    if not all(np.isfinite(values[output]).all() for output in outputs):
        return _bad_value(_innermost(outputs, values, values), values)
    culprit = _innermost(outputs, _tangents(point.model, values), values)
    if culprit is None:
        return Verdict(Status.UNDEFINED, "a derivative overflows at the start; try another start")
    return _verdict(culprit, "has no finite derivative at the start")


def _bad_value(culprit: Culprit | None, values: Entries) -> Verdict:
    if culprit is None:
        return Verdict(Status.UNDEFINED, "the objective or a constraint is not finite at the start")
    node, _, entry, in_data = culprit
    fault = "is undefined" if np.isnan(values[node][entry]) else "is infinite"
    fault += " for these data" if in_data else " at the start"
    if failure := node.failure(entry, [values[each] for each in node.operands]):
        site, why = failure[0] or culprit.site, failure[1]
        line = f" (line {site.span.place.line})" * bool(failure[0] and site.span.place.line)
        text = f"{culprit.site.span.excerpt} {fault}: {why}{line}"
        return Verdict(Status.UNDEFINED, text, names=(site.span.excerpt,))
    if not isinstance(node, Apply):
        return _verdict(culprit, fault)
    given = [f"{values[each][k]:.6g}" for each, k in node.suspects(entry, values, values)]
    phrases = {"divide": "it divides {} by {}", "power": "it raises {} to the power {}"}
    phrase = phrases.get(node.operation, f"it is given {' and '.join(given)}")
    return _verdict(culprit, fault, f": {phrase.format(*given)}")


def _innermost(outputs: list[Node], checked: Entries, values: Entries) -> Culprit | None:
    """Follow an entry of `checked` that is not finite inwards, to the last written formula.

    Add to `values` those of the parts of a constant that it enters.
    """
    wrong = [(each, k) for each in outputs for k in first_fault(checked[each])]
    culprit, in_data = None, False
    while wrong:
        # NaN first: an infinite operand beside it may be meant, as in min(inf, sqrt(x)).
        node, entry = max(wrong, key=lambda at: bool(np.isnan(checked[at[0]][at[1]])))
        while isinstance(node, Constant) and node.origin:
            node, in_data = node.origin, True
            values.update(evaluate([node], {}))
        if node.site:
            culprit = Culprit(node, node.site, entry, in_data)
        used = node.suspects(entry, checked, values)
        wrong = [(each, k) for each, k in used if not np.isfinite(checked[each][k])]
    return culprit


def _tangents(model: Model, values: Entries) -> Entries:
    """Return each node's slope along a direction in which no two free variables cancel."""
    direction = model.free * np.random.default_rng(0).uniform(1, 2, len(model.free))
    by_name = {block.name: direction[block.stretch] for block in model.problem.variables}
    tangents: Entries = {}
    for node in values:
        inner = [tangents[operand] for operand in node.operands]
        if isinstance(node, Variable):
            tangents[node] = by_name[node.name]
        elif isinstance(node, Apply):  # its slopes come from the kernels, as on the tape
            terms = map(times, _slopes(node, values), inner)
            tangents[node] = sum(terms, np.zeros(node.size))
        else:
            tangents[node] = node.tangent([values[each] for each in node.operands], inner)
    return tangents


def _slopes(node: Apply, values: Entries) -> list[Array]:
    slots = [f"v{k}" for k in range(len(node.operands))]
    template = Template(((node.operation, *slots),), len(slots), 0)
    function = kernel(template, "first", True).function
    _, *slopes = function(*(values[operand] for operand in node.operands))
    return slopes


def _verdict(culprit: Culprit, fault: str, detail: str = "") -> Verdict:
    excerpt = culprit.site.span.excerpt
    where = culprit.site.describe(culprit.entry).removeprefix(excerpt)
    return Verdict(Status.UNDEFINED, f"{excerpt} {fault}{where}{detail}", names=(excerpt,))
