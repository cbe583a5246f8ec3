"""`by`: a fit of each group of rows on its own."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from qnopt.arrays import Array
from qnopt.budget import Budget, OutOfTime
from qnopt.errors import ProblemError
from qnopt.model.model import Model
from qnopt.presentable import Presentable
from qnopt.problem.groups import RowGroups
from qnopt.problem.problem import Problem
from qnopt.runs.executors.executor import Executor
from qnopt.runs.executors.opening import open_executor
from qnopt.runs.executors.tasks import Failure, Order, Source, Task
from qnopt.runs.followups.tables import Tables
from qnopt.runs.observer import Observer
from qnopt.runs.pipeline import run
from qnopt.runs.reporting import unfinished_result
from qnopt.runs.request import Request, check_settings
from qnopt.runs.result import Result, Seconds
from qnopt.runs.settings import Settings
from qnopt.runs.studies.together import can_go_together, fit_together
from qnopt.status import Status
from qnopt.verdict.verdict import INTERRUPTED, TIME_LIMIT, Verdict


@dataclass(frozen=True, repr=False)
class GroupedFit(Presentable):
    """A result for each group, in order of first appearance."""

    name: str
    labels: list[str | float]
    runs: list[Result]
    fitted: dict[str, Any] | None = None  # along the rows of the whole table

    @property
    def by(self) -> dict[str, Any]:
        return {"name": self.name, "labels": self.labels}

    def __getitem__(self, label: str | float) -> Result:
        return dict(zip(self.labels, self.runs, strict=True))[label]


class GroupFitter:
    """Make it before the solve: it refuses at once what no group could do."""

    def __init__(self, problem: Problem, request: Request) -> None:
        self.groups, self.request = RowGroups(problem), request
        self.settings = request.settings_for(problem)
        self._whole = replace(problem, by=None)
        check_settings(Model(self._whole), self.settings)
        Tables(self._whole, request)
        self._done: dict[int, Result] = {}
        self._starts: dict[int, Array] = {}  # of the groups that need no further search
        self._stop = TIME_LIMIT  # of the groups that have no result

    def solve(self, observer: Observer) -> GroupedFit:
        request, limit = self.request, self.settings.options.time_limit
        with (
            open_executor(request.jobs, request.scheduler) as executor,
            Budget.of(limit).in_force(),
        ):
            try:
                if not request.samples_starts and can_go_together(self.groups, self.settings):
                    with suppress(OutOfTime):
                        together = fit_together(self.groups, self.settings)
                        self._done, self._starts = together.results, together.starts
                self._fit_the_others(executor, observer)
                self._add_tables()
            except KeyboardInterrupt:
                self._stop = INTERRUPTED
            if executor.was_interrupted:
                self._stop = INTERRUPTED
        return self.so_far()

    def so_far(self) -> GroupedFit:
        groups, done = self.groups, dict(self._done)
        runs = [done.get(k) or self._without_run(k, self._stop) for k in range(len(groups.rows))]
        assert groups.problem.by
        return GroupedFit(groups.problem.by, groups.labels, runs, self._fitted(runs))

    def _fit_the_others(self, executor: Executor, observer: Observer) -> None:
        left = [k for k in range(len(self.groups.rows)) if k not in self._done]
        group_of: dict[Source, int] = {}

        def tasks() -> Iterator[Task]:
            for k in left:
                try:
                    source = Source(self.groups.problem_of(k))
                except ProblemError as error:  # one bad group costs the others nothing
                    self._done[k] = self._without_run(k, Verdict(Status.UNDEFINED, error.cause))
                else:
                    group_of[source] = k
                    yield Task(
                        source,
                        Order(
                            self.settings,
                            partial(
                                _solve,
                                self._starts.get(k),
                                self.request.multistart,
                                self.request.seed,
                            ),
                        ),
                    )

        observer.expect_runs(len(left))
        for task, done in executor.run(tasks(), observer.run_done):
            k = group_of.pop(task.source)
            if isinstance(done, Failure):
                done = self._without_run(k, Verdict(Status.UNDEFINED, done.reason))
            self._done[k] = done

    def _add_tables(self) -> None:
        request = self.request
        if not (request.fitted or request.predict is not None or request.trajectory):
            return
        for k, result in self._done.items():
            with suppress(ProblemError, OutOfTime):
                if np.isfinite(result.objective):
                    self._done[k] = Tables(self.groups.problem_of(k), request).added_to(
                        result, self.settings
                    )

    def _without_run(self, group: int, ending: Verdict) -> Result:
        named = replace(self._whole, name=self.groups.name_of(group))
        result = unfinished_result(named, self.settings.method, None, ending, Seconds(0.0, 0.0))
        return replace(result, variables={name: x * np.nan for name, x in result.variables.items()})

    def _fitted(self, runs: list[Result]) -> dict[str, Any] | None:
        if not (self.request.fitted and (whole := self._whole.observations)):
            return None
        curves = len(whole.curves)
        keys = ("value", "residual", "standardised_residual")
        fitted: dict[str, Any] = {key: np.full((curves, self.groups.size), np.nan) for key in keys}
        for rows, each in zip(self.groups.rows, runs, strict=True):
            for key in keys if each.fitted else ():
                fitted[key][:, rows] = (each.fitted or {})[key].reshape(curves, -1)
        names = [block.name for block in whole.curves for _ in range(block.size)]
        return {key: each.ravel() for key, each in fitted.items()} | (
            {"curve": names} if curves > 1 else {}
        )


def _solve(
    start: Array | None,
    multistart: int,
    seed: int,
    problem: Problem,
    settings: Settings,
    observer: Observer,
) -> Result:
    if not (multistart or problem.starts):
        return run(problem, settings, observer, start)
    from qnopt.runs.studies.multistart import Multistart

    return Multistart(run, Executor(), multistart, seed).solve(problem, settings, observer)
