"""The solver that makes one attempt after another: those of `auto`, or one by a named method."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

from qnopt.budget import STOPS
from qnopt.methods.registry import AUTO, METHODS
from qnopt.problem.problem import Problem
from qnopt.runs.result import Attempt
from qnopt.runs.solvers.auto import Agenda, Turn
from qnopt.runs.solvers.job import Job, Plan, Solver
from qnopt.runs.solvers.ranking import passed_over, winner
from qnopt.runs.solvers.solution import Solution
from qnopt.status import CUT_SHORT
from qnopt.verdict.verdict import cut_short_by


@dataclass(frozen=True)
class Attempts:
    inner: Solver

    def solve(self, problem: Problem, job: Job) -> Solution:
        done: list[Solution] = []
        settings, choice = job.settings, None
        if settings.method == AUTO:
            agenda = Agenda(job.model(problem), job, done)
            turns: Iterable[Turn] = agenda
            choice = agenda.reason
        else:
            plan = Plan(METHODS[settings.method], settings.options)
            turns = [Turn(plan, job.start, multipliers=job.multipliers)]
        try:
            for turn in turns:
                done.append(self._attempt(problem, job, turn))
                if job.watches and done[-1].ending.code == "kink":
                    break  # an outer solver takes over
        except STOPS as stop:  # in the search, or before an attempt had a point of its own
            if not done:
                raise
            done[-1] = done[-1].ended(cut_short_by(stop))
        best = winner(done)
        return replace(
            best,
            ending=done[-1].ending if done[-1].status in CUT_SHORT else best.ending,
            choice=choice,
            warnings=[*best.warnings, *passed_over(done, best)],
            attempts=[_summary(each) for each in done] if len(done) > 1 else (),
        )

    def _attempt(self, problem: Problem, job: Job, turn: Turn) -> Solution:
        method = turn.plan.method
        job.observer.begin(method.name, method.details, turn.reason)
        try:
            own = replace(job.starting(turn.start, turn.multipliers), chosen=turn.plan)
            return replace(self.inner.solve(problem, own), found_start=turn.found_start)
        finally:
            job.observer.end()


def _summary(solution: Solution) -> Attempt:
    objective = solution.point.model.problem.sign * solution.point.objective
    return Attempt(solution.method, solution.status.value, objective, solution.iterations)
