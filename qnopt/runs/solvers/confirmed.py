"""The solver that holds the solution of differential equations against another integrator's."""

from __future__ import annotations

from dataclasses import dataclass, replace

from qnopt.budget import STOPS
from qnopt.graph.implicit import AGREEMENT, System, systems_at
from qnopt.problem.problem import Problem
from qnopt.runs.solvers.job import Job, Solver
from qnopt.runs.solvers.solution import Solution
from qnopt.status import CLAIMS
from qnopt.verdict.verdict import cut_short_by


@dataclass(frozen=True)
class Confirmed:
    """Where the two differ, the mesh is refined and the run goes on, for as long as it can be."""

    inner: Solver

    def solve(self, problem: Problem, job: Job) -> Solution:
        solution = self.inner.solve(problem, job)
        allowed = max(AGREEMENT, job.settings.options.tolerance)
        try:
            # A bump that the mesh has missed can make the objective level.
            while solution.status in CLAIMS or solution.ending.code == "plateau":
                if not (doubted := _disagreeing(problem, solution, allowed)):
                    return replace(solution, is_confirmed=True)
                if not all([system.tighten() for system in doubted]):  # noqa: C419
                    break
                job.observer.note("the check by another integrator differs: refining the mesh")
                later = self.inner.solve(problem, job.starting(solution.x))
                solution = later.after(solution.steps) if later.found_start is None else later
        except STOPS as stop:
            return solution.ended(cut_short_by(stop))
        return solution


def _disagreeing(problem: Problem, solution: Solution, allowed: float) -> list[System]:
    outputs = problem.objective, problem.constraints.rows.body, problem.report_values
    solved = systems_at(outputs, problem.by_name(solution.x))
    return [system for system, operands in solved if allowed < system.disagreement(operands)]
