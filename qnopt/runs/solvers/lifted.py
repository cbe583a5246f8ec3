"""The solver that makes variables of the entries of recurrences, where that is of use."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from qnopt.arrays import Array, largest
from qnopt.errors import ProblemError
from qnopt.methods.registry import AUTO, METHODS
from qnopt.model.model import Model
from qnopt.problem.problem import Problem
from qnopt.problem.structure import Structure
from qnopt.rewrites.states import LiftedStates
from qnopt.runs.settings import Settings
from qnopt.runs.solvers.job import Job, Solver
from qnopt.runs.solvers.kinks.watch import KinkWatch
from qnopt.runs.solvers.solution import Solution
from qnopt.status import CLAIMS, STUCK, Status
from qnopt.verdict.undefined import explain_undefined
from qnopt.verdict.verdict import Verdict

FEW_INPUTS = 20  # variables that a recurrence reads: so many are never a reason to lift it
MOST_INPUTS, MOST_SLOPES = 200, 2_000_000  # beyond either, the lifted form is quicker
MOST_SLOPES_AT_ALL = 20_000_000  # for a method that takes no constraints
LEAST_STATE = 0.01  # of the largest in its array, at the start

ON_A_KINK = Verdict(
    Status.STALLED, "the run ends on a kink inside a recurrence. Try --method auto", "kink"
)


@dataclass(frozen=True)
class Lifted:
    """Lifting makes the matrices banded, and lays open the kinks inside the steps."""

    inner: Solver

    def solve(self, problem: Problem, job: Job) -> Solution:
        settings, kinks = job.settings, problem.structure.inner_kinks
        if must_lift(problem.structure, settings):
            return self._solve_lifted(problem, job)
        if settings.options.textbook or not kinks:
            return self.inner.solve(problem, job)
        watch, may_lift = KinkWatch.of_all(problem, kinks), settings.takes_constraints
        watched = replace(job, watches=(*job.watches, watch)) if may_lift else job
        solution = reject_if_on_inner_kink(self.inner.solve(problem, watched), watch)
        if may_lift and solution.status in STUCK:
            return self._solve_lifted(problem, job.starting(solution.x))
        return solution

    def _solve_lifted(self, problem: Problem, job: Job) -> Solution:
        model, settings = job.model(problem), job.settings
        point = model.at(model.fixed.forward(job.start))
        if not (np.isfinite(point.objective) and np.isfinite(point.constraints).all()):
            return Solution(settings.method, explain_undefined(point), point)
        rewrite = LiftedStates(problem.started_at(job.start))
        lifted = job.model(rewrite.apply())
        _check_method(lifted, settings)
        start = lifted.problem.start if problem.is_resumed else _with_sizeable_states(lifted)
        return self.inner.solve(lifted.problem, job.starting(start)).inverted(rewrite)


def reject_if_on_inner_kink(solution: Solution, watch: KinkWatch) -> Solution:
    """Withdraw an ending that took the recurrence for smooth where it is not."""
    is_on_a_kink = solution.status in CLAIMS and watch.near(solution.x)
    return solution.withdrawn(ON_A_KINK) if is_on_a_kink else solution


def must_lift(structure: Structure, settings: Settings) -> bool:
    """Tell whether a recurrence reads too many variables. Refuse it if the method cannot lift."""
    for system in (call.system for call in structure.recurrences):
        inputs = sum(each.size for each in system.inputs)
        slopes = inputs * (system.unknown.size + inputs)
        if inputs <= FEW_INPUTS or (inputs <= MOST_INPUTS and slopes <= MOST_SLOPES):
            continue
        if settings.takes_constraints:
            return True
        if slopes > MOST_SLOPES_AT_ALL:
            cause = f"the recurrence for {system.blocks[0].name} reads {inputs:,} variables"
            hint = "use interior-point, which can take its steps as constraints"
            raise ProblemError(f"{settings.method} cannot take this problem: {cause}", None, hint)
    return False


def _check_method(lifted: Model, settings: Settings) -> None:
    name = settings.method
    if name != AUTO and (why := METHODS[name].refusal(lifted, settings.options)):
        cause = f"{name} cannot take this problem with its recurrences as constraints"
        raise ProblemError(f"{cause}: {why}", None, "use interior-point")


def _with_sizeable_states(lifted: Model) -> Array:
    """Return the start with no state near 0, since methods take their units from the start."""
    problem = lifted.problem
    assert problem.origin
    x = problem.start.copy()
    for block in problem.variables[len(problem.origin.old.variables) :]:
        states = x[block.stretch]
        least = LEAST_STATE * min(largest(states), 1.0)
        x[block.stretch] = np.sign(states) * np.maximum(np.abs(states), least)
    return x if lifted.at(lifted.fixed.forward(x)).is_defined else problem.start
