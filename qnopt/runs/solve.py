"""Solves a compiled model with the settings given."""

from __future__ import annotations

import time

from qnopt.arrays import Array
from qnopt.errors import ProblemError, listed
from qnopt.methods.registry import AUTO, METHODS, method_name
from qnopt.model.model import Model, quietly
from qnopt.runs.assemble import assemble
from qnopt.runs.auto import Plan, best_of, choices, plans
from qnopt.runs.driver import Outcome, attempt
from qnopt.runs.observer import Observer
from qnopt.runs.result import Attempt, Evaluations, Result, Seconds
from qnopt.runs.settings import Settings


@quietly
def solve_model(
    model: Model, settings: Settings, observer: Observer | None = None, start: Array | None = None
) -> Result:
    began, observer = time.perf_counter(), observer or Observer()
    check_fit(model, settings)
    vars(model.evaluations).update(vars(Evaluations()))
    start = model.start if start is None else start
    outcomes: list[Outcome] = []
    automatic = settings.method == AUTO
    single = [Plan(settings.method, "", start, settings.options)]
    for plan in plans(model, start, settings.options, outcomes) if automatic else single:
        method, deadline = METHODS[plan.method], began + settings.options.time_limit
        observer.begin(method.name, method.details, plan.reason or None)
        try:
            outcomes.append(attempt(model, plan.start, method, plan.options, deadline, observer))
        finally:
            observer.end()
    best = best_of(outcomes)
    if outcomes[-1].verdict.status in ("time_limit", "interrupted"):
        best = best._replace(verdict=outcomes[-1].verdict)
    result = assemble(best, settings.options)
    result.choice = choices(model)[1] if automatic else None
    if len(outcomes) > 1:
        sign = model.problem.sign
        result.attempts = [
            Attempt(o.method, o.verdict.status, sign * o.point.objective, o.history.iterations)
            for o in outcomes
        ]
    result.seconds = Seconds(model.problem.seconds + model.seconds, time.perf_counter() - began)
    return result


def check_fit(model: Model, settings: Settings) -> None:
    """Refuses a method that cannot take the problem, and names those that can."""
    name, options = settings
    if name == AUTO or not (why := METHODS[name].refusal(model, options)):
        return
    able = [each.name for each in METHODS.values() if not each.refusal(model, options)]
    hint = f"methods that can: {listed(able, most=9)}" if able else "leave out --textbook"
    written = model.problem.document.solver.get("method")
    from_file = written and written.value_place and method_name(written.value) == name
    raise ProblemError(
        f"{name} cannot take this problem: {why}",
        written.value_place if written and from_file else None,
        hint,
    )
