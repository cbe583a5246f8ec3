"""The way from `solve` to a method. The command line and Python both come in at the top.

Problem → structure → solver → Solution → judge → figures → Result
"""

from __future__ import annotations

import time

from qnopt import interrupts
from qnopt.arrays import Array, quietly
from qnopt.budget import GRACE, Budget, OutOfTime
from qnopt.methods.registry import AUTO
from qnopt.model.form import is_linear
from qnopt.model.model import Model
from qnopt.problem.problem import Problem
from qnopt.runs.followups.figures import FIGURES_UNFINISHED, Figures, figures_of
from qnopt.runs.followups.tables import Tables
from qnopt.runs.judge import judge
from qnopt.runs.observer import Observer
from qnopt.runs.reporting import build_result, unfinished_result
from qnopt.runs.request import Request, check_settings
from qnopt.runs.result import Result, Seconds
from qnopt.runs.settings import Settings
from qnopt.runs.solvers.attempts import Attempts
from qnopt.runs.solvers.job import Job, Solver
from qnopt.runs.solvers.local.solver import Local
from qnopt.verdict.verdict import TIME_LIMIT


def solve(problem: Problem, request: Request, observer: Observer | None = None) -> Result:
    """Solve the problem from all its starts, and add the tables that were asked for."""
    settings, observer = request.settings_for(problem), observer or Observer()
    tables = Tables(problem, request)  # it refuses now what could not be done afterwards
    with Budget.of(settings.options.time_limit).in_force():
        result = _from_all_starts(problem, request, settings, observer)
        observer.result_so_far = lambda: result
        return tables.added_to(result, settings)


def _from_all_starts(
    problem: Problem, request: Request, settings: Settings, observer: Observer
) -> Result:
    has_many = request.samples_starts or problem.starts
    if not (has_many or request.scheduler) and request.jobs is None:
        return run(problem, settings, observer)
    from qnopt.runs.executors.opening import open_executor

    with open_executor(request.jobs, request.scheduler) as executor:  # it checks the flags too
        if not has_many:
            from qnopt.runs.executors.calls import calls_shared

            with calls_shared(problem, executor):
                return run(problem, settings, observer)
        from qnopt.runs.studies.multistart import Multistart

        starts = Multistart(run, executor, request.multistart, request.seed)
        return starts.solve(problem, settings, observer)


@quietly
def run(
    problem: Problem, settings: Settings, observer: Observer, start: Array | None = None
) -> Result:
    """Solve the problem from one start. Only the problem's own may give way to a better one."""
    if problem.with_true_x:
        from qnopt.runs.errors_in_x import run_with_true_x

        with Budget.of(settings.options.time_limit).in_force():
            return run_with_true_x(run, problem, settings, observer, start)
    budget, compiling = Budget.of(settings.options.time_limit), time.perf_counter()
    check_settings(Model(problem), settings)
    began = time.perf_counter()

    def seconds() -> Seconds:
        return Seconds(problem.seconds + began - compiling, time.perf_counter() - began)

    job = Job(
        problem.start, settings, problem.multipliers, observer, may_search=not problem.is_resumed
    )
    try:
        with budget.in_force():
            solution = choose_solver(problem, settings).solve(
                problem, job if start is None else job.starting(start)
            )
    except OutOfTime:
        return unfinished_result(problem, settings.method, observer.best, TIME_LIMIT, seconds())
    with budget.extended(GRACE).in_force():
        with interrupts.held():  # Ctrl-C must not cost the point that was found
            judgement = judge(problem, solution)

        def result(figures: Figures) -> Result:
            with interrupts.held():
                return build_result(problem, settings, judgement, figures, seconds())

        observer.result_so_far = lambda: result(Figures(warnings=[FIGURES_UNFINISHED]))
        return result(figures_of(judgement.solution, settings, continuous_solver(problem)))


def choose_solver(problem: Problem, settings: Settings) -> Solver:
    """Nest the solvers that the problem's structure calls for. Each is imported only if it does."""
    solver = continuous = continuous_solver(problem)
    if problem.systems:
        from qnopt.runs.solvers.confirmed import Confirmed

        solver = Confirmed(solver)
    elif settings.method == AUTO and settings.options.max_iterations != 0 and is_linear(problem):
        from qnopt.runs.solvers.linear import Linear

        solver = Linear(solver)
    if problem.has_choices or settings.options.global_:
        from qnopt.runs.solvers.search.solver import Searched

        solver = Searched(nodes=continuous, last=solver)
    return solver


def continuous_solver(problem: Problem) -> Solver:
    solver: Solver = Attempts(Local())
    if not problem.structure.is_smooth:
        from qnopt.runs.solvers.kinks.solver import OverPieces

        solver = Attempts(OverPieces(direct=Local(), smooth=solver))
    if any(node.has_hidden_kinks for node in problem.structure.nodes):
        from qnopt.runs.solvers.eigenvalues import WhereEigenvaluesMeet

        solver = WhereEigenvaluesMeet(solver)
    if problem.structure.recurrences:
        from qnopt.runs.solvers.lifted import Lifted

        solver = Lifted(solver)
    if problem.logarithmic:
        from qnopt.runs.solvers.logarithmic import Logarithmic

        solver = Logarithmic(solver)
    return solver
