"""A run as a parcel that can be done here, in another process or on another machine."""

from __future__ import annotations

import hashlib
import pickle
from functools import cached_property
from typing import NamedTuple

from qnopt.arrays import Array
from qnopt.errors import ProblemError
from qnopt.machine import is_out_of_memory
from qnopt.model.model import Model
from qnopt.problem.build import build_problem
from qnopt.problem.problem import Problem
from qnopt.runs.observer import Observer
from qnopt.runs.result import Result
from qnopt.runs.settings import Settings


class Source:
    """A problem with its data. A worker gets its bytes, so it needs no file."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    @cached_property
    def model(self) -> Model:
        return Model(self.problem)

    @cached_property
    def packed(self) -> bytes:
        return pickle.dumps((self.problem.document, self.problem.overrides))

    @cached_property
    def key(self) -> str:
        return hashlib.sha256(self.packed).hexdigest()

    @staticmethod
    def unpack(packed: bytes) -> Source:
        return Source(build_problem(*pickle.loads(packed)))


class Order(NamedTuple):
    settings: Settings
    start: Array | None = None  # None: all the starts in the file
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
    from qnopt.runs.executors import Executor
    from qnopt.runs.multistart import solve_problem
    from qnopt.runs.solve import solve_model

    try:
        if order.is_timed and source.model.size <= WARM_UP_TO:
            one_step = order.settings.with_options(max_iterations=1)
            trial = solve_model(source.model, one_step, start=source.model.start)
            if trial.status == "interrupted":
                return trial
        if order.start is None:
            return solve_problem(source, order.settings, observer, Executor(observer))
        return solve_model(source.model, order.settings, observer, order.start)
    except Exception as error:
        return Failure.of(error)
