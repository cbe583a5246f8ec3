"""Which of several points or solutions is the best."""

from __future__ import annotations

from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from qnopt.arrays import largest
from qnopt.errors import Notice
from qnopt.model.model import Point
from qnopt.runs.solvers.solution import Solution
from qnopt.starts import EQUAL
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
        if not point.model.rows:
            return Mark(0.0, point.objective)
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

    A searched start must beat the user's, and then a far closer fit beats any status. But a strict
    optimum gives way only to another.
    """
    first = solutions[0]
    solutions = [each for each in solutions if not _is_on_a_drift(each, solutions)]
    is_fit, own = bool(first.point.model.problem.fit), first.point.objective
    found = [
        each for each in solutions if each.found_start is not None and may_replace(first, each)
    ]
    if first.status in CLAIMS:  # an equal fit is only tried if it has the start's signs
        to_beat = own + EQUAL * abs(own) * (1 if is_fit else -1)
        found = [each for each in found if _least_within_doubt(each) <= to_beat]
    if is_fit and found:
        best = best_of(found)
        is_closer = OUTCLASSED * best.point.objective < own and not best.point.violation
        if best.status == Status.OPTIMAL or (is_closer and first.status in CLAIMS):
            return best
    return best_of([*(each for each in solutions if each.found_start is None), *found])


def may_replace(first: Solution, found: Solution) -> bool:
    """Tell whether an attempt from a searched start is of a kind to replace the user's own.

    Far away, a model may degenerate and fit anything, as an implicit one does that becomes y ~ y.
    """
    return _is_strict_optimum(found) or not _is_strict_optimum(first)


def _is_on_a_drift(solution: Solution, others: Sequence[Solution]) -> bool:
    """Tell whether a flat optimum from a searched start is level with another attempt's drift."""
    measures = solution.measures if solution.status is Status.OPTIMAL else None
    if solution.found_start is None or not measures or measures.is_strict:
        return False
    drifts = [each.point.objective for each in others if each.status is Status.ASYMPTOTIC]
    return any(abs(solution.point.objective - level) <= measures.noise for level in drifts)


def _is_strict_optimum(solution: Solution) -> bool:
    measures = solution.measures
    return solution.status is Status.OPTIMAL and measures is not None and measures.is_strict


def passed_over(solutions: Sequence[Solution], best: Solution) -> list[Notice]:
    """Return a warning if a searched start led clearly lower, but to no strict optimum."""
    level = best.point.objective - EQUAL * abs(best.point.objective)
    lower = [
        each.point.objective
        for each in solutions
        if not may_replace(solutions[0], each) and Mark.of(each.point) < (0.0, level)
    ]
    if not lower:
        return []
    reached = best.point.model.problem.sign * min(lower)
    text = (
        f"from a start found by search, the objective reached {reached:.6g}, "
        "but at no strict optimum: the model may degenerate there. Bounds would rule that out"
    )
    return [Notice("better_but_degenerate", text)]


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
