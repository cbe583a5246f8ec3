"""Solves a compiled model with the settings given."""

from __future__ import annotations

import time
from collections.abc import Iterable
from importlib import import_module

import numpy as np

from qnopt.arrays import Array, quietly
from qnopt.errors import ProblemError, listed
from qnopt.methods.options import Options
from qnopt.methods.registry import AUTO, METHODS, method_name
from qnopt.model.counts import Evaluations
from qnopt.model.model import Model
from qnopt.runs import interrupts
from qnopt.runs.observer import Observer
from qnopt.runs.result import Attempt, Result, Seconds
from qnopt.runs.settings import Settings
from qnopt.runs.single.auto import Agenda, choices
from qnopt.runs.single.driver import INTERRUPTED
from qnopt.runs.single.intervals import check_intervals, profile_intervals
from qnopt.runs.single.outcome import Outcome, winner
from qnopt.runs.single.recovery import Plan, attempt
from qnopt.runs.single.reporting import add_intervals, add_uncertainty, assemble
from qnopt.statistics.uncertainty import KINDS, uncertainty
from qnopt.status import CUT_SHORT, Status


@quietly
def solve_model(
    model: Model, settings: Settings, observer: Observer | None = None, start: Array | None = None
) -> Result:
    began, problem = time.perf_counter(), model.problem
    check_fit(model, settings)
    if model.rows and not model.is_dense:
        # Needed in any case; before the first evaluation, its 0.2 s overlap with SymPy's import.
        import_module("qnopt.numerics.kkt.sparse")
    vars(model.evaluations).update(vars(Evaluations()))
    deadline = began + settings.options.time_limit
    may_search = start is None and not problem.is_resumed
    if start is None:
        start, settings = model.start, settings.with_options(multipliers=problem.multipliers)
    outcomes = _attempts(model, start, settings, deadline, observer or Observer(), may_search)
    with interrupts.held():  # Ctrl-C must not cost the point that was found
        best = _winner(outcomes)
        result = assemble(best)
        result.choice = choices(model)[1] if settings.method == AUTO else None
        result.attempts = [_summary(each) for each in outcomes] if len(outcomes) > 1 else None
        if problem.kind in KINDS:
            known = uncertainty(
                best.point, best.measures if result.status == Status.OPTIMAL else None
            )
            add_uncertainty(result, problem, known)
    if settings.sensitivity:
        from qnopt.runs.single.sensitivities import add_sensitivities

        add_sensitivities(result, model, lambda: best.measures)
    if settings.level and not interrupts.was_pressed():
        along = Settings(AUTO, Options(settings.options.tolerance))
        y = best.measures.active.y if best.measures else np.zeros(model.rows)

        def solve(held: Model, near: Array) -> Outcome:
            warm = along.with_options(multipliers=held.chain.multipliers_forward(y))
            return _winner(_attempts(held, near, warm, deadline, Observer()))

        found = profile_intervals(best, known, settings.level, solve)
        add_intervals(result, problem, found, settings.level)
    result.seconds = Seconds(problem.seconds + model.seconds, time.perf_counter() - began)
    return result


def _attempts(
    model: Model,
    start: Array,
    settings: Settings,
    deadline: float,
    observer: Observer,
    may_search: bool = False,
) -> list[Outcome]:
    outcomes: list[Outcome] = []
    if settings.method == AUTO:
        search_until = deadline if may_search else None
        agenda: Iterable[Plan] = Agenda(model, start, settings.options, outcomes, search_until)
    else:
        agenda = [Plan(METHODS[settings.method], start, settings.options)]
    try:
        for plan in agenda:
            outcomes.append(_carry_out(plan, model, deadline, observer))
    except KeyboardInterrupt:  # in the search, or before an attempt had a point of its own
        if not outcomes:
            raise
        outcomes[-1] = outcomes[-1]._replace(verdict=INTERRUPTED)
    return outcomes


def _carry_out(plan: Plan, model: Model, deadline: float, observer: Observer) -> Outcome:
    observer.begin(plan.method.name, plan.method.details, plan.reason)
    try:
        return attempt(model, plan, deadline, observer)
    finally:
        observer.end()


def _summary(outcome: Outcome) -> Attempt:
    objective = outcome.point.model.problem.sign * outcome.point.objective
    return Attempt(
        outcome.method, outcome.verdict.status.value, objective, outcome.history.iterations
    )


def _winner(outcomes: list[Outcome]) -> Outcome:
    best, last = winner(outcomes), outcomes[-1].verdict
    return best._replace(verdict=last) if last.status in CUT_SHORT else best


def check_fit(model: Model, settings: Settings) -> None:
    """Refuses a method that cannot take the problem, and names those that can."""
    name, options = settings.method, settings.options
    if settings.level:
        check_intervals(model.problem)
    if name == AUTO or not (why := METHODS[name].refusal(model, options)):
        return
    able = [each.name for each in METHODS.values() if not each.refusal(model, options)]
    hint = (
        f"methods that can: {listed(able, most=len(METHODS))}" if able else "leave out --textbook"
    )
    written = model.problem.solver.get("method")
    from_file = written and written.value_place and method_name(written.value) == name
    raise ProblemError(
        f"{name} cannot take this problem: {why}",
        written.value_place if written and from_file else None,
        hint,
    )
