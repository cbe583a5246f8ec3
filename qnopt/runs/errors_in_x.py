"""A fit with errors in x: the ordinary fit for a start, and then the larger one."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from qnopt.arrays import Array
from qnopt.errors import ProblemError
from qnopt.problem.problem import Problem
from qnopt.runs.observer import BestPoint, Observer
from qnopt.runs.result import Result, Step, point_of
from qnopt.runs.settings import Settings

Run = Callable[[Problem, Settings, Observer, Array | None], Result]
Entry = TypeVar("Entry")


def run_with_true_x(
    run: Run, problem: Problem, settings: Settings, observer: Observer, start: Array | None
) -> Result:
    larger, count = problem.with_true_x, len(problem.start)
    assert larger
    if settings.sensitivity or problem.discrete:
        what = "--sensitivity" if settings.sensitivity else "whole variables"
        raise ProblemError(f"'sigma_x' does not go with {what}", hint="leave one of them out")
    ordinary = run(
        replace(problem, with_true_x=None), settings._replace(level=None), Observer(), start
    )
    larger = replace(
        larger,
        start=np.append(point_of(ordinary), larger.start[count:]),
        lower=np.append(problem.lower, larger.lower[count:]),
        upper=np.append(problem.upper, larger.upper[count:]),
    )
    return _in_the_users_names(
        run(larger, settings, _Relay(observer, problem), larger.start), problem
    )


def _in_the_users_names(result: Result, problem: Problem) -> Result:
    count, own = len(problem.start), {each.name for each in (*problem.variables, *problem.report)}
    hidden = result.variables.keys() - own

    def shown(by_name: dict[str, Entry] | None) -> dict[str, Entry] | None:
        return by_name and {name: each for name, each in by_name.items() if name not in hidden}

    return replace(
        result,
        variables=shown(result.variables) or {},
        standard_errors=shown(result.standard_errors),
        intervals=shown(result.intervals),
        labels=shown(result.labels) or None,
        covariance=None if result.covariance is None else result.covariance[:count, :count],
        history=[_cut(step, count) for step in result.history],
    )


def _cut(step: Step, count: int) -> Step:
    return step if step.x is None else replace(step, x=step.x[:count])


class _Relay(Observer):
    """Passes on what the larger fit reports, without the errors of x."""

    def __init__(self, observer: Observer, problem: Problem) -> None:
        self._observer, self._count = observer, len(problem.start)

    def reached(self, point: BestPoint) -> None:
        super().reached(point)
        self._observer.reached(point._replace(x=point.x[: self._count]))

    def begin(self, method: str, details: tuple[str, ...], reason: str | None) -> None:
        self._observer.begin(method, details, "errors in x, from the ordinary fit")

    def step(self, step: Step) -> None:
        self._observer.step(_cut(step, self._count))

    def end(self) -> None:
        self._observer.end()
