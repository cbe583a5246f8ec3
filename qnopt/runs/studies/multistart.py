"""A problem from all its starts: the best run wins, and the distinct optima are counted."""

from __future__ import annotations

import time
from contextlib import suppress
from dataclasses import astuple, replace
from functools import partial

from qnopt import interrupts
from qnopt.arrays import Array
from qnopt.errors import Notice, ProblemError
from qnopt.model.counts import Evaluations
from qnopt.model.model import Model
from qnopt.problem.problem import Problem
from qnopt.runs.executors.executor import Executor
from qnopt.runs.executors.tasks import Done, Failure, Order, Source, Task
from qnopt.runs.observer import Observer
from qnopt.runs.pipeline import check_fit, solve_model
from qnopt.runs.result import Attempt, Optimum, Result, Seconds
from qnopt.runs.settings import Settings
from qnopt.runs.solvers.history import Mark
from qnopt.runs.solvers.local.driver import INTERRUPTED
from qnopt.runs.solvers.solution import standing
from qnopt.runs.studies.optima import distinct_optima, point_of
from qnopt.runs.studies.sampling import sample_starts
from qnopt.status import CUT_SHORT, Status

NEGLIGIBLE_VIOLATION = 1e-6  # below it, runs that found no optimum are ranked by objective alone


def solve_problem(
    source: Source,
    settings: Settings,
    observer: Observer | None = None,
    executor: Executor | None = None,
    multistart: int = 0,
    seed: int = 0,
) -> Result:
    if executor and executor.loss:
        raise ProblemError(executor.loss)
    model, began = source.model, time.perf_counter()
    check_fit(model, settings)
    listed = [model.chain.forward(start) for start in source.problem.further_starts()]
    starts = [model.start, *listed, *sample_starts(model, multistart, seed)]
    if len(starts) == 1:
        return solve_model(model, settings, observer)
    observer, executor = observer or Observer(), executor or Executor()
    observer.expect_runs(len(starts))
    deadline = began + settings.options.time_limit
    plain = settings._replace(level=None, sensitivity=False)
    tasks = (Task(source, Order(plain, partial(_solve_from, start))) for start in starts)
    done = [each for _, each in executor.run(tasks, deadline, observer.run_done)]
    with interrupts.held():
        best = _best_of_all(source, settings, done, len(starts), executor)
    left = settings.with_options(time_limit=max(deadline - time.perf_counter(), 0))
    if model.problem.discrete and best.status == Status.OPTIMAL:
        _add_with_whole_values_held(best, model, left)
    else:
        if settings.level and not executor.was_interrupted:  # only the winner is worth profiling
            _add_intervals(best, model, left._replace(sensitivity=False))
        if settings.sensitivity:
            from qnopt.runs.followups.sensitivities import add_sensitivities, measured

            add_sensitivities(best, model, lambda: measured(best, point_of(best), model, settings))
    best.seconds = Seconds(source.problem.seconds + model.seconds, time.perf_counter() - began)
    return best


def solve_here(source: Source, settings: Settings, observer: Observer | None) -> Result:
    """From all the starts in the file, as one task."""
    return solve_problem(source, settings, observer, Executor(observer))


def _solve_from(
    start: Array, source: Source, settings: Settings, observer: Observer | None
) -> Result:
    return solve_model(source.model, settings, observer, start)


def _best_of_all(
    source: Source, settings: Settings, done: list[Done], starts: int, executor: Executor
) -> Result:
    runs = [each for each in done if isinstance(each, Result)]
    failures = (each.reason for each in done if isinstance(each, Failure))
    why = executor.loss or next(failures, "the time is up")
    if runs:
        best = _merged(source.problem, runs)
    elif executor.was_interrupted:
        no_steps = settings._replace(level=None, sensitivity=False).with_options(max_iterations=0)
        best = replace(solve_model(source.model, no_steps), attempts=[], optima=[])
    else:
        raise ProblemError(f"no start gave a result: {why}")
    if executor.was_interrupted:
        best.status, best.message = Status.INTERRUPTED.value, INTERRUPTED.message
        best.diagnosis, why = INTERRUPTED.diagnosis, "stopped by Ctrl-C"
    if (finished := sum(run.status not in CUT_SHORT for run in runs)) < starts:
        text = f"{finished:,} of {starts:,} starts were run to their end: {why}"
        best.warnings.append(Notice("starts_unfinished", text))
    return best


def _add_intervals(best: Result, model: Model, settings: Settings) -> None:
    with suppress(KeyboardInterrupt):
        again = solve_model(model, settings, start=model.chain.forward(point_of(best)))
        if again.status not in CUT_SHORT:
            of_starts = [each for each in best.warnings if each.code == "starts_unfinished"]
            best.intervals, best.level = again.intervals, again.level
            best.warnings = again.warnings + of_starts
            return
    best.warnings.append(Notice("intervals_unfinished", "stopped before any interval was found"))


def _add_with_whole_values_held(best: Result, model: Model, settings: Settings) -> None:
    """The model itself would let them move, and another search might end elsewhere."""
    if settings.level or settings.sensitivity:
        from qnopt.runs.solvers.whole.solve import LAST_SECONDS, solve_held

        seconds = max(settings.options.time_limit, LAST_SECONDS)
        last = settings.with_options(time_limit=seconds, max_iterations=None)
        with suppress(KeyboardInterrupt):
            again = solve_held(model, point_of(best), last, solve_model)
            kept = [w for w in best.warnings if w.code in ("starts_unfinished", "unsolved_choices")]
            best.intervals, best.level = again.intervals, again.level
            best.sensitivities, best.warnings = again.sensitivities, again.warnings + kept


def _merged(problem: Problem, runs: list[Result]) -> Result:
    def order(run: Result) -> tuple[int, float, float]:
        violation = run.checks.feasibility
        violation = 0.0 if violation <= NEGLIGIBLE_VIOLATION else violation
        return standing(run.status, Mark(violation, problem.sign * run.objective))

    groups = [[runs[k] for k in group] for group in distinct_optima(problem, dict(enumerate(runs)))]
    return replace(
        min(runs, key=order),
        attempts=[Attempt(run.method, run.status, run.objective, run.iterations) for run in runs],
        evaluations=Evaluations(
            *map(sum, zip(*(astuple(run.evaluations) for run in runs), strict=True))
        ),
        optima=[Optimum(group[0].objective, len(group), group[0].variables) for group in groups],
    )
