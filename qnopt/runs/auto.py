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
from qnopt.verdict.path import RunPath
from qnopt.verdict.status import CLAIMS

CRAWL = 300  # iterations after which the next method gets its turn
MOST_FOR_DENSE = 500  # variables plus constraints, for a dense method as a second choice
FINAL = (*CLAIMS, "unbounded", "undefined", "time_limit", "interrupted")


class Plan(NamedTuple):
    method: str
    reason: str
    start: Array
    options: Options
    path: RunPath | None = None  # of the attempt that it continues, in which a drift shows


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


def plans(model: Model, start: Array, options: Options, done: list[Outcome]) -> Iterator[Plan]:
    """Each plan's outcome is in `done` by the time the next is asked for."""
    names, reason = choices(model)
    names = [name for name in names if not METHODS[name].refusal(model, options)]
    limit = options.max_iterations
    brief = replace(options, max_iterations=CRAWL if limit is None else min(limit, CRAWL))
    for name in names:
        yield Plan(name, reason, start, brief if len(names) > 1 else options)
        verdict = done[-1].verdict
        if verdict.status in FINAL or verdict.code == "conflict":
            return
        reason = f"{name} ended as {verdict.status.replace('_', ' ')}"
    unfinished = [each for each in done if each.verdict.status == "iteration_limit"]
    if best_of(done).verdict.status == "infeasible":  # no attempt has met the constraints
        return
    if unfinished and brief.max_iterations != limit and len(names) > 1:
        best = best_of(unfinished)
        reason = "going on from the best point so far"
        yield Plan(best.method, reason, best.point.x, options, best.path)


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
