"""A whole solve as one task, for the studies that make many of them."""

from __future__ import annotations

from qnopt.problem.problem import Problem
from qnopt.runs.executors.executor import Executor
from qnopt.runs.observer import Observer
from qnopt.runs.pipeline import run
from qnopt.runs.result import Result
from qnopt.runs.settings import Settings
from qnopt.runs.studies.multistart import Multistart
from qnopt.status import Status

WARM_UP_TO = 200  # variables; beyond that a step costs more than the imports that it would hide


def solve_here(problem: Problem, settings: Settings, observer: Observer) -> Result:
    """Solve from all the starts in the file, in this process."""
    return Multistart(run, Executor(observer)).solve(problem, settings, observer)


def solve_timed(problem: Problem, settings: Settings, observer: Observer) -> Result:
    """Solve after one step that is not timed, and that pays for the imports."""
    if len(problem.start) <= WARM_UP_TO:
        trial = run(problem, settings.with_options(max_iterations=1), Observer(), problem.start)
        if trial.status == Status.INTERRUPTED:
            return trial
    return solve_here(problem, settings, observer)
