"""`auto`: picks a method by structure and size, and goes on with another if it fails."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from qnopt.arrays import Array
from qnopt.methods.options import Options
from qnopt.methods.registry import METHODS
from qnopt.model.model import Model
from qnopt.runs.driver import Outcome
from qnopt.runs.history import Mark
from qnopt.starts.search import EQUAL, Search
from qnopt.verdict.path import RunPath
from qnopt.verdict.status import CLAIMS

CRAWL = 300  # iterations after which the next method gets its turn
MOST_FOR_DENSE = 500  # variables plus constraints, for a dense method as a second choice
LONG_TABLE, FIRST_TRY = 10_000, 40  # residuals, and the iterations before a start is searched for
OUTCLASSED = 2.0  # times another fit's sum of squares
STOPS = ("time_limit", "interrupted")


class Plan(NamedTuple):
    method: str
    reason: str
    start: Array
    options: Options
    path: RunPath | None = None  # of the attempt that it continues, in which a drift shows
    found_start: Array | None = None  # where this line of attempts began, if a search chose that


def choices(model: Model) -> tuple[list[str], str]:
    """The methods to try, in order, and the reason for the first."""
    small = model.size + model.rows <= MOST_FOR_DENSE
    if model.rows and model.is_dense and small:
        if model.residual_count:
            return ["gauss-newton", "interior-point", "oda-sqp"], "least squares with constraints"
        return ["oda-sqp", "interior-point", "oda-bfgs"], "a small problem with constraints"
    if model.rows:
        return ["interior-point", *(["oda-sqp"] * small)], "a large problem with constraints"
    last = "bfgs" if small else "lbfgs"
    if model.has_bounds and not model.is_dense:
        return ["interior-point", "newton", last], "a large sparse problem with bounds"
    if model.residual_count:
        return ["gauss-newton", "newton", last], "least squares"
    return [
        "newton",
        last,
        "interior-point",
    ], "bounds only" if model.has_bounds else "no constraints"


def plans(
    model: Model,
    start: Array,
    options: Options,
    done: list[Outcome],
    search_until: float | None = None,
) -> Iterator[Plan]:
    """Each plan's outcome is in `done` by the time the next is asked for.

    With a deadline in `search_until`, a fit may also be tried from starts of its own.
    """
    names, reason = choices(model)
    names = [name for name in names if not METHODS[name].refusal(model, options)]
    brief = _at_most(CRAWL, options) if len(names) > 1 else options
    search = Search.of(model.problem) if search_until and options.max_iterations != 0 else None
    is_long = search and model.residual_count > LONG_TABLE
    first = Plan(names[0], reason, start, _at_most(FIRST_TRY, options) if is_long else brief)
    yield first
    brief, options = (replace(each, multipliers=None) for each in (brief, options))
    if search and search_until and done[0].verdict.status not in STOPS:
        for found in _better_starts(search, done[0], search_until):
            yield Plan(names[0], "a search found a better start", found, brief, None, found)
            if done[-1].verdict.status in ("optimal", *STOPS):
                break
    best = winner(done)
    if best.found_start is not None:
        first = first._replace(start=best.found_start, found_start=best.found_start)
    for name in names[1:]:
        if _is_settled(done):
            return
        reason = f"{done[-1].method} ended as {done[-1].verdict.status.replace('_', ' ')}"
        yield first._replace(method=name, reason=reason, options=brief)
    unfinished = [each for each in done if each.verdict.status == "iteration_limit"]
    if unfinished and brief != options and not _is_settled(done):
        best, leader = best_of(unfinished), winner(done)
        if leader.verdict.status != "infeasible" or best.point.violation < leader.point.violation:
            reason = "going on from the best point so far"
            yield Plan(best.method, reason, best.point.x, options, best.path, best.found_start)


def _at_most(iterations: int, options: Options) -> Options:
    limit = options.max_iterations
    return replace(options, max_iterations=iterations if limit is None else min(limit, iterations))


def _is_settled(done: list[Outcome]) -> bool:
    best, last = winner(done).verdict, done[-1].verdict
    is_final = best.status in (*CLAIMS, "unbounded", "undefined")
    return is_final or last.status in STOPS or last.code == "conflict"


def _better_starts(search: Search, first: Outcome, deadline: float) -> list[Array]:
    model, is_claim = first.point.model, first.verdict.status in CLAIMS
    if model.problem.fit:
        found = search.better_starts(model.all_variables(first.point.x), is_claim, deadline)
    elif is_claim and first.measures and first.measures.is_strict:
        found = []  # a higher likelihood may be a spike on one row
    else:
        found = search.likely_starts(deadline)[: 1 if is_claim else None]
    with model.uncounted():  # the search knows nothing of constraints
        return [x for x in map(model.free_part, found) if not (is_claim and model.at(x).violation)]


def winner(outcomes: list[Outcome]) -> Outcome:
    """A searched start must beat the user's, and then a far closer fit beats any status."""
    first = outcomes[0]
    is_fit, own = bool(first.point.model.problem.fit), first.point.objective
    found = [each for each in outcomes if each.found_start is not None]
    if first.verdict.status in CLAIMS:  # an equal fit is only tried if it has the start's signs
        limit = own + EQUAL * abs(own) * (1 if is_fit else -1)
        found = [each for each in found if _least_within_doubt(each) <= limit]
    if is_fit and found:
        best = best_of(found)
        is_closer = OUTCLASSED * best.point.objective < own and not best.point.violation
        if best.verdict.status == "optimal" or (is_closer and first.verdict.status in CLAIMS):
            return best
    return best_of([*(each for each in outcomes if each.found_start is None), *found])


def _least_within_doubt(outcome: Outcome) -> float:
    measures = outcome.measures if outcome.verdict.status == "optimal" else None
    return outcome.point.objective - (2 * measures.gain + measures.noise if measures else 0.0)


def best_of(outcomes: list[Outcome]) -> Outcome:
    """An optimal run beats any other; then feasibility and the objective decide."""
    return min(outcomes, key=lambda each: standing(each.verdict.status, Mark.of(each.point)))


def standing(status: str, mark: Mark) -> tuple[int, float, float]:
    """Sorts runs, best first. Without a feasible point, a named conflict is worth the most."""
    if status in (*CLAIMS, "unbounded"):
        return int(status != "optimal"), 0.0, mark.objective
    if status == "undefined":
        return 5, 0.0, 0.0
    return 3 if status == "infeasible" else 4 if mark.violation else 2, *mark
