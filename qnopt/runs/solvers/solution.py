"""What an attempt came to, and which of several is the best."""

from __future__ import annotations

from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

from qnopt.arrays import Array
from qnopt.errors import Notice
from qnopt.model.model import Point
from qnopt.runs.result import ActiveKink
from qnopt.runs.solvers.history import History, Mark
from qnopt.starts.search import EQUAL
from qnopt.status import CLAIMS, Status
from qnopt.verdict.measures import Measures
from qnopt.verdict.path import RunPath
from qnopt.verdict.verdict import Verdict

OUTCLASSED = 2.0  # a fit with this many times another's sum of squares loses, whatever its status


class Rank(IntEnum):
    OPTIMAL, NO_FINITE_OPTIMUM, FEASIBLE, CONFLICT, VIOLATED, UNDEFINED = range(6)


class Outcome(NamedTuple):
    method: str
    verdict: Verdict
    point: Point
    history: History
    measures: Measures | None = None
    path: RunPath | None = None
    warnings: Sequence[Notice] = ()
    found_start: Array | None = None  # where it began, if a search chose that
    kinks: Sequence[ActiveKink] = ()  # then `measures` are those of the smooth form


def winner(outcomes: list[Outcome]) -> Outcome:
    """A searched start must beat the user's, and then a far closer fit beats any status."""
    first = outcomes[0]
    is_fit, own = bool(first.point.model.problem.fit), first.point.objective
    found = [each for each in outcomes if each.found_start is not None]
    if first.verdict.status in CLAIMS:  # an equal fit is only tried if it has the start's signs
        to_beat = own + EQUAL * abs(own) * (1 if is_fit else -1)
        found = [each for each in found if _least_within_doubt(each) <= to_beat]
    if is_fit and found:
        best = best_of(found)
        is_closer = OUTCLASSED * best.point.objective < own and not best.point.violation
        if best.verdict.status == Status.OPTIMAL or (is_closer and first.verdict.status in CLAIMS):
            return best
    return best_of([*(each for each in outcomes if each.found_start is None), *found])


def _least_within_doubt(outcome: Outcome) -> float:
    measures = outcome.measures if outcome.verdict.status == Status.OPTIMAL else None
    return outcome.point.objective - (2 * measures.gain + measures.noise if measures else 0.0)


def best_of(outcomes: list[Outcome]) -> Outcome:
    """An optimal run beats any other; then feasibility and the objective decide."""
    return min(outcomes, key=lambda each: standing(each.verdict.status, Mark.of(each.point)))


def standing(status: str, mark: Mark) -> tuple[int, float, float]:
    """Sorts runs, best first. Without a feasible point, a named conflict is worth the most."""
    if status in (*CLAIMS, Status.UNBOUNDED):
        return (
            Rank.OPTIMAL if status == Status.OPTIMAL else Rank.NO_FINITE_OPTIMUM,
            0.0,
            mark.objective,
        )
    if status == Status.UNDEFINED:
        return Rank.UNDEFINED, 0.0, 0.0
    if status == Status.INFEASIBLE:
        return Rank.CONFLICT, *mark
    return Rank.VIOLATED if mark.violation else Rank.FEASIBLE, *mark
