"""Solves a problem with whole numbers: the search, then one ordinary run with those held."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import astuple, replace

import numpy as np

from qnopt.arrays import Array
from qnopt.model.counts import Evaluations
from qnopt.model.model import Model
from qnopt.runs.integers.conclusion import conclude
from qnopt.runs.integers.form import ProblemForm
from qnopt.runs.integers.notices import warnings_with_held_values
from qnopt.runs.integers.record import Record
from qnopt.runs.integers.relaxations import NodeEnd, Relaxations
from qnopt.runs.integers.search import WholeSearch
from qnopt.runs.integers.tightening import Box, Tightener
from qnopt.runs.observer import Observer
from qnopt.runs.result import Result, Seconds
from qnopt.runs.settings import Settings
from qnopt.runs.single.start import defined_start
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
    form = ProblemForm(problem, model, x)
    box = Box(*problem.discrete.inwards(problem.lower, problem.upper))
    record = Record(Relaxations(form, model, deadline), Tightener(form), box, options.gap, observer)
    search = WholeSearch(record, x)
    turns = MOST_TURNS if options.max_iterations is None else options.max_iterations
    try:
        stop = _run(search, deadline, turns)
    except KeyboardInterrupt:
        stop = Status.INTERRUPTED
    observer.end()
    spent = astuple(model.evaluations)
    left = max(deadline - time.perf_counter(), LAST_SECONDS)
    last = settings.with_options(time_limit=left, max_iterations=None)
    result = (_with_best_held if record.best else _without_a_point)(search, last, solve)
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
    return _with_values_held(ProblemForm(model.problem, model, x), model, x, settings, solve)


def _held(form: ProblemForm, like: Model, x: Array, is_resumed: bool = True) -> Model:
    problem = form.problem
    assert problem.discrete
    lower, upper = (np.where(problem.discrete.mask, x, e) for e in (problem.lower, problem.upper))
    held = replace(problem, discrete=None, multipliers=None, lower=lower, upper=upper)
    return Model(replace(held.started_at(x), is_resumed=is_resumed), like=like)


def _with_values_held(
    form: ProblemForm, like: Model, x: Array, settings: Settings, solve: Solve
) -> Result:
    problem, result = form.problem, solve(_held(form, like, x), settings)
    assert problem.discrete
    for block in problem.variables:
        if problem.discrete.mask[block.stretch].any():
            result.bound_multipliers.pop(block.name, None)
    result.warnings = list(warnings_with_held_values(result, form))
    return result


def _with_best_held(search: WholeSearch, settings: Settings, solve: Solve) -> Result:
    record = search.record
    assert record.best
    result = _with_values_held(record.form, record.relaxations.like, record.best.x, settings, solve)
    steps = [*record.history, *result.history[1:]]
    result.history = [replace(step, iteration=k) for k, step in enumerate(steps)]
    result.iterations = len(steps) - 1
    return result


def _without_a_point(search: WholeSearch, settings: Settings, solve: Solve) -> Result:
    """The relaxed problem's own diagnosis, if it has one; else the point that is nearest to it."""
    record, root = search.record, search.tree.root
    if not root or root.end is not NodeEnd.SOLVED:
        relaxed = solve(Model(record.relaxations.problem, like=record.relaxations.like), settings)
        if relaxed.status in (Status.INFEASIBLE, Status.UNDEFINED):
            return relaxed
    x = np.clip(record.discrete.nearest(root.x if root else search.start), *record.box)
    held = _held(record.form, record.relaxations.like, x, is_resumed=False)
    result = solve(held, settings._replace(level=None).with_options(max_iterations=0))
    result.diagnosis = None
    return result
