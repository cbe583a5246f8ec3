"""Builds the Result, once, in the user's names and signs."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from qnopt.arrays import Array, add_up
from qnopt.budget import Budget, OutOfTime
from qnopt.errors import Notice
from qnopt.graph.blocks import Block
from qnopt.graph.nodes import Node, evaluate
from qnopt.model.counts import Evaluations
from qnopt.problem.problem import Problem
from qnopt.runs.checks import checks_of
from qnopt.runs.followups.figures import Figures
from qnopt.runs.judge import Judgement
from qnopt.runs.notices import changed_signs, dependent_constraints, with_whole_values_held
from qnopt.runs.observer import BestPoint, Observer
from qnopt.runs.result import Checks, Result, Seconds, Value
from qnopt.runs.settings import Settings
from qnopt.runs.solvers.solution import Solution
from qnopt.status import CLAIMS, Status
from qnopt.verdict.verdict import TIME_LIMIT, Verdict

NO_CHECKS = Checks(math.nan, math.nan, math.nan, "unchecked")
WITH_MULTIPLIERS = (*CLAIMS, Status.SADDLE)


def build_result(
    problem: Problem, settings: Settings, judgement: Judgement, figures: Figures, seconds: Seconds
) -> Result:
    verdict, solution, known = judgement.verdict, judgement.solution, figures.uncertainty
    point, x, constraints = solution.point, solution.x, problem.constraints
    report, values = _values([problem.report_values, constraints.values], problem.by_name(x))
    prices, bound_prices = _shadow_prices(solution)
    is_active = (point.excess != 0) | point.model.is_equality
    is_active = solution.duals.is_row_active if solution.duals else is_active

    def by_constraint(of_rows: Array) -> Array:
        return add_up(constraints.entry_of_row, of_rows, constraints.values.size)

    found = solution.found_start
    return Result(
        problem=problem.name,
        method=solution.method,
        status=verdict.status.value,
        message=verdict.message,
        objective=problem.sign * point.objective + 0.0,
        variables=_by_name(problem.variables, x),
        report=_by_name(problem.report, report),
        constraints=_by_name(constraints.blocks, values),
        active=_by_name(constraints.blocks, by_constraint(is_active) > 0),
        multipliers=_by_name(constraints.blocks, by_constraint(prices)),
        bound_multipliers=_by_name(_bounded(problem), bound_prices),
        checks=checks_of(solution),
        warnings=_warnings(problem, judgement, figures),
        iterations=solution.iterations,
        evaluations=replace(point.model.evaluations, calls=_calls(problem)),
        seconds=seconds,
        history=list(solution.steps),
        labels=_labels(problem),
        units=problem.units,
        standard_errors=_of_estimates(problem, known.errors) if known else None,
        covariance=known.covariance if known else None,
        statistics=known.statistics if known else None,
        intervals=_intervals(problem, figures.intervals),
        level=None if figures.intervals is None else settings.level,
        sensitivities=figures.sensitivities,
        kinks=list(solution.kinks) or None,
        search=judgement.search,
        global_=judgement.is_global,
        diagnosis=verdict.diagnosis,
        choice=solution.choice,
        attempts=list(solution.attempts) or None,
        found_start=None if found is None else _by_name(problem.variables, found),
    )


def result_so_far(problem: Problem, settings: Settings, observer: Observer) -> Result:
    """Return what can be handed in now, while the run is still busy in another thread."""
    if observer.result_so_far:
        with Budget(-math.inf).in_force():
            return observer.result_so_far()
    seconds = Seconds(problem.seconds, settings.options.time_limit)
    return unfinished_result(problem, settings.method, observer.best, TIME_LIMIT, seconds)


def unfinished_result(
    problem: Problem, method: str, best: BestPoint | None, ending: Verdict, seconds: Seconds
) -> Result:
    """Return the result of a run that was cut off in the middle of a step. Nothing is evaluated."""
    if best is None:
        best = BestPoint(math.nan, math.nan, problem.start)
        text = ending.message.replace("the best point so far", "the start, which has no value yet")
        ending = ending._replace(message=text)
    constraints = problem.constraints

    def unknown(blocks: Sequence[Block], fill: float | bool = math.nan) -> dict[str, Value]:
        return _by_name(blocks, np.full(blocks[-1].stretch.stop if blocks else 0, fill))

    return Result(
        problem=problem.name,
        method=method,
        status=ending.status.value,
        message=ending.message,
        objective=problem.sign * best.objective + 0.0,
        variables=_by_name(problem.variables, best.x),
        report=unknown(problem.report),
        constraints=unknown(constraints.blocks),
        active=unknown(constraints.blocks, False),
        multipliers=unknown(constraints.blocks),
        bound_multipliers=unknown(_bounded(problem)),
        checks=NO_CHECKS,
        warnings=list(problem.warnings),
        iterations=0,
        evaluations=Evaluations(calls=_calls(problem)),
        seconds=seconds,
        history=[],
        labels=_labels(problem),
        units=problem.units,
        diagnosis=ending.diagnosis,
    )


def _calls(problem: Problem) -> int:
    """Return the calls of the user's own functions that no earlier result has counted."""
    functions = {each.function for each in problem.structure.own_calls}
    if problem.read_from and problem.document.offered:
        functions.update(problem.document.offered.values())
    return sum(each.take_count() for each in functions)


def _values(outputs: list[Node], variables: dict[str, Array]) -> list[Array]:
    try:
        values = evaluate(outputs, variables)
    except OutOfTime:
        return [np.full(each.size, np.nan) for each in outputs]
    return [values[each] for each in outputs]


def _by_name(blocks: Sequence[Block], vector: Array) -> dict[str, Value]:
    return {block.name: block.of(vector) for block in blocks}


def _of_estimates(problem: Problem, vector: Array) -> dict[str, Value]:
    """Name the entries of a vector that runs over the variables and then the report."""
    of_variables, of_report = np.split(vector, [len(problem.start)])
    return _by_name(problem.variables, of_variables) | _by_name(problem.report, of_report)


def _intervals(problem: Problem, ends: Array | None) -> dict[str, Array] | None:
    if ends is None:
        return None
    low, high = (_of_estimates(problem, each) for each in ends.T)
    return {name: np.stack([low[name], high[name]], axis=-1) for name in low}


def _labels(problem: Problem) -> dict[str, list[Sequence[str | float] | None]] | None:
    named = (*problem.constraints.blocks, *problem.report, *problem.variables)
    return {block.name: each for block in named if (each := block.labels_by_axis())} or None


def _bounded(problem: Problem) -> list[Block]:
    """Return the continuous variables that have a bound."""
    has_bound = np.isfinite(problem.lower) | np.isfinite(problem.upper)
    if problem.discrete:
        has_bound &= ~problem.discrete.mask
    return [block for block in problem.variables if has_bound[block.stretch].any()]


def _shadow_prices(solution: Solution) -> tuple[Array, Array]:
    """Return the objective's gain per unit added to each row's bound, and each variable's."""
    model, duals = solution.point.model, solution.duals
    if not (duals and solution.status in WITH_MULTIPLIERS):
        return np.full(model.rows, np.nan), np.full(len(model.free), np.nan)
    return -model.problem.sign * duals.rows + 0.0, -model.problem.sign * duals.bounds + 0.0


def _warnings(problem: Problem, judgement: Judgement, figures: Figures) -> list[Notice]:
    solution = judgement.solution
    warnings = [*problem.warnings, *solution.warnings]
    if solution.measures and solution.status in WITH_MULTIPLIERS:
        with suppress(OutOfTime):
            warnings += dependent_constraints(solution)
    if solution.found_start is not None and problem.observations:
        warnings += changed_signs(problem, solution.x)
    warnings += figures.warnings
    if solution.search and solution.search.has_point and problem.discrete:
        warnings = list(with_whole_values_held(problem, warnings, _held(problem, figures)))
    return [*warnings, *judgement.warnings]


def _held(problem: Problem, figures: Figures) -> list[str]:
    """Return the names of the figures that would differ if the whole values could move."""
    assert problem.discrete
    has_others, known = not problem.discrete.mask.all(), figures.uncertainty
    has_errors = known is not None and bool(np.isfinite(known.errors).any())
    shown = {
        "standard errors": has_errors and has_others,
        "intervals": has_errors and figures.intervals is not None,
        "shadow prices": problem.constraints.blocks and has_others,
        "sensitivities": figures.sensitivities,
    }
    return [name for name, is_there in shown.items() if is_there]
