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
from qnopt.problem.problem import Problem
from qnopt.runs.observer import Observer
from qnopt.runs.result import Result
from qnopt.runs.settings import Settings


class Source:
    """A problem, packed once however many runs it has. A worker gets its bytes."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    @cached_property
    def packed(self) -> bytes:
        return pickle.dumps(replace(self.problem, read_from=None))

    @cached_property
    def key(self) -> str:
        return hashlib.sha256(self.packed).hexdigest()

    @staticmethod
    def unpack(packed: bytes) -> Source:
        return Source(pickle.loads(packed))


Run = Callable[[Problem, Settings, Observer], Result]


class Order(NamedTuple):
    settings: Settings
    solve: Run  # module-level, for pickle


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


def perform(source: Source, order: Order, observer: Observer | None = None) -> Done:
    """Carry out the order, and return any error as a Failure."""
    try:
        return order.solve(source.problem, order.settings, observer or Observer())
    except Exception as error:
        return Failure.of(error)
