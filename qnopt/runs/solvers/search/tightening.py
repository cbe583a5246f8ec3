"""Narrows a box by what its rows allow: interval arithmetic, which is rigorous for any problem."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qnopt.arrays import Array
from qnopt.engines.program import UNGUARDED, Inequalities
from qnopt.engines.propagation import implied_ends
from qnopt.runs.solvers.search.form import ProblemForm, affine_of

MOST_ROUNDS = 6
SLACK = 1e-7  # of a row's terms, and of a rank: rounding must not cut off a point
MOST_HALVINGS = 60  # of one end of one range


class Box(NamedTuple):
    lower: Array
    upper: Array

    def with_range(self, k: int, low: float, high: float) -> Box:
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[k], upper[k] = low, high
        return Box(lower, upper)


class Tightener:
    def __init__(self, form: ProblemForm, least_terms: float = 1.0) -> None:
        assert form.problem.discrete
        self.form, self.discrete = form, form.problem.discrete
        self.least_terms = least_terms
        sides = form.linear_lower, form.linear_upper
        self.rows = Inequalities.of(affine_of(form.linear_rows), *sides, UNGUARDED).one_sided()

    def by_linear_rows(self, box: Box) -> Box | None:
        """Return None if it holds no feasible point. Continuous bounds only help on the way."""
        (lower, upper), (body, _, most, _) = box, self.rows
        for _ in range(MOST_ROUNDS):
            *ends, misses = implied_ends(body, most, lower, upper, SLACK, self.least_terms)
            if (misses > SLACK).any():
                return None
            new_lower, new_upper = self.discrete.inwards(ends[0], ends[1], SLACK)
            if (new_lower > new_upper).any():
                return None
            if (new_lower == lower).all() and (new_upper == upper).all():
                break
            lower, upper = new_lower, new_upper
        self.implied = Box(lower, upper)
        mask = self.discrete.mask
        return Box(np.where(mask, lower, box.lower), np.where(mask, upper, box.upper))

    def least_objective(self, box: Box) -> float:
        """Over the box, by interval arithmetic on the graph. Infinite if a row cannot be met."""
        problem = self.form.problem
        found, rows = self.form.ranges(*box), problem.constraints.rows
        low, high = found[rows.body]
        miss = np.maximum(low - rows.upper, rows.lower - high)
        if (miss > SLACK * (1 + np.minimum(np.abs(low), np.abs(high)))).any():
            return np.inf
        return float(found[problem.objective].low[0])

    def shaved(self, box: Box, k: int, cutoff: float) -> Box:
        """Without the slices at the ends of one range that hold no point below the cutoff."""
        for side in (1, -1):
            near, far = (side * self.discrete.rank(each)[k] for each in box[::side])
            if not np.isfinite(near):
                near = -(2.0**40)
            width = min(far - near, 2.0**41) // 2
            for _ in range(MOST_HALVINGS):
                if (
                    near >= far
                    or self.least_objective(self._slice(box, k, side, near + width)) < cutoff
                ):
                    if width == 0 or near >= far:
                        break
                    width //= 2
                    continue
                near += width + 1
                box = self._beyond(box, k, side, near)
                width = min(width, (far - near) // 2)
        return box

    def _at_rank(self, box: Box, k: int, rank: float) -> float:
        return float(self.discrete.value(np.full(len(box.lower), rank))[k])

    def _slice(self, box: Box, k: int, side: int, end: float) -> Box:
        value = self._at_rank(box, k, side * end)
        return (
            box.with_range(k, box.lower[k], value)
            if side > 0
            else box.with_range(k, value, box.upper[k])
        )

    def _beyond(self, box: Box, k: int, side: int, end: float) -> Box:
        return self._slice(box, k, -side, -end)
