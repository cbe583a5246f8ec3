"""The solver that gives a linear problem to HiGHS, and has the inner solver examine the answer."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from qnopt.arrays import Array
from qnopt.engines import linear
from qnopt.engines.builder import Untranslatable
from qnopt.engines.program import Program
from qnopt.engines.translation import translate
from qnopt.methods.iterate import Iterate
from qnopt.model.model import Point
from qnopt.problem.problem import Problem
from qnopt.runs.observer import Observer
from qnopt.runs.solvers.job import Job, Solver
from qnopt.runs.solvers.local.history import History
from qnopt.runs.solvers.solution import Solution
from qnopt.status import Status
from qnopt.verdict.conflict import explain_conflict
from qnopt.verdict.unbounded import along_a_ray
from qnopt.verdict.verdict import Verdict

METHOD, REASON = "highs", "a linear problem"


@dataclass(frozen=True)
class Linear:
    inner: Solver

    def solve(self, problem: Problem, job: Job) -> Solution:
        try:
            program = translate(problem, problem.lower, problem.upper)
        except Untranslatable:
            return self.inner.solve(problem, job)
        is_plain = program.width == len(problem.start) and not program.atoms
        found = is_plain and (
            self._optimum(problem, program, job) or _no_optimum(problem, program, job)
        )
        return found or self.inner.solve(problem, job)

    def _optimum(self, problem: Problem, program: Program, job: Job) -> Solution | None:
        """Return HiGHS's vertex if it earns the verdict. A second try measures from the first."""
        centre, resumed = None, replace(problem, is_resumed=True)
        quiet = replace(
            job, observer=Observer(), settings=job.settings.with_options(max_iterations=0)
        )
        for _ in range(2):
            if not (vertex := linear.optimum(program, centre)):
                return None
            found = self.inner.solve(resumed, quiet.starting(centre := vertex.x, vertex.y))
            if found.status in (Status.OPTIMAL, Status.TIME_LIMIT, Status.INTERRUPTED):
                shown = _ended(found.point, found.ending, job, found.multipliers)
                return replace(found, method=METHOD, choice=REASON, attempts=(), steps=shown.steps)
        return None


def _no_optimum(problem: Problem, program: Program, job: Job) -> Solution | None:
    model = job.model(problem)
    if conflict := linear.conflict(program):
        point = model.at(model.fixed.forward(conflict.x))
        return _ended(point, explain_conflict(point, conflict.y, is_certified=True), job)
    anywhere = replace(program, objective=program.objective.times(0.0))
    if (ray := linear.ray(program)) is not None and (vertex := linear.optimum(anywhere)):
        point = model.at(model.fixed.forward(vertex.x))
        if verdict := along_a_ray(point, model.fixed.forward(ray)):
            return _ended(point, verdict, job)
    return None


def _ended(point: Point, ending: Verdict, job: Job, y: Array | None = None) -> Solution:
    """Show HiGHS's work as one step from the start."""
    model, history = point.model, History(point.model, job.observer)
    start = model.at(model.fixed.forward(job.start))
    job.observer.begin(METHOD, (), REASON)
    history.record(Iterate(start), start)
    if not np.array_equal(start.x, point.x):
        history.record(Iterate(point, 1.0, multipliers=y), point)
    job.observer.end()
    return Solution(METHOD, ending, point, history.steps, choice=REASON)
