"""`auto`: the methods that suit a problem, and the attempts that follow a failure."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

from qnopt.arrays import Array
from qnopt.graph.implicit import systems_in
from qnopt.methods.options import Options
from qnopt.methods.registry import METHODS
from qnopt.model.model import Model
from qnopt.runs.solvers.local.recovery import Plan
from qnopt.runs.solvers.solution import Outcome, best_of, winner
from qnopt.starts.search import Search
from qnopt.status import CLAIMS, CUT_SHORT, Status

ONE_TURN = 300  # iterations after which the next method gets its turn
LONG_TABLE, FIRST_TRY = 10_000, 40  # residuals, and the iterations before a start is searched for
MANY_KINKS = 64  # rows of a problem's smooth form
MOST_FOR_DENSE = 500  # variables plus constraints, for a dense method as a second choice


def choices(model: Model) -> tuple[list[str], str]:
    """The methods to try, in order, and the reason for the first."""
    small = model.size + model.rows <= MOST_FOR_DENSE
    if model.as_written and model.rows > MANY_KINKS:  # most are degenerate, which slows a QP
        return ["interior-point", *(["oda-sqp"] * small)], "the smooth form of many kinks"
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


class Agenda:
    """Yields plans. Each one's outcome is in `done` by the time the next is asked for."""

    def __init__(
        self,
        model: Model,
        start: Array,
        options: Options,
        done: list[Outcome],
        search_until: float | None,
    ) -> None:
        names, self.reason = choices(model)
        self.methods = [METHODS[n] for n in names if not METHODS[n].refusal(model, options)]
        self.model, self.start, self.done, self.deadline = model, start, done, search_until
        self.multipliers, self.options = options.multipliers, replace(options, multipliers=None)
        self.brief = _at_most(ONE_TURN, self.options) if len(self.methods) > 1 else self.options
        may_search = search_until and options.max_iterations != 0
        fit = model.problem.fit
        self.has_odes = bool(may_search and fit and systems_in([fit.residuals]))
        self.search = Search.of(model.problem) if may_search else None

    def __iter__(self) -> Iterator[Plan]:
        yield self._first_choice()
        yield from self._searched_starts()
        yield from self._growing_horizons()
        yield from self._other_methods()
        yield from self._searched_root()
        yield from self._best_unfinished()

    def _first_choice(self) -> Plan:
        is_long = self.has_odes or (self.search and self.model.residual_count > LONG_TABLE)
        options = _at_most(FIRST_TRY, self.options) if is_long else self.brief
        warm = replace(options, multipliers=self.multipliers)
        return Plan(self.methods[0], self.start, warm, self.reason)

    def _searched_starts(self) -> Iterator[Plan]:
        if not (self.search and self.deadline) or self.done[0].verdict.status in CUT_SHORT:
            return
        for x in _better_starts(self.search, self.done[0], self.deadline):
            yield Plan(self.methods[0], x, self.brief, "a search found a better start", None, x)
            if self.done[-1].verdict.status in (Status.OPTIMAL, *CUT_SHORT):
                return

    def _growing_horizons(self) -> Iterator[Plan]:
        if not (self.has_odes and self.deadline):
            return
        from qnopt.starts.horizons import is_poor, starts_by_horizon

        def is_good() -> bool:
            best = winner(self.done)
            return best.verdict.status is Status.OPTIMAL and not is_poor(best.point)

        if is_good() or self.done[-1].verdict.status in CUT_SHORT:
            return
        first = self.done[0]
        to_beat = first.point.objective if first.verdict.status in CLAIMS else math.inf
        for x in starts_by_horizon(self.model, to_beat, self.deadline):
            yield Plan(
                self.methods[0],
                x,
                self.brief,
                "a fit of the first readings found a better start",
                None,
                x,
            )
            if is_good() or self.done[-1].verdict.status in CUT_SHORT:
                return

    def _other_methods(self) -> Iterator[Plan]:
        found = winner(self.done).found_start
        start = self.start if found is None else found
        for method in self.methods[1:]:
            if self._is_settled():
                return
            last = self.done[-1]
            reason = f"{last.method} ended as {last.verdict.status.replace('_', ' ')}"
            yield Plan(method, start, self.brief, reason, None, found)

    def _searched_root(self) -> Iterator[Plan]:
        """Equations that seem to conflict near one start may have a root elsewhere."""
        if not self.deadline or self.options.max_iterations == 0 or self._is_settled():
            return
        if search := Search.of_equations(self.model.problem):
            reached = self.model.chain.back(winner(self.done).point.x)
            for found in search.better_starts(reached, True, self.deadline)[:1]:
                x = self.model.chain.forward(found)
                yield Plan(self.methods[0], x, self.brief, "a search found a better start", None, x)

    def _best_unfinished(self) -> Iterator[Plan]:
        unfinished = [each for each in self.done if each.verdict.status is Status.ITERATION_LIMIT]
        if not unfinished or self.brief == self.options or self._is_settled():
            return
        best, leader = best_of(unfinished), winner(self.done)
        is_conflict = leader.verdict.status is Status.INFEASIBLE
        if not is_conflict or best.point.violation < leader.point.violation:
            method, reason = METHODS[best.method], "going on from the best point so far"
            yield Plan(method, best.point.x, self.options, reason, best.path, best.found_start)

    def _is_settled(self) -> bool:
        best, last = winner(self.done).verdict, self.done[-1].verdict
        is_final = best.status in (*CLAIMS, Status.UNBOUNDED, Status.UNDEFINED)
        return is_final or last.status in CUT_SHORT or last.code == "conflict"


def _at_most(iterations: int, options: Options) -> Options:
    given = options.max_iterations
    return replace(options, max_iterations=iterations if given is None else min(given, iterations))


def _better_starts(search: Search, first: Outcome, deadline: float) -> list[Array]:
    model, is_claim = first.point.model, first.verdict.status in CLAIMS
    if model.problem.fit:
        found = search.better_starts(model.chain.back(first.point.x), is_claim, deadline)
    elif is_claim and first.measures and first.measures.is_strict:
        found = []  # a higher likelihood may be a spike on one row
    else:
        found = search.likely_starts(deadline)[: 1 if is_claim else None]
    with model.uncounted():  # the search knows nothing of constraints
        starts = map(model.chain.forward, found)
        return [x for x in starts if not (is_claim and model.at(x).violation)]
