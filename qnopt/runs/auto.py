"""`auto`: picks a method by structure and size, and goes on with another if it fails."""

from __future__ import annotations

import math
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
STOPS = ("unbounded", "time_limit", "interrupted")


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
    if search and search_until and done[0].verdict.status not in STOPS:
        for found in _better_starts(search, done[0], search_until):
            yield Plan(names[0], "a search found a better start", found, brief, None, found)
            if done[-1].verdict.status in ("optimal", *STOPS):
                break
    best = best_of(done)
    if best.found_start is not None:
        first = first._replace(start=best.found_start, found_start=best.found_start)
    for name in names[1:]:
        if _is_settled(done):
            return
        reason = f"{done[-1].method} ended as {done[-1].verdict.status.replace('_', ' ')}"
        yield first._replace(method=name, reason=reason, options=brief)
    unfinished = [each for each in done if each.verdict.status == "iteration_limit"]
    if unfinished and brief != options and not _is_settled(done):
        best, leader = best_of(unfinished), best_of(done)
        if leader.verdict.status != "infeasible" or best.point.violation < leader.point.violation:
            reason = "going on from the best point so far"
            yield Plan(best.method, reason, best.point.x, options, best.path, best.found_start)


def _at_most(iterations: int, options: Options) -> Options:
    limit = options.max_iterations
    return replace(options, max_iterations=iterations if limit is None else min(limit, iterations))


def _is_settled(done: list[Outcome]) -> bool:
    best, last = best_of(done).verdict, done[-1].verdict
    return best.status in (*CLAIMS, "undefined") or last.status in STOPS or last.code == "conflict"


def _better_starts(search: Search, first: Outcome, deadline: float) -> list[Array]:
    model, status = first.point.model, first.verdict.status
    is_strict = status == "optimal" and first.measures and first.measures.is_strict
    if is_strict and not model.problem.fit:  # a likelihood's best may be a spike on one row
        return []
    reached = model.all_variables(first.point.x)
    found = map(model.free_part, search.better_starts(reached, status in CLAIMS, deadline))
    with model.uncounted():  # the search knows nothing of constraints
        return [x for x in found if not (status in CLAIMS and model.at(x).violation)]


def best_of(outcomes: list[Outcome]) -> Outcome:
    """An optimal run beats any other; then feasibility and the objective decide.

    But an optimal fit is no answer beside one from a searched start that is far closer.
    """
    marks = [Mark.of(each.point) for each in outcomes]
    ranked, least = [], math.inf
    for outcome, mark in zip(outcomes, marks, strict=True):
        if outcome.found_start is not None and outcome.point.model.problem.fit:
            mark = mark._replace(
                objective=mark.objective * (1 - EQUAL)
            )  # it was tried for a reason
            least = min(least, math.inf if mark.violation else mark.objective)
        ranked.append((standing(outcome.verdict.status, mark), mark.objective, outcome))
    return min(ranked, key=lambda each: (each[1] > OUTCLASSED * least, each[0]))[2]


def standing(status: str, mark: Mark) -> tuple[int, float, float]:
    """Sorts runs, best first. Without a feasible point, a named conflict is worth the most."""
    if status in (*CLAIMS, "unbounded"):
        return int(status != "optimal"), 0.0, mark.objective
    if status == "undefined":
        return 5, 0.0, 0.0
    return 3 if status == "infeasible" else 4 if mark.violation else 2, *mark
