"""Whether a run ends where a formula is not smooth."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from qnopt.arrays import Array, Mask, largest
from qnopt.errors import Notice
from qnopt.graph.nodes import Apply, evaluate, in_order
from qnopt.graph.operations import OPERATIONS

if TYPE_CHECKING:
    from qnopt.problem.problem import Problem
    from qnopt.verdict.measures import Measures

NEAR = 1e-7  # in typical sizes


def _kinked(problem: Problem, with_roots: bool) -> list[Apply]:
    return [
        node
        for node in in_order([problem.objective, problem.constraints.rows.body])
        if isinstance(node, Apply)
        and node.site
        and OPERATIONS[node.operation].smooth_form
        and (with_roots or node.operation != "sqrt")
    ]


def has_kinks(problem: Problem) -> bool:
    return bool(_kinked(problem, with_roots=False))


def has_one_root(problem: Problem) -> bool:
    """The tip of a single norm rises in all directions or in none."""
    nodes = _kinked(problem, with_roots=True)
    return [(node.operation, node.size) for node in nodes] == [("sqrt", 1)]


def kink_at(measures: Measures) -> Notice | None:
    """A kink close by. At a stationary point it counts only if the slope jumps there."""
    point, model = measures.point, measures.point.model
    nodes = _kinked(model.problem, point.is_singular or not measures.is_stationary)
    for seed in range(2 if nodes else 0):
        offset = (
            np.random.default_rng(seed).uniform(0.5, 1, model.size) * NEAR * measures.sizes.typical
        )
        offset *= np.random.default_rng(seed + 2).choice([-1, 1], model.size)
        offset *= (point.x - model.lower > np.abs(offset)) & (
            model.upper - point.x > np.abs(offset)
        )
        sides = [evaluate(nodes, model.by_name(point.x + side * offset)) for side in (-1, 0, 1)]
        for node in nodes:
            crossed = _crossed(node, [[values[each] for each in node.operands] for values in sides])
            if crossed.any() and (not measures.is_stationary or _slope_jumps(measures, offset)):
                assert node.site
                text = (
                    f"the run ends on a kink of {node.site.describe(int(crossed.argmax()))}, where "
                    "slopes cannot tell whether it is an optimum. "
                    f"Write it smoothly: {OPERATIONS[node.operation].smooth_form}"
                )
                return Notice("kink", text, (node.site.span.excerpt,))
    return None


def _crossed(node: Apply, sides: list[list[Array]]) -> Mask:
    if node.operation == "sqrt":
        before, at, after = (operands[0] for operands in sides)
        return np.asarray(at < np.minimum(before, after) / 2)
    two_sided = node.operation in ("min", "max")
    before, _, after = (np.sign(each[0] - each[1] if two_sided else each[0]) for each in sides)
    return np.asarray(np.abs(before - after) > 0)


def _slope_jumps(measures: Measures, offset: Array) -> bool:
    """A smooth slope changes a hundred times as much over a hundred times the distance."""
    point, y = measures.point, measures.active.y

    def change(reach: Array) -> float:
        ahead, behind = (
            point.model.at(point.x + s * reach).lagrangian_gradient(y) for s in (1, -1)
        )
        return largest((ahead - behind) * measures.sizes.typical)

    return change(100 * offset) < 30 * change(offset)
