"""Narrows a box by what its rows allow: interval arithmetic, which is rigorous for any problem."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qnopt.arrays import Array, add_up
from qnopt.runs.solvers.whole.form import ProblemForm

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
        entries = form.linear_rows.tocoo()
        entries.eliminate_zeros()
        self.count = 2 * entries.shape[0]  # each row twice, as a·x <= b
        self.rows = np.append(entries.row, entries.row + entries.shape[0])
        self.columns, self.slopes = np.tile(entries.col, 2), np.append(entries.data, -entries.data)
        self.most = np.append(form.linear_upper, -form.linear_lower)

    def by_linear_rows(self, box: Box) -> Box | None:
        """None if it holds no feasible point. Continuous bounds only help on the way."""
        (lower, upper), rows, columns, slopes = box, self.rows, self.columns, self.slopes
        for _ in range(MOST_ROUNDS):
            least = slopes * np.where(slopes > 0, lower[columns], upper[columns])
            is_open = np.isinf(least)
            finite = np.where(is_open, 0.0, least)
            room = self.most - add_up(rows, finite, self.count)
            room += SLACK * (self.least_terms + add_up(rows, np.abs(finite), self.count))
            open_terms = add_up(rows, is_open, self.count)
            if ((room < 0) & (open_terms == 0)).any():
                return None
            ends = np.where(open_terms[rows] > is_open, np.inf, room[rows] + finite) / slopes
            new_lower, new_upper = lower.copy(), upper.copy()
            np.maximum.at(new_lower, columns[slopes < 0], ends[slopes < 0])
            np.minimum.at(new_upper, columns[slopes > 0], ends[slopes > 0])
            new_lower, new_upper = self.discrete.inwards(new_lower, new_upper, SLACK)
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
