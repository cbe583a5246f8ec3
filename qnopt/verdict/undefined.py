"""Finds the innermost sub-formula at fault where a value or a slope is not finite."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from qnopt.arrays import Array
from qnopt.graph.frames import Site
from qnopt.graph.implicit import Implicit, joined
from qnopt.graph.nodes import (
    Apply,
    Constant,
    Join,
    MatrixProduct,
    Node,
    Pick,
    Total,
    Variable,
    evaluate,
)
from qnopt.status import Status
from qnopt.tape.kernels.compiled import kernel
from qnopt.tape.kernels.templates import Template
from qnopt.tape.products import matrix_times, times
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
    if isinstance(node, Implicit):
        x = joined(values[each] for each in node.operands)
        if failure := node.system.failure(x):
            site, why = failure
            line = f" (line {site.span.place.line})" * bool(site.span.place.line)
            text = f"{culprit.site.span.excerpt} {fault}: {why}{line}"
            return Verdict(Status.UNDEFINED, text, names=(site.span.excerpt,))
    if not isinstance(node, Apply):
        return _verdict(culprit, fault)
    given = [f"{values[each][k]:.6g}" for each, k in _operands_at(node, entry, values, values)]
    phrases = {"divide": "it divides {} by {}", "power": "it raises {} to the power {}"}
    phrase = phrases.get(node.operation, f"it is given {' and '.join(given)}")
    return _verdict(culprit, fault, f": {phrase.format(*given)}")


def _innermost(outputs: list[Node], checked: Entries, values: Entries) -> Culprit | None:
    """Follows an entry of `checked` that is not finite inwards, to the last written formula.

    Adds to `values` those of the parts of a constant that it enters.
    """
    wrong = [(each, k) for each in outputs for k in _first_fault(checked[each])]
    culprit, in_data = None, False
    while wrong:
        # NaN first: an infinite operand beside it may be meant, as in min(inf, sqrt(x)).
        node, entry = max(wrong, key=lambda at: bool(np.isnan(checked[at[0]][at[1]])))
        while isinstance(node, Constant) and node.origin:
            node, in_data = node.origin, True
            values.update(evaluate([node], {}))
        if node.site:
            culprit = Culprit(node, node.site, entry, in_data)
        used = _operands_at(node, entry, checked, values)
        wrong = [(each, k) for each, k in used if not np.isfinite(checked[each][k])]
    return culprit


def _first_fault(entries: Array) -> list[int]:
    return [int(k) for k in np.flatnonzero(~np.isfinite(entries))[:1]]


def _operands_at(
    node: Node, entry: int, checked: Entries, values: Entries
) -> list[tuple[Node, int]]:
    """The operands' entries that went into this one. Of a sum, only the first at fault."""
    if isinstance(node, Pick):
        return [(node.operands[0], int(node.index[entry]))]
    if isinstance(node, Join):
        ends = np.cumsum([part.size for part in node.operands])
        k = int(np.searchsorted(ends, entry, side="right"))
        return [(node.operands[k], entry - int(ends[k]) + node.operands[k].size)]
    if isinstance(node, Total | MatrixProduct):
        terms = checked[node.operands[0]]
        if isinstance(node, Total) and node.groups is not None:
            terms = np.where(node.groups == entry, terms, 0.0)
        return [(node.operands[0], k) for k in _first_fault(terms)]
    if isinstance(node, Implicit):
        return []
    used = [(each, entry if each.size > 1 else 0) for each in node.operands]
    if isinstance(node, Apply) and node.operation == "choose":
        (condition, k), when_true, when_false = used
        return [(condition, k), when_true if values[condition][k] == 1 else when_false]
    return used


def _tangents(model: Model, values: Entries) -> Entries:
    """Each node's slope along a direction in which no two free variables cancel."""
    direction = model.free * np.random.default_rng(0).uniform(1, 2, len(model.free))
    by_name = {block.name: direction[block.stretch] for block in model.problem.variables}
    tangents: Entries = {}
    for node in values:
        inner = [tangents[operand] for operand in node.operands]
        if isinstance(node, Variable):
            tangents[node] = by_name[node.name]
        elif isinstance(node, Constant):
            tangents[node] = np.zeros(node.size)
        elif isinstance(node, Apply):
            terms = map(times, _slopes(node, values), inner)
            tangents[node] = sum(terms, np.zeros(node.size))
        elif isinstance(node, Implicit):
            x = joined(values[each] for each in node.operands)
            tangents[node] = node.system.answer(x, node.part).tangent(joined(inner))
        elif isinstance(node, MatrixProduct):
            tangents[node] = matrix_times(node.matrix, inner[0], times)
        else:  # all others are linear
            tangents[node] = node.compute(inner)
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
