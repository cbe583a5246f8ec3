"""Solving along a parameter, each run from its neighbour's solution."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from qnopt import interrupts
from qnopt.arrays import Array, quietly
from qnopt.errors import ProblemError
from qnopt.graph import make
from qnopt.graph.scope import Scope
from qnopt.graph.tensors import counted_from_one
from qnopt.language.syntax import Number
from qnopt.presentable import Presentable
from qnopt.problem.build import in_declared_units, with_overrides
from qnopt.problem.document import Assignment, Overrides
from qnopt.problem.names import target_of
from qnopt.problem.overrides import resumed
from qnopt.problem.problem import Problem
from qnopt.problem.reader import read_assignment
from qnopt.problem.rebinding import Rebinder
from qnopt.runs.executors.tasks import Failure
from qnopt.runs.observer import Observer
from qnopt.runs.result import Result
from qnopt.status import Status

Solve = Callable[[Problem], Result]

MOST_VALUES = 100_000
_USAGE = "write --over NAME=A..B:COUNT or --over NAME=1,2,5"


@dataclass(repr=False)
class Sweep(Presentable):
    name: str  # of the parameter, or of the variable that is held
    values: list[float] = field(default_factory=list)  # one for each run
    runs: list[Result] = field(default_factory=list)
    refused: list[tuple[float, str]] = field(default_factory=list)  # a value, and why
    was_interrupted: bool = False
    unbegun: int = 0  # values that Ctrl-C left without a run
    unit: str = ""  # of the values


@quietly
def read_range(problem: Problem, text: str) -> tuple[Assignment, Array]:
    """Read --over, and return what to vary and its values. These may be constant formulas."""
    name, _, values = text.partition("=")
    spaced = re.fullmatch(r"(.+?)\.\.(.+):\s*(\d+)\s*", values)
    if not values.strip() or (".." in values and not spaced):
        raise ProblemError(f"cannot read the range '{text}'", hint=_USAGE)
    items = (
        f"{spaced[1]}, {spaced[2]}"
        if spaced
        else values.strip().removeprefix("[").removesuffix("]")
    )
    assignment = read_assignment(f"{name}=[{items}]", "--over")
    (assignment,) = in_declared_units(problem.document, Overrides(fix=(assignment,))).fix
    known = {
        key: counted_from_one(make.constant(a), a.shape)
        for key, a in problem.reading.constants.items()
        if not a.shape
    }
    numbers = Scope(known).constant(assignment.value, "a value of the sweep")[0]
    if numbers.ndim != 1 or not len(numbers) or not np.isfinite(numbers).all():
        raise ProblemError(f"the values of '{text}' must be finite numbers", hint=_USAGE)
    if spaced and not (2 <= float(spaced[3]) <= MOST_VALUES and len(numbers) == 2):
        raise ProblemError(f"a range takes from 2 to {MOST_VALUES:,} values", hint=_USAGE)
    return assignment, np.linspace(numbers[0], numbers[1], int(spaced[3])) if spaced else numbers


def sweep_along(problem: Problem, over: str, solve: Solve, observer: Observer) -> Sweep:
    """Solve for each value of --over. A value that is refused is listed and skipped."""
    assignment, values = read_range(problem, over)
    is_variable = any(block.name == target_of(assignment) for block in problem.variables)
    found, neighbour = Sweep(assignment.target.span.excerpt), None
    found.unit = problem.document.unit_of(target_of(assignment))
    rebinder = Rebinder(problem)
    observer.expect_runs(len(values))
    for value in map(float, values):
        held = (Assignment(assignment.target, Number(assignment.value.span, value)),)
        try:
            here = (
                with_overrides(problem, Overrides(fix=held))
                if is_variable
                else rebinder.with_values(held)
            )
            run = _from_neighbour(here, neighbour, solve)
        except Exception as error:  # one value must not take the others with it
            why = error.cause if isinstance(error, ProblemError) else Failure.of(error).reason
            found.refused.append((value, why))
            if len(found.refused) == len(values):
                raise
        except KeyboardInterrupt:
            found.was_interrupted = True
        else:
            found.values.append(value)
            found.runs.append(run)
            neighbour = run if run.status == Status.OPTIMAL else neighbour
            found.was_interrupted = run.status == Status.INTERRUPTED
        found.was_interrupted |= interrupts.was_pressed()
        if found.was_interrupted:
            break
        observer.run_done()
    found.unbegun = len(values) - len(found.values) - len(found.refused)
    return found


def problem_at(problem: Problem, name: str, value: float) -> Problem:
    """Build anew the problem that a sweep solved at one of its values."""
    held = (read_assignment(f"{name}={value!r}", "--over"),)
    is_variable = any(block.name == target_of(held[0]) for block in problem.variables)
    return with_overrides(problem, Overrides(fix=held) if is_variable else Overrides(set=held))


def _from_neighbour(problem: Problem, neighbour: Result | None, solve: Solve) -> Result:
    """Solve from the neighbour's solution, and from the declared start if that fails."""
    if neighbour is None:
        return solve(problem)
    start = problem.start.copy()
    for block in problem.variables:
        if np.shape(values := neighbour.variables[block.name]) == block.shape:  # N may be swept
            start[block.stretch] = np.ravel(values)
    warm = solve(resumed(problem, start, neighbour.multipliers))
    if warm.status in (Status.OPTIMAL, Status.INTERRUPTED, Status.TIME_LIMIT):
        return warm
    cold = solve(problem)
    return cold if cold.status in (Status.OPTIMAL, Status.INTERRUPTED) else warm
