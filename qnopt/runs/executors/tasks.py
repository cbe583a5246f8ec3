"""A run as a picklable task, to be done here, in another process or on another machine."""

from __future__ import annotations

import hashlib
import pickle
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

from qnopt.errors import ProblemError
from qnopt.machine import is_out_of_memory
from qnopt.model.model import Model
from qnopt.problem.problem import Problem
from qnopt.runs.observer import Observer
from qnopt.runs.pipeline import solve_model
from qnopt.runs.result import Result
from qnopt.runs.settings import Settings
from qnopt.status import Status


class Source:
    """A problem, compiled or packed once however many runs it has. A worker gets its bytes."""

    def __init__(self, problem: Problem, like: Source | None = None) -> None:
        self.problem, self.like = problem, like

    @cached_property
    def model(self) -> Model:
        return Model(self.problem, like=self.like.model if self.like else None)

    @cached_property
    def packed(self) -> bytes:
        return pickle.dumps(replace(self.problem, read_from=None))

    @cached_property
    def key(self) -> str:
        return hashlib.sha256(self.packed).hexdigest()

    @staticmethod
    def unpack(packed: bytes) -> Source:
        return Source(pickle.loads(packed))


class Order(NamedTuple):
    settings: Settings
    solve: Callable[[Source, Settings, Observer | None], Result]  # module-level, for pickle
    is_timed: bool = False  # then one untimed step goes first, to pay for the imports


class Task(NamedTuple):
    source: Source
    order: Order


class Failure(NamedTuple):
    """A run that gave no result. It must not take the other runs with it."""

    reason: str

    @staticmethod
    def of(error: BaseException) -> Failure:
        if isinstance(error, ProblemError):
            return Failure(str(error).encode(errors="backslashreplace").decode())  # a file's name
        if is_out_of_memory(error):
            return Failure("there is not enough memory")
        if isinstance(error, ArithmeticError | ValueError):  # LAPACK's errors are among these
            return Failure(f"the method broke down: {error}")
        return Failure(f"the run failed: {type(error).__name__}: {error}")


Done = Result | Failure

CANCELLED = Failure("the run was cancelled")

WARM_UP_TO = 200  # variables; beyond that a step costs more than the imports it would hide


def perform(source: Source, order: Order, observer: Observer | None = None) -> Done:
    try:
        if order.is_timed and source.model.size <= WARM_UP_TO:
            one_step = order.settings.with_options(max_iterations=1)
            trial = solve_model(source.model, one_step, start=source.model.start)
            if trial.status == Status.INTERRUPTED:
                return trial
        return order.solve(source, order.settings, observer)
    except Exception as error:
        return Failure.of(error)
