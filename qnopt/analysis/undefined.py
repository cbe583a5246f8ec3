"""Finds the innermost sub-formula at fault where a value or a slope is not finite."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from qnopt.analysis.verdict import Verdict
from qnopt.arrays import Array
from qnopt.graph.frames import Site
from qnopt.graph.nodes import Apply, Constant, Join, MatrixProduct, Node, Pick, Total, evaluate

if TYPE_CHECKING:
    from qnopt.model.model import Point

# Operations whose slope is infinite where their value is not, and the operands at which it is.
STEEP_AT = {"sqrt": 0, "power": 0, "asin": 1, "acos": 1, "acosh": 1, "atan2": 0}


def explain_undefined(point: Point) -> Verdict:
    problem = point.model.problem
    outputs = [problem.objective, problem.constraints.rows.body]
    values = evaluate(outputs, point.model.by_name(point.x))
    for output in outputs:
        wrong = np.flatnonzero(~np.isfinite(values[output]))
        if len(wrong):
            return _bad_value(output, int(wrong[0]), values)
    for node, entries in values.items():
        if isinstance(node, Apply) and node.site and node.operation in STEEP_AT:
            steep = np.flatnonzero(np.abs(values[node.operands[0]]) == STEEP_AT[node.operation])
            if len(steep):
                return _verdict(node.site, int(steep[0]), "has no finite derivative at the start")
    return Verdict("undefined", "a derivative overflows at the start; try another start")


def _bad_value(node: Node, entry: int, values: dict[Node, Array]) -> Verdict:
    site, at, in_data = None, 0, False
    while True:
        if isinstance(node, Constant) and node.origin:
            node, in_data = node.origin, True
            values = values | evaluate([node], {})
        if node.site:
            site, at = node.site, entry
        used = _operands_at(node, entry, values)
        wrong = [(each, k) for each, k in used if not np.isfinite(values[each][k])]
        if not wrong:
            break
        node, entry = wrong[0]
    if site is None:
        return Verdict("undefined", "the objective or a constraint is not finite at the start")
    fault = "is undefined" if np.isnan(values[node][entry]) else "is infinite"
    fault += " for these data" if in_data else " at the start"
    if isinstance(node, Apply):
        given = " and ".join(f"{values[each][k]:.6g}" for each, k in used)
        return _verdict(site, at, fault, f": it is given {given}")
    return _verdict(site, at, fault)


def _operands_at(node: Node, entry: int, values: dict[Node, Array]) -> list[tuple[Node, int]]:
    """The entries of the operands that went into this one."""
    if isinstance(node, Pick):
        return [(node.operands[0], int(node.index[entry]))]
    if isinstance(node, Join):
        ends = np.cumsum([part.size for part in node.operands])
        k = int(np.searchsorted(ends, entry, side="right"))
        return [(node.operands[k], entry - int(ends[k]) + node.operands[k].size)]
    if isinstance(node, Total | MatrixProduct):
        wrong = ~np.isfinite(values[node.operands[0]])
        if isinstance(node, Total) and node.groups is not None:
            wrong &= node.groups == entry
        return [(node.operands[0], int(k)) for k in np.flatnonzero(wrong)[:1]]
    used = [(each, entry if each.size > 1 else 0) for each in node.operands]
    if isinstance(node, Apply) and node.operation == "choose":
        return [used[0], used[1] if values[used[0][0]][used[0][1]] == 1 else used[2]]
    return used


def _verdict(site: Site, entry: int, fault: str, detail: str = "") -> Verdict:
    line = site.span.place.line
    where = ", ".join(filter(None, [f"line {line}" if line else "", site.entry(entry)]))
    text = f"{site.span.excerpt} {fault}{where and f' ({where})'}{detail}"
    return Verdict("undefined", text, names=(site.span.excerpt,))
