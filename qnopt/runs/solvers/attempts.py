"""Carries out the plans for one start: those of `auto`, or the one of a named method."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from qnopt.arrays import Array
from qnopt.methods.options import Options
from qnopt.methods.registry import AUTO, METHODS
from qnopt.model.model import Model
from qnopt.runs.observer import Observer
from qnopt.runs.settings import Settings
from qnopt.runs.solvers.auto import Agenda
from qnopt.runs.solvers.kinks.watch import KinkWatch
from qnopt.runs.solvers.lifted import with_recurrences
from qnopt.runs.solvers.local.driver import INTERRUPTED
from qnopt.runs.solvers.local.recovery import Plan, attempt
from qnopt.runs.solvers.solution import Outcome, winner
from qnopt.status import CUT_SHORT, Status
from qnopt.verdict.kinks import has_corners


def run_attempts(
    model: Model,
    start: Array,
    settings: Settings,
    deadline: float,
    observer: Observer,
    may_search: bool = False,
) -> list[Outcome]:
    def run(form: Model, x: Array, own: Settings, watch: KinkWatch | None) -> list[Outcome]:
        return _run_plans(form, x, own, deadline, observer, may_search and form is model, watch)

    return with_recurrences(model, start, settings, run)


def _run_plans(
    model: Model,
    start: Array,
    settings: Settings,
    deadline: float,
    observer: Observer,
    may_search: bool = False,
    watch: KinkWatch | None = None,
) -> list[Outcome]:
    """With a `watch`, the first attempt that is caught on a kink is the last."""
    outcomes: list[Outcome] = []
    if settings.method == AUTO:
        search_until = deadline if may_search else None
        agenda: Iterable[Plan] = Agenda(model, start, settings.options, outcomes, search_until)
    else:
        agenda = [Plan(METHODS[settings.method], start, settings.options)]
    try:
        for plan in agenda:
            observer.begin(plan.method.name, plan.method.details, plan.reason)
            try:
                outcomes.append(
                    _carry_out(plan._replace(watch=watch), model, settings, deadline, observer)
                )
            finally:
                observer.end()
            if watch and outcomes[-1].verdict.code == "kink":
                break
    except KeyboardInterrupt:  # in the search, or before an attempt had a point of its own
        if not outcomes:
            raise
        outcomes[-1] = outcomes[-1]._replace(verdict=INTERRUPTED)
    return outcomes


def best_attempt(outcomes: list[Outcome]) -> Outcome:
    best, last = winner(outcomes), outcomes[-1].verdict
    return best._replace(verdict=last) if last.status in CUT_SHORT else best


def _carry_out(
    plan: Plan, model: Model, settings: Settings, deadline: float, observer: Observer
) -> Outcome:
    """The problem is first taken as it is written, which is all that an inactive kink needs."""
    kinks, method = model.problem.kinks, plan.method
    if (
        not kinks
        or plan.options.textbook
        or not (settings.method == AUTO or method.takes_constraints)
    ):
        return attempt(model, plan, deadline, observer)
    from qnopt.runs.solvers.kinks.continuation import Continuation

    def solve_smooth(
        piece: Model, options: Options, observer: Observer, watch: KinkWatch | None
    ) -> Outcome:
        own = Settings(settings.method, options)
        if own.method != AUTO and method.refusal(piece, options):
            raise _CannotTake
        return best_attempt(_run_plans(piece, piece.start, own, deadline, observer, watch=watch))

    watch = KinkWatch(model.problem, {kink: np.ones(kink.node.size, bool) for kink in kinks})
    direct = attempt(model, plan._replace(watch=watch), deadline, observer)
    if direct.verdict.status not in (Status.STALLED, Status.INFEASIBLE, Status.SADDLE):
        return direct
    # A conflict among corners may be linear in the smooth form, and so hold everywhere.
    if direct.verdict.status is Status.INFEASIBLE and not (
        has_corners(model.problem) or watch.is_near(direct.point)
    ):
        return direct
    try:
        found = Continuation(direct, settings.options, solve_smooth).outcome()
    except KeyboardInterrupt:
        return direct._replace(verdict=INTERRUPTED)
    except _CannotTake:
        return attempt(model, plan._replace(start=direct.point.x), deadline, observer)
    if found.verdict.status is Status.OPTIMAL and not found.kinks:
        # It has left the kinks behind, so errors and sensitivities exist as for any other optimum.
        last = plan._replace(start=found.point.x, options=replace(plan.options, multipliers=None))
        smooth = attempt(model, last, deadline, Observer())
        if smooth.verdict.status is Status.OPTIMAL:
            return found._replace(
                verdict=smooth.verdict, point=smooth.point, measures=smooth.measures
            )
    return found


class _CannotTake(Exception):
    """A dense method has too little memory for the smooth form."""
