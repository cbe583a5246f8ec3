"""`auto`: the methods that suit a problem, and the attempts that follow a failure."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

from qnopt.arrays import Array
from qnopt.graph.implicit import systems_in
from qnopt.methods.options import Options
from qnopt.methods.registry import METHODS
from qnopt.model.model import Model
from qnopt.runs.solvers.job import Job, Plan
from qnopt.runs.solvers.local.start import is_cold, is_dead, scattered_start
from qnopt.runs.solvers.ranking import Mark, best_of, may_replace, winner
from qnopt.runs.solvers.solution import Solution
from qnopt.status import CLAIMS, CUT_SHORT, Status

if TYPE_CHECKING:
    from qnopt.starts.search import Search

ONE_TURN = 300  # iterations after which the next method gets its turn
LONG_TABLE, FIRST_TRY = 10_000, 40  # residuals, and the iterations before a start is searched for
MANY_KINKS = 64  # rows of a problem's smooth form
MOST_FOR_SQP = 100  # variables; beyond that its QPs cost more than the steps that it saves
MOST_FOR_DENSE = 500  # variables plus constraints, for a dense method as a second choice


def choices(model: Model) -> tuple[list[str], str]:
    """Return the methods to try, in order, and the reason for the first."""
    small = model.size + model.rows <= MOST_FOR_DENSE
    if small and model.problem.structure.own_calls:
        return _by_differences(model), "your own functions, whose Hessians take many calls"
    if (
        model.problem.is_smooth_form and model.rows > MANY_KINKS
    ):  # most are degenerate, which slows a QP
        return ["interior-point", *(["oda-sqp"] * small)], "the smooth form of many kinks"
    if (
        model.rows
        and model.is_dense
        and small
        and (model.size <= MOST_FOR_SQP or model.residual_count)
    ):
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
    if small and model.problem.structure.systems and not model.problem.structure.recurrences:
        if model.problem.likelihood:
            return ["gauss-newton", "newton", last], "a likelihood with differential equations"
        return ["trust-newton", "newton", last], "differential equations"
    return [
        "newton",
        last,
        "interior-point",
    ], "bounds only" if model.has_bounds else "no constraints"


def _by_differences(model: Model) -> list[str]:
    """Return one method that needs no Hessian, and one more to fall back on."""
    if model.residual_count:
        return ["gauss-newton", "oda-bfgs"]
    return ["oda-bfgs", "oda-sqp"] if model.rows else ["lbfgs", "trust-newton"]


class Turn(NamedTuple):
    """One attempt that is to be made."""

    plan: Plan
    start: Array
    reason: str | None = None
    found_start: Array | None = None  # where this line of attempts began, if a search chose that
    multipliers: Array | None = None


class Agenda:
    """Yields turns. Each one's solution is in `done` by the time that the next is asked for."""

    def __init__(self, model: Model, job: Job, done: list[Solution]) -> None:
        names, self.reason = choices(model)
        self.model, self.job, self.done, self.options = model, job, done, job.settings.options
        self.methods = [METHODS[n] for n in names if not METHODS[n].refusal(model, self.options)]
        self.brief = _at_most(ONE_TURN, self.options) if len(self.methods) > 1 else self.options
        self.may_search = job.may_search and self.options.max_iterations != 0
        self._is_dear = bool(model.problem.structure.own_calls)
        self.may_search &= not self._is_dear  # a search would take thousands of calls
        fit = model.problem.fit
        self.has_odes = bool(self.may_search and fit and systems_in([fit.residuals]))
        self._is_cold = self.may_search and is_cold(model, job.start)  # until that was made up for
        self.search: Search | None = None
        if self.may_search and (model.problem.has_data or model.problem.kind == "fit"):
            from qnopt.starts.search import Search

            self.search = Search.of(model.problem)

    def __iter__(self) -> Iterator[Turn]:
        yield self._first_choice()
        yield from self._start_by_moments()
        yield from self._searched_starts()
        yield from self._growing_horizons()
        yield from self._off_the_cold_start()
        yield from self._other_methods()
        yield from self._searched_root()
        yield from self._best_unfinished()

    def _first_choice(self) -> Turn:
        is_long = self.has_odes or (self.search and self.model.residual_count > LONG_TABLE)
        plan = Plan(self.methods[0], _at_most(FIRST_TRY, self.options) if is_long else self.brief)
        if (
            self._is_cold
            and is_dead(self.model, self.job.start)
            and (start := self._scattered()) is not None
        ):
            return Turn(plan, start, f"{self.reason}; from near the start, which has no slopes")
        return Turn(plan, self.job.start, self.reason, multipliers=self.job.multipliers)

    def _scattered(self) -> Array | None:
        self._is_cold = False
        return scattered_start(self.model, self.job.start)

    def _off_the_cold_start(self) -> Iterator[Turn]:
        """A run that has become feasible has left the start's troubles behind."""
        if not self._is_cold or self._is_settled() or not Mark.of(self.done[0].point).violation:
            return
        if (start := self._scattered()) is not None:
            yield Turn(
                Plan(self.methods[0], self.brief), start, "from a random point near the start"
            )

    def _from_found(self, x: Array, finder: str = "a search") -> Turn:
        return Turn(Plan(self.methods[0], self.brief), x, f"{finder} found a better start", x)

    def _start_by_moments(self) -> Iterator[Turn]:
        first = self.done[0]
        if self.may_search and self.model.problem.likelihood and first.status not in CUT_SHORT:
            from qnopt.starts.moments import start_by_moments

            reached = first.x if first.status is Status.OPTIMAL else None
            if (start := start_by_moments(self.model.problem, reached)) is not None:
                yield self._from_found(start)

    def _searched_starts(self) -> Iterator[Turn]:
        if not self.search or self.done[-1].status in CUT_SHORT:
            return
        if len(self.done) > 1 and self.done[-1].status is Status.OPTIMAL:
            return
        for x in _better_starts(self.search, self.done[0]):
            yield self._from_found(x)
            first, last = self.done[0], self.done[-1]
            if last.status in CUT_SHORT or (
                last.status is Status.OPTIMAL and may_replace(first, last)
            ):
                return

    def _growing_horizons(self) -> Iterator[Turn]:
        if not self.has_odes:
            return
        from qnopt.starts.horizons import is_poor, starts_by_horizon

        def is_over() -> bool:
            best = winner(self.done)
            is_good = best.status is Status.OPTIMAL and not is_poor(best.point)
            return is_good or self.done[-1].status in CUT_SHORT

        if is_over():
            return
        first = self.done[0]
        to_beat = first.point.objective if first.status in CLAIMS else math.inf
        for x in starts_by_horizon(self.model, to_beat):
            yield self._from_found(self.model.fixed.back(x), "a fit of the first readings")
            if is_over():
                return

    def _other_methods(self) -> Iterator[Turn]:
        found = winner(self.done).found_start
        start = self.job.start if found is None else found
        if self._is_dear:  # the way from the start took calls enough
            start = winner(self.done).x
        for method in self.methods[1:]:
            if self._is_settled():
                return
            last = self.done[-1]
            reason = f"{last.method} ended as {last.status.replace('_', ' ')}"
            yield Turn(Plan(method, self.brief), start, reason, found)

    def _searched_root(self) -> Iterator[Turn]:
        """Seek a root elsewhere, for equations that seem to conflict near the start."""
        if not self.may_search or self._is_settled():
            return
        from qnopt.starts.search import Search

        if search := Search.of_equations(self.model.problem):
            yield from map(self._from_found, search.better_starts(winner(self.done).x, True)[:1])

    def _best_unfinished(self) -> Iterator[Turn]:
        unfinished = [each for each in self.done if each.status is Status.ITERATION_LIMIT]
        if not unfinished or self.brief == self.options or self._is_settled():
            return
        if self._is_dear and self.options.max_iterations is None:
            return
        best, leader = best_of(unfinished), winner(self.done)
        if leader.status is not Status.INFEASIBLE or best.point.violation < leader.point.violation:
            plan = Plan(METHODS[best.method], self.options, best.path)
            yield Turn(plan, best.x, "going on from the best point so far", best.found_start)

    def _is_settled(self) -> bool:
        best, last = winner(self.done), self.done[-1]
        is_final = best.status in (*CLAIMS, Status.UNBOUNDED, Status.UNDEFINED)
        return is_final or last.status in CUT_SHORT or last.ending.code == "conflict"


def _at_most(iterations: int, options: Options) -> Options:
    given = options.max_iterations
    return replace(options, max_iterations=iterations if given is None else min(given, iterations))


def _better_starts(search: Search, first: Solution) -> list[Array]:
    model, is_claim = first.point.model, first.status in CLAIMS
    if model.problem.fit:
        found = search.better_starts(first.x, is_claim)
    elif is_claim and first.measures and first.measures.is_strict:
        found = []  # a higher likelihood may be a spike on one row
    else:
        found = search.likely_starts()[: 1 if is_claim else None]
    with model.uncounted():  # the search knows nothing of constraints
        return [x for x in found if not (is_claim and model.at(model.fixed.forward(x)).violation)]
