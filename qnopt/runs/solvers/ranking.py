"""Which of several points or solutions is the best."""

from __future__ import annotations

from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from qnopt.arrays import largest
from qnopt.model.model import Point
from qnopt.runs.solvers.solution import Solution
from qnopt.starts.search import EQUAL
from qnopt.status import CLAIMS, Status

NEARLY_FEASIBLE = 1e-8  # of a row's terms, for ranking points only
REAL_GAIN = 1e-9  # of the objective: a restart that gains less is fruitless
OUTCLASSED = 2.0  # a fit with this many times another's sum of squares loses, whatever its status


class Mark(NamedTuple):
    """Orders points: feasibility first, then the objective."""

    violation: float  # 0 if it is negligible
    objective: float

    @staticmethod
    def of(point: Point) -> Mark:
        nearly = point.violation <= NEARLY_FEASIBLE * max(1.0, largest(point.constraints))
        if nearly and point.violation > NEARLY_FEASIBLE:  # a large row must not excuse a small one
            nearly = largest(point.excess / np.maximum(point.row_terms, 1.0)) <= NEARLY_FEASIBLE
        return Mark(0.0 if nearly else point.violation, point.objective)

    def improves_on(self, old: Mark) -> bool:
        """Tell whether it is better by enough to be worth another try."""
        lower = self.objective < old.objective - REAL_GAIN * abs(old.objective)
        return self.violation < old.violation / 2 or (lower and self.violation <= 2 * old.violation)


class Rank(IntEnum):
    OPTIMAL, NO_FINITE_OPTIMUM, FEASIBLE, CONFLICT, VIOLATED, UNDEFINED = range(6)


def winner(solutions: Sequence[Solution]) -> Solution:
    """Return the best attempt, where the first is the one from the user's start.

    A searched start must beat the user's, and then a far closer fit beats any status.
    """
    first = solutions[0]
    is_fit, own = bool(first.point.model.problem.fit), first.point.objective
    found = [each for each in solutions if each.found_start is not None]
    if first.status in CLAIMS:  # an equal fit is only tried if it has the start's signs
        to_beat = own + EQUAL * abs(own) * (1 if is_fit else -1)
        found = [each for each in found if _least_within_doubt(each) <= to_beat]
    if is_fit and found:
        best = best_of(found)
        is_closer = OUTCLASSED * best.point.objective < own and not best.point.violation
        if best.status == Status.OPTIMAL or (is_closer and first.status in CLAIMS):
            return best
    return best_of([*(each for each in solutions if each.found_start is None), *found])


def _least_within_doubt(solution: Solution) -> float:
    measures = solution.measures if solution.status == Status.OPTIMAL else None
    return solution.point.objective - (2 * measures.gain + measures.noise if measures else 0.0)


def best_of(solutions: Sequence[Solution]) -> Solution:
    """Return the best: an optimum beats any other, and then feasibility and the objective count."""
    return min(solutions, key=lambda each: standing(each.status, Mark.of(each.point)))


def standing(status: str, mark: Mark) -> tuple[int, float, float]:
    """Return a key that sorts the best run first. A named conflict beats a mere violation."""
    if status in (*CLAIMS, Status.UNBOUNDED):
        rank = Rank.OPTIMAL if status == Status.OPTIMAL else Rank.NO_FINITE_OPTIMUM
        return rank, 0.0, mark.objective
    if status == Status.UNDEFINED:
        return Rank.UNDEFINED, 0.0, 0.0
    if status == Status.INFEASIBLE:
        return Rank.CONFLICT, *mark
    return Rank.VIOLATED if mark.violation else Rank.FEASIBLE, *mark
