"""The solver for whole numbers: a search, and then one ordinary run with its best values held."""

from __future__ import annotations

import time
from dataclasses import dataclass, replace

import numpy as np

from qnopt.arrays import Array
from qnopt.budget import GRACE, STOPS, current_budget
from qnopt.problem.problem import Problem
from qnopt.runs.solvers.job import Job, Solver
from qnopt.runs.solvers.local.start import defined_start
from qnopt.runs.solvers.solution import SearchEvidence, Solution
from qnopt.runs.solvers.whole.form import ProblemForm
from qnopt.runs.solvers.whole.relaxations import NodeEnd, Relaxations
from qnopt.runs.solvers.whole.search import WholeSearch
from qnopt.runs.solvers.whole.state import SearchState
from qnopt.runs.solvers.whole.units import in_search_units
from qnopt.status import Status
from qnopt.verdict.verdict import cut_short_by

MOST_TURNS = 200_000  # unless max_iterations says otherwise: a range without ends has no last node
BETWEEN_REPORTS = 0.1  # seconds


@dataclass(frozen=True)
class WholeValues:
    """Searches for the best whole values, and then solves once more with them held.

    `nodes` solves the continuous problems of the search, and `last` the one that is reported.
    """

    nodes: Solver
    last: Solver

    def solve(self, problem: Problem, job: Job) -> Solution:
        model, options = job.model(problem), job.settings.options
        x = model.fixed.back(defined_start(model, model.fixed.forward(job.start), True)[0].x)
        written = ProblemForm(problem, x)
        units = in_search_units(written)
        form = written.in_terms_of(units)
        relaxations = Relaxations(form, self.nodes, job.evaluations)
        state = SearchState(relaxations, options.gap, job.observer)
        search = WholeSearch(state, units.forward(x))
        stop = _run(
            search, MOST_TURNS if options.max_iterations is None else options.max_iterations
        )
        job.observer.end()
        last = Job(x, job.settings.with_options(max_iterations=None), evaluations=job.evaluations)
        with current_budget().extended(GRACE).in_force():  # a whole point deserves its verdict
            if state.best:
                held = self._best_held(problem, last, units.back(state.best.x))
                solution, is_relaxed = _with_search_history(state, held), False
            else:
                solution, is_relaxed = self._without_a_point(problem, last, search, units.units)
        evidence = SearchEvidence(
            report=state.report(),
            is_rigorous=state.is_proved,
            has_point=state.best is not None,
            allowance=state.allowance,
            stop=stop,
            runaway=search.runaway,
            has_failures=search.tree.has_failures,
            is_gap_open=state.bound < state.cutoff,
            is_relaxation_at_fault=is_relaxed,
            rows_of_whole_values=written.is_row_of_whole_values,
        )
        return replace(solution, search=evidence)

    def _best_held(self, problem: Problem, job: Job, x: Array) -> Solution:
        return self.last.solve(replace(_held(problem, x), is_resumed=True), job.starting(x))

    def _without_a_point(
        self, problem: Problem, job: Job, search: WholeSearch, units: Array
    ) -> tuple[Solution, bool]:
        """Return the relaxed problem's diagnosis and True, or else the nearest whole point."""
        state, root = search.state, search.tree.root
        if not root or root.end is not NodeEnd.SOLVED:
            relaxed = replace(problem, discrete=None, is_resumed=False)
            solution = self.last.solve(relaxed, replace(job, start=problem.start, may_search=True))
            if solution.status in (Status.INFEASIBLE, Status.UNDEFINED):
                return solution, True
        x = units * np.clip(state.discrete.nearest(root.x if root else search.start), *state.box)
        no_step = replace(job.starting(x), settings=job.settings.with_options(max_iterations=0))
        solution = self.last.solve(replace(_held(problem, x), is_resumed=False), no_step)
        return replace(solution, attempts=()), False


def _held(problem: Problem, x: Array) -> Problem:
    """Return the continuous problem that is left when the whole variables are fixed as in x."""
    assert problem.discrete
    return replace(problem.holding(problem.discrete.mask, x).started_at(x), discrete=None)


def _with_search_history(state: SearchState, last: Solution) -> Solution:
    """Return the last run's solution, with the search's better points before its own steps."""
    steps = [*state.history, *last.steps[1:]]
    return replace(last, steps=[replace(step, iteration=k) for k, step in enumerate(steps)])


def _run(search: WholeSearch, most_turns: int) -> Status | None:
    """Give the search its turns, and return the limit that ended it early, if any."""
    state, told = search.state, time.perf_counter()
    try:
        state.tell()
        for turn, _ in enumerate(search.steps()):
            if state.best and state.best.end is NodeEnd.UNBOUNDED:
                break
            if current_budget().is_spent and not state.is_proved:
                return Status.TIME_LIMIT
            if turn >= most_turns:
                return Status.ITERATION_LIMIT
            if (now := time.perf_counter()) > told + BETWEEN_REPORTS:
                told = now
                state.tell()
    except STOPS as stop:
        return cut_short_by(stop).status
    return None
