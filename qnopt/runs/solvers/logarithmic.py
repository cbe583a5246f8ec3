"""The solver that searches by decades, and then has the point examined in the user's own terms."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from qnopt.problem.problem import Problem
from qnopt.rewrites.logarithms import InLogarithms
from qnopt.runs.observer import Observer
from qnopt.runs.solvers.job import Job, Solver
from qnopt.runs.solvers.solution import Solution
from qnopt.status import CLAIMS


@dataclass(frozen=True)
class Logarithmic:
    inner: Solver

    def solve(self, problem: Problem, job: Job) -> Solution:
        rewrite = InLogarithms(problem)
        if not problem.logarithmic or not np.isfinite(rewrite.forward(job.start)).all():
            return self.inner.solve(problem, job)
        first = self.inner.solve(rewrite.apply(), job.forward(rewrite)).inverted(rewrite)
        if first.status not in CLAIMS:
            return first.withdrawn(first.ending)
        # Errors and prices are wanted by the variables themselves.
        again = replace(
            job.starting(first.x, first.multipliers), observer=Observer(), may_search=job.may_search
        )
        return self.inner.solve(replace(problem, is_resumed=True), again).after(first.steps)
