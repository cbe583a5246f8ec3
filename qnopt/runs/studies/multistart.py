"""A problem from all its starts: the best run wins, and the distinct optima are counted."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import astuple, dataclass, replace
from functools import partial

from qnopt import interrupts
from qnopt.arrays import Array
from qnopt.budget import GRACE, Budget, current_budget
from qnopt.errors import Notice, ProblemError
from qnopt.model.counts import Evaluations
from qnopt.model.model import Model
from qnopt.problem.overrides import resumed
from qnopt.problem.problem import Problem
from qnopt.runs.executors.executor import Executor
from qnopt.runs.executors.tasks import Done, Failure, Order, Source, Task
from qnopt.runs.followups.figures import FIGURES_UNFINISHED
from qnopt.runs.observer import Observer
from qnopt.runs.request import check_settings
from qnopt.runs.result import Attempt, Optimum, Result, Seconds, point_of
from qnopt.runs.settings import Settings
from qnopt.runs.solvers.ranking import Mark, standing
from qnopt.runs.studies.optima import distinct_optima
from qnopt.runs.studies.sampling import sample_starts
from qnopt.status import CUT_SHORT, Status
from qnopt.verdict.verdict import INTERRUPTED

NEGLIGIBLE_VIOLATION = 1e-6  # below it, runs that found no optimum are ranked by objective alone
OF_THE_STUDY = ("starts_unfinished", "unsolved_choices")  # warnings that a last run cannot know

RunFrom = Callable[[Problem, Settings, Observer, Array | None], Result]


@dataclass(frozen=True)
class Multistart:
    """Runs from the problem's start, from those that it lists, and from `count` sampled ones."""

    run: RunFrom
    executor: Executor
    count: int = 0
    seed: int = 0

    def solve(self, problem: Problem, settings: Settings, observer: Observer) -> Result:
        if self.executor.loss:
            raise ProblemError(self.executor.loss)
        model, began = Model(problem), time.perf_counter()
        check_settings(model, settings)
        sampled = map(model.fixed.back, sample_starts(model, self.count, self.seed))
        starts = [problem.start, *problem.further_starts(), *sampled]
        if len(starts) == 1:
            return self.run(problem, settings, observer, None)
        with Budget.of(settings.options.time_limit).in_force():
            done = self._run_all(problem, settings, observer, starts)
            with interrupts.held():
                best = self._best_of_all(problem, settings, done, len(starts))
            observer.result_so_far = lambda: best
            if settings.level or settings.sensitivity:  # only the winner is worth these
                best = self._with_figures(problem, settings, best)
        return replace(best, seconds=Seconds(problem.seconds, time.perf_counter() - began))

    def _run_all(
        self, problem: Problem, settings: Settings, observer: Observer, starts: list[Array]
    ) -> list[Done]:
        source, plain = Source(problem), settings._replace(level=None, sensitivity=False)
        tasks = (Task(source, Order(plain, partial(_run_from, self.run, x))) for x in starts)
        observer.expect_runs(len(starts))
        done: list[Done] = []
        for _, each in self.executor.run(tasks, observer.run_done):
            done.append(each)
            if isinstance(each, Result):
                observer.result_so_far = lambda: self._best_of_all(
                    problem, plain, done, len(starts)
                )
        return done

    def _best_of_all(
        self, problem: Problem, settings: Settings, done: list[Done], starts: int
    ) -> Result:
        """Return the best run so far, with a warning if some starts were not run to their end."""
        runs, executor = [each for each in done if isinstance(each, Result)], self.executor
        failures = (each.reason for each in done if isinstance(each, Failure))
        why = executor.loss or next(failures, "the time is up")
        if runs:
            best = _merged(problem, runs)
        elif executor.was_interrupted:
            idle = settings._replace(level=None, sensitivity=False).with_options(max_iterations=0)
            best = replace(self.run(problem, idle, Observer(), None), attempts=[], optima=[])
        else:
            raise ProblemError(f"no start gave a result: {why}")
        if executor.was_interrupted:
            best, why = _interrupted(best), "stopped by Ctrl-C"
        if (finished := sum(run.status not in CUT_SHORT for run in runs)) < starts:
            text = f"{finished:,} of {starts:,} starts were run to their end: {why}"
            return best.warned(Notice("starts_unfinished", text))
        return best

    def _with_figures(self, problem: Problem, settings: Settings, best: Result) -> Result:
        """Run once more from the winner, with any whole values held, and take its figures."""
        with suppress(KeyboardInterrupt):
            x = point_of(best)
            if problem.discrete:
                problem = problem.holding(problem.discrete.mask, x)
            most = settings.options.max_iterations if best.status == Status.OPTIMAL else 0
            last = settings.with_options(max_iterations=most, time_limit=math.inf)
            with current_budget().extended(GRACE).in_force():
                again = self.run(resumed(problem, x, best.multipliers), last, Observer(), None)
            if again.status not in CUT_SHORT:
                kept = [each for each in best.warnings if each.code in OF_THE_STUDY]
                return replace(
                    best,
                    intervals=again.intervals,
                    level=again.level,
                    sensitivities=again.sensitivities,
                    warnings=again.warnings + kept,
                )
        if settings.level:
            return best.warned(
                Notice("intervals_unfinished", "stopped before any interval was found")
            )
        return best.warned(FIGURES_UNFINISHED)


def _run_from(
    run: RunFrom, start: Array, problem: Problem, settings: Settings, observer: Observer
) -> Result:
    return run(problem, settings, observer, start)


def _interrupted(best: Result) -> Result:
    status, message = INTERRUPTED.status.value, INTERRUPTED.message
    return replace(best, status=status, message=message, diagnosis=INTERRUPTED.diagnosis)


def _merged(problem: Problem, runs: list[Result]) -> Result:
    """Return the best run, with the attempts, evaluations and distinct optima of them all."""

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
