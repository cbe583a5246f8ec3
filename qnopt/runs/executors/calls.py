"""Shares the calls of the user's own functions, such as those of a gradient, among workers."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import cast

from qnopt.budget import OutOfTime
from qnopt.errors import ProblemError
from qnopt.graph.own.function import Arguments, Outcome, OwnFunction, side_by_side
from qnopt.problem.problem import Problem
from qnopt.runs.executors.executor import Executor
from qnopt.runs.executors.tasks import Failure, Order, Run, Source, Task
from qnopt.runs.settings import Settings


@contextmanager
def calls_shared(problem: Problem, executor: Executor) -> Iterator[None]:
    source = Source(problem)

    def spread(function: OwnFunction, points: Sequence[Arguments]) -> Iterator[Outcome]:
        calls = (cast(Run, partial(_call, function, each)) for each in points)
        tasks = (Task(source, Order(Settings(), call)) for call in calls)
        outcomes = [done for _, done in executor.run(tasks)]
        if executor.was_interrupted:
            raise KeyboardInterrupt
        if len(outcomes) < len(points):
            raise ProblemError(executor.loss) if executor.loss else OutOfTime
        for done in outcomes:
            if isinstance(done, Failure):
                raise ProblemError(f"a worker could not call {function.name}: {done.reason}")
            yield cast(Outcome, done)

    token = side_by_side.set(None if type(executor) is Executor else spread)
    try:
        yield
    finally:
        side_by_side.reset(token)


def _call(function: OwnFunction, arguments: Arguments, *_: object) -> Outcome:
    return function.call(arguments)
