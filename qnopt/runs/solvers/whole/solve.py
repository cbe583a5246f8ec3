"""Solves a problem with whole numbers: the search, then one ordinary run with those held."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import astuple, replace

import numpy as np

from qnopt.arrays import Array
from qnopt.model.counts import Evaluations
from qnopt.model.model import Model
from qnopt.runs.observer import Observer
from qnopt.runs.result import Result, Seconds
from qnopt.runs.settings import Settings
from qnopt.runs.solvers.local.start import defined_start
from qnopt.runs.solvers.whole.conclusion import conclude
from qnopt.runs.solvers.whole.form import ProblemForm
from qnopt.runs.solvers.whole.notices import warnings_with_held_values
from qnopt.runs.solvers.whole.record import Record
from qnopt.runs.solvers.whole.relaxations import NodeEnd, Relaxations
from qnopt.runs.solvers.whole.search import WholeSearch
from qnopt.runs.solvers.whole.units import InSearchUnits
from qnopt.status import Status

MOST_TURNS = 200_000  # unless max_iterations says otherwise: a range without ends has no last node
LAST_SECONDS = 3.0  # for the last run, however little time is left
BETWEEN_REPORTS = 0.1  # seconds

Solve = Callable[[Model, Settings], Result]


def solve_discrete(
    model: Model, settings: Settings, observer: Observer, start: Array | None, solve: Solve
) -> Result:
    began, problem, options = time.perf_counter(), model.problem, settings.options
    assert problem.discrete
    vars(model.evaluations).update(vars(Evaluations()))
    deadline = began + options.time_limit
    x = model.fixed.back(defined_start(model, model.start if start is None else start, True)[0].x)
    written = form = ProblemForm(problem, model, x)
    units, like = InSearchUnits(written), model
    if units.problem is not problem:
        like = Model(units.problem)
        like.evaluations, form = (
            model.evaluations,
            ProblemForm(units.problem, like, units.forward(x)),
        )
    record = Record(Relaxations(form, like, deadline), units, options.gap, observer)
    search = WholeSearch(record, units.forward(x))
    turns = MOST_TURNS if options.max_iterations is None else options.max_iterations
    try:
        stop = _run(search, deadline, turns)
    except KeyboardInterrupt:
        stop = Status.INTERRUPTED
    observer.end()
    spent = astuple(model.evaluations)
    left = max(deadline - time.perf_counter(), LAST_SECONDS)
    last = settings.with_options(time_limit=left, max_iterations=None)
    result = (_with_best_held if record.best else _without_a_point)(search, written, last, solve)
    conclude(result, search, stop)
    result.evaluations = Evaluations(
        *map(sum, zip(spent, astuple(result.evaluations), strict=True))
    )
    result.seconds = Seconds(problem.seconds + model.seconds, time.perf_counter() - began)
    return result


def _run(search: WholeSearch, deadline: float, most_turns: int) -> Status | None:
    record, told = search.record, time.perf_counter()
    record.tell()
    for turn, _ in enumerate(search.steps()):
        if record.best and record.best.end is NodeEnd.UNBOUNDED:
            break
        if (now := time.perf_counter()) >= deadline and not record.is_proved:
            return Status.TIME_LIMIT
        if turn >= most_turns:
            return Status.ITERATION_LIMIT
        if now > told + BETWEEN_REPORTS:
            told = now
            record.tell()
    return None


def solve_held(model: Model, x: Array, settings: Settings, solve: Solve) -> Result:
    """The last run once more, for the intervals or sensitivities of a point that was found."""
    return _with_values_held(ProblemForm(model.problem, model, x), x, settings, solve)


def _held(form: ProblemForm, x: Array, is_resumed: bool = True) -> Model:
    problem = form.problem
    assert problem.discrete
    lower, upper = (np.where(problem.discrete.mask, x, e) for e in (problem.lower, problem.upper))
    held = replace(problem, discrete=None, multipliers=None, lower=lower, upper=upper)
    return Model(replace(held.started_at(x), is_resumed=is_resumed), like=form.model)


def _with_values_held(form: ProblemForm, x: Array, settings: Settings, solve: Solve) -> Result:
    problem, result = form.problem, solve(_held(form, x), settings)
    assert problem.discrete
    for block in problem.variables:
        if problem.discrete.mask[block.stretch].any():
            result.bound_multipliers.pop(block.name, None)
    result.warnings = list(warnings_with_held_values(result, form))
    return result


def _with_best_held(
    search: WholeSearch, form: ProblemForm, settings: Settings, solve: Solve
) -> Result:
    record = search.record
    assert record.best
    result = _with_values_held(form, record.units.back(record.best.x), settings, solve)
    steps = [*record.history, *result.history[1:]]
    result.history = [replace(step, iteration=k) for k, step in enumerate(steps)]
    result.iterations = len(steps) - 1
    return result


def _without_a_point(
    search: WholeSearch, form: ProblemForm, settings: Settings, solve: Solve
) -> Result:
    """The relaxed problem's own diagnosis, if it has one; else the point that is nearest to it."""
    record, root = search.record, search.tree.root
    if not root or root.end is not NodeEnd.SOLVED:
        problem = replace(form.problem, discrete=None, multipliers=None, is_resumed=False)
        relaxed = solve(Model(problem, like=form.model), settings)
        if relaxed.status in (Status.INFEASIBLE, Status.UNDEFINED):
            return relaxed
    x = np.clip(record.discrete.nearest(root.x if root else search.start), *record.box)
    held = _held(form, record.units.back(x), is_resumed=False)
    result = solve(held, settings._replace(level=None).with_options(max_iterations=0))
    result.diagnosis = result.attempts = None  # of a run that was allowed no step
    return result
