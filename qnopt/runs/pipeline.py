"""Solves a compiled model with the settings given."""

from __future__ import annotations

import time
from importlib import import_module

import numpy as np

from qnopt import interrupts
from qnopt.arrays import Array, quietly
from qnopt.errors import ProblemError, listed
from qnopt.graph.implicit import systems_in
from qnopt.methods.options import Options
from qnopt.methods.registry import AUTO, METHODS, method_name
from qnopt.model.counts import Evaluations
from qnopt.model.model import Model
from qnopt.runs.followups.intervals import check_intervals, profile_intervals
from qnopt.runs.observer import Observer
from qnopt.runs.reporting import add_intervals, add_uncertainty, assemble
from qnopt.runs.result import Attempt, Result, Seconds
from qnopt.runs.settings import Settings
from qnopt.runs.solvers.attempts import best_attempt, run_attempts
from qnopt.runs.solvers.auto import choices
from qnopt.runs.solvers.solution import Outcome
from qnopt.statistics.uncertainty import KINDS, uncertainty
from qnopt.status import Status


@quietly
def solve_model(
    model: Model, settings: Settings, observer: Observer | None = None, start: Array | None = None
) -> Result:
    began, problem = time.perf_counter(), model.problem
    check_fit(model, settings)
    if problem.discrete:
        from qnopt.runs.solvers.whole.solve import solve_discrete

        return solve_discrete(model, settings, observer or Observer(), start, solve_model)
    if model.rows and not model.is_dense:
        # Needed in any case; before the first evaluation, its 0.2 s overlap with SymPy's import.
        import_module("qnopt.numerics.kkt.sparse")
    vars(model.evaluations).update(vars(Evaluations()))
    deadline = began + settings.options.time_limit
    may_search = start is None and not problem.is_resumed
    if start is None:
        start, settings = model.start, settings.with_options(multipliers=problem.multipliers)
    outcomes = run_attempts(model, start, settings, deadline, observer or Observer(), may_search)
    if systems := systems_in(
        [problem.objective, problem.constraints.rows.body, problem.report_values]
    ):
        from qnopt.runs.solvers.confirmed import confirm_best

        outcomes = confirm_best(outcomes, systems, settings, deadline, observer or Observer())
    with interrupts.held():  # Ctrl-C must not cost the point that was found
        best = best_attempt(outcomes)
        result = assemble(best)
        result.choice = choices(best.history.model)[1] if settings.method == AUTO else None
        result.attempts = [_summary(each) for each in outcomes] if len(outcomes) > 1 else None
        if problem.kind in KINDS:
            kinked = [each.formula for each in best.kinks]
            known = uncertainty(
                best.point, best.measures if result.status == Status.OPTIMAL else None, kinked
            )
            add_uncertainty(result, problem, known)
    if settings.sensitivity:
        from qnopt.runs.followups.sensitivities import add_sensitivities

        add_sensitivities(result, model, lambda: best.measures)
    if settings.level and not interrupts.was_pressed():
        along = Settings(AUTO, Options(settings.options.tolerance))
        y = best.measures.active.y[: model.rows] if best.measures else np.zeros(model.rows)

        def solve(held: Model, near: Array) -> Outcome:
            warm = along.with_options(multipliers=held.chain.multipliers_forward(y))
            return best_attempt(run_attempts(held, near, warm, deadline, Observer()))

        found = profile_intervals(best, known, settings.level, solve)
        add_intervals(result, problem, found, settings.level)
    result.seconds = Seconds(problem.seconds + model.seconds, time.perf_counter() - began)
    return result


def _summary(outcome: Outcome) -> Attempt:
    objective = outcome.point.model.problem.sign * outcome.point.objective
    return Attempt(
        outcome.method, outcome.verdict.status.value, objective, outcome.history.iterations
    )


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
