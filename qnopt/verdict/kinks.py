"""Whether a run ends where a formula is not smooth."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from qnopt.arrays import Array, Mask, largest
from qnopt.errors import Notice
from qnopt.graph.kinks import Form, Kink
from qnopt.graph.nodes import evaluate

if TYPE_CHECKING:
    from qnopt.problem.problem import Problem
    from qnopt.verdict.measures import Measures

NEAR = 1e-7  # in typical sizes
# Over FARTHER times the distance a smooth slope changes as many times more; across a kink, no more.
FARTHER, SMOOTH_GROWTH = 100, 30


def offsets(reach: Array, count: int = 2) -> Iterator[Array]:
    """Random ones, the same in every run."""
    random = np.random.default_rng(0)
    for _ in range(count):
        yield random.uniform(0.1, 1, len(reach)) * random.choice([-1, 1], len(reach)) * reach


def kinks_near(problem: Problem, kinks: Sequence[Kink], x: Array, reach: Array) -> dict[Kink, Mask]:
    """For the kinks that have any, the entries that are within this reach of x."""
    outputs, found = [kink.terms for kink in kinks], dict[Kink, Mask]()
    at = evaluate(outputs, problem.by_name(x))
    for offset in offsets(reach * (problem.lower < problem.upper)):
        before, after = (evaluate(outputs, problem.by_name(x + side * offset)) for side in (-1, 1))
        for kink in kinks:
            crossed = kink.crossed(before[kink.terms], at[kink.terms], after[kink.terms])
            if crossed.any():
                found[kink] = crossed | found.get(kink, False)
    return found


def has_corners(problem: Problem) -> bool:
    return any(kink.form is not Form.TIP for kink in problem.kinks)


def has_one_tip(problem: Problem) -> bool:
    """The tip of a single norm rises in all directions or in none."""
    return [(kink.form, kink.node.size) for kink in problem.kinks] == [(Form.TIP, 1)]


def kink_at(measures: Measures) -> Notice | None:
    """A kink close by. At a stationary point it counts only if the slope jumps there."""
    point, model = measures.point, measures.point.model
    if not (kinks := model.problem.kinks):
        return None
    reach = NEAR * measures.sizes.typical
    near = kinks_near(
        model.problem, kinks, model.fixed.back(point.x), model.fixed.among(reach, 0.0)
    )
    if not near or (measures.is_stationary and _is_smooth(measures, reach)):
        return None
    kink, entries = next(iter(near.items()))
    text = (
        f"the run ends on a kink of {kink.site.describe(int(entries.argmax()))}, where slopes "
        "cannot tell whether it is an optimum. The method auto takes kinks"
    )
    return Notice("kink", text, (kink.site.span.excerpt,))


def _is_smooth(measures: Measures, reach: Array) -> bool:
    """As max(0, x)^2 is at 0. On a bound, the slope as written may be that of the side beyond."""
    point, y, typical = measures.point, measures.active.y, measures.sizes.typical

    def change(offset: Array) -> float:
        ahead, behind = (point.model.at(point.x + side * offset) for side in (1, -1))
        slopes = ahead.lagrangian_gradient(y) - behind.lagrangian_gradient(y)
        rise = ahead.objective - behind.objective - point.gradient @ (ahead.x - behind.x)
        return max(largest(slopes * typical), abs(rise) if abs(rise) > measures.noise else 0.0)

    return all(change(FARTHER * each) >= SMOOTH_GROWTH * change(each) for each in offsets(reach))
