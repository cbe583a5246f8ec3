"""The solver for whole numbers, logic and global optima: a search, and then one ordinary run."""

from __future__ import annotations

import time
from dataclasses import dataclass, replace

import numpy as np

from qnopt.arrays import Array
from qnopt.budget import GRACE, STOPS, current_budget
from qnopt.problem.problem import Problem
from qnopt.problem.switches import ALWAYS
from qnopt.rewrites.switches import WithSwitches, with_rows
from qnopt.runs.solvers.job import Job, Solver
from qnopt.runs.solvers.local.start import defined_start
from qnopt.runs.solvers.search.engine import EngineSearch
from qnopt.runs.solvers.search.form import ProblemForm
from qnopt.runs.solvers.search.relaxations import NodeEnd, Relaxations
from qnopt.runs.solvers.search.schedule import Timetable
from qnopt.runs.solvers.search.state import SearchState
from qnopt.runs.solvers.search.units import in_search_units
from qnopt.runs.solvers.solution import SearchEvidence, Solution
from qnopt.status import Status
from qnopt.verdict.verdict import cut_short_by

MOST_TURNS = 200_000  # unless max_iterations says otherwise: a range without ends has no last node
OF_ONE_NODE = 0.15  # of the time
BETWEEN_REPORTS = 0.1  # seconds


@dataclass(frozen=True)
class Searched:
    """Searches for the best point, and then solves once more from there with its choices held.

    `nodes` solves the continuous problems of the search, and `last` the one that is reported.
    """

    nodes: Solver
    last: Solver

    def solve(self, problem: Problem, job: Job) -> Solution:
        options, switched = job.settings.options, WithSwitches(problem)
        model, start = job.model(switched.apply()), switched.forward(job.start)
        x = model.fixed.back(defined_start(model, model.fixed.forward(start), True)[0].x)
        written = ProblemForm(model.problem, x)
        units = in_search_units(written)
        relaxations = Relaxations(written.in_terms_of(units), self.nodes, job.evaluations)
        state = SearchState(relaxations, options.gap, job.observer)
        engine = EngineSearch(problem, state, units.units)
        if engine.program:  # one hard node must not take the engine's time
            relaxations.most_seconds = OF_ONE_NODE * current_budget().seconds_left
        search = Timetable(state, engine, units.forward(x), options.global_)
        stop = _run(
            search, MOST_TURNS if options.max_iterations is None else options.max_iterations
        )
        job.observer.end()
        last = Job(
            job.start, job.settings.with_options(max_iterations=None), evaluations=job.evaluations
        )
        with current_budget().extended(GRACE).in_force():  # a whole point deserves its verdict
            if state.best:
                held = replace(switched.held(units.back(state.best.x)), is_resumed=True)
                solution = self.last.solve(held, last.starting(held.start))
                solution, is_relaxed = solution.after(state.history), False
            else:
                solution, is_relaxed = self._without_a_point(switched, last, search, units.units)
        evidence = SearchEvidence(
            report=state.report(may_estimate=not options.global_),
            is_rigorous=state.is_proved,
            has_point=state.best is not None,
            allowance=state.allowance,
            stop=stop,
            runaway=search.runaway,
            has_failures=search.tree.has_failures,
            is_gap_open=max(state.bound, state.estimate) < state.cutoff,
            is_relaxation_at_fault=is_relaxed,
            rows_of_whole_values=written.is_row_of_whole_values[: solution.point.model.rows],
            hindrance=engine.doubt or engine.obstacle,
        )
        return replace(solution, search=evidence)

    def _without_a_point(
        self, switched: WithSwitches, job: Job, search: Timetable, units: Array
    ) -> tuple[Solution, bool]:
        """Return the relaxed problem's diagnosis and True, or else the nearest whole point."""
        state, root, problem = search.state, search.tree.root, switched.old
        if not root or root.end is not NodeEnd.SOLVED:
            relaxed = replace(problem, discrete=None, is_resumed=False)
            if switches := problem.constraints.switches:
                relaxed = with_rows(relaxed, switches.of_row == ALWAYS, problem.start)
            solution = self.last.solve(relaxed, replace(job, start=problem.start, may_search=True))
            if solution.status in (Status.INFEASIBLE, Status.UNDEFINED) or not problem.has_choices:
                return solution, True
        near = root.x if root else search.start
        near = near if state.nearly_feasible is None else state.nearly_feasible
        held = switched.held(units * np.clip(state.discrete.nearest(near), *state.box))
        no_step = replace(
            job.starting(held.start), settings=job.settings.with_options(max_iterations=0)
        )
        return replace(
            self.last.solve(replace(held, is_resumed=False), no_step), attempts=()
        ), False


def _run(search: Timetable, most_turns: int) -> Status | None:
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
    finally:
        search.close()
    return None
