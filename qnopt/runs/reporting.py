"""An attempt's outcome as a Result, in the user's names and signs."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterator

import numpy as np

from qnopt.arrays import Array, add_up
from qnopt.errors import Notice, listed
from qnopt.graph.blocks import Block, label
from qnopt.graph.nodes import evaluate
from qnopt.model.model import Model
from qnopt.problem.problem import Problem
from qnopt.runs.followups.intervals import Intervals
from qnopt.runs.result import Checks, Result, Seconds, Value
from qnopt.runs.solvers.solution import Outcome
from qnopt.statistics.uncertainty import Uncertainty
from qnopt.status import CLAIMS, Status
from qnopt.verdict.measures import Measures
from qnopt.verdict.projection import dependent_rows
from qnopt.verdict.sizes import find_sizes, relative_violation

MOST_NAMES = 100  # of dependent constraints, in a warning


def assemble(outcome: Outcome) -> Result:
    point, verdict, measures = outcome.point, outcome.verdict, outcome.measures
    model, problem = point.model, point.model.problem
    constraints, x = problem.constraints, model.chain.back(point.x)
    values = evaluate([problem.report_values, constraints.values], model.by_name(point.x))
    active = measures.active if measures and verdict.status in (*CLAIMS, Status.SADDLE) else None
    count, found = constraints.values.size, outcome.found_start
    prices, bound_prices = _shadow_prices(model, measures if active else None)
    touching = (
        measures.active.touching[measures.point.model.size :][: model.rows]
        if measures
        else (point.excess != 0) | model.is_equality
    )
    bounded = [
        b
        for b in problem.variables
        if np.isfinite(problem.lower[b.stretch]).any()
        or np.isfinite(problem.upper[b.stretch]).any()
    ]
    named = (*constraints.blocks, *problem.report, *problem.variables)
    return Result(
        problem=problem.name,
        method=outcome.method,
        status=verdict.status.value,
        message=verdict.message,
        objective=problem.sign * point.objective + 0.0,
        variables=_by_name(problem.variables, x),
        report=_by_name(problem.report, values[problem.report_values]),
        constraints=_by_name(constraints.blocks, values[constraints.values]),
        active=dict(
            _by_name(constraints.blocks, add_up(constraints.entry_of_row, touching, count) > 0)
        ),
        multipliers=_by_name(constraints.blocks, add_up(constraints.entry_of_row, prices, count)),
        bound_multipliers=_by_name(tuple(bounded), bound_prices),
        checks=_checks(outcome),
        warnings=[
            *problem.warnings,
            *outcome.warnings,
            *(_dependence(measures) if measures and active else ()),
        ],
        iterations=outcome.history.iterations,
        evaluations=copy.copy(model.evaluations),
        seconds=Seconds(0.0, 0.0),
        history=outcome.history.steps,
        labels={block.name: each for block in named if (each := block.labels_by_axis())} or None,
        kinks=list(outcome.kinks) or None,
        diagnosis=verdict.diagnosis,
        found_start=None if found is None else _by_name(problem.variables, model.chain.back(found)),
    )


def add_uncertainty(result: Result, problem: Problem, known: Uncertainty) -> None:
    of_variables, of_report = np.split(known.errors, [len(problem.start)])
    result.standard_errors = _by_name(problem.variables, of_variables) | _by_name(
        problem.report, of_report
    )
    result.covariance, result.statistics = known.covariance, known.statistics
    result.warnings += known.warnings


def add_intervals(result: Result, problem: Problem, found: Intervals, level: float) -> None:
    parts = zip(
        (problem.variables, problem.report), np.split(found.ends, [len(problem.start)]), strict=True
    )
    result.intervals = {
        block.name: ends[block.stretch].reshape(*block.shape, 2)
        for blocks, ends in parts
        for block in blocks
    }
    result.level = level
    result.warnings += found.warnings


def _by_name(blocks: tuple[Block, ...], vector: Array) -> dict[str, Value]:
    return {block.name: block.of(vector) for block in blocks}


def _shadow_prices(model: Model, solution: Measures | None) -> tuple[Array, Array]:
    """The objective's gain per unit added to each row's and variable's bound.

    The solution may be that of a smooth form, which has more variables and rows after the model's.
    """
    bounds, sign = np.full(len(model.free), np.nan), model.problem.sign
    if solution is None:
        return np.full(model.rows, np.nan), bounds
    active = solution.active
    bounds[model.free] = -sign * active.z[: model.size] + 0.0
    if model.fixed.has_fixed:
        slopes = solution.point.evaluation.adjoint(1.0, active.y)[: len(model.free)]
        bounds[~model.free] = sign * slopes[~model.free]
    return -sign * active.y[: model.rows] + 0.0, bounds


def _checks(outcome: Outcome) -> Checks:
    measures, point = outcome.measures, outcome.point
    if measures is None:
        feasibility = relative_violation(point, find_sizes(point)) if outcome.path else math.nan
        return Checks(math.nan, feasibility, math.nan, "unchecked")
    curvature = "negative" if outcome.verdict.status == Status.SADDLE else "unchecked"
    if measures.local and outcome.verdict.status == Status.OPTIMAL:
        curvature = measures.local.curvature
    complementarity = measures.slack_gain / (measures.magnitude or 1.0)
    # Along a level direction, Newton's step is long however good the point is.
    stationarity = min(measures.step, measures.duality_gap / (measures.magnitude or 1.0))
    return Checks(stationarity, measures.feasibility, complementarity, curvature)


def _dependence(measures: Measures) -> Iterator[Notice]:
    point, model = measures.point, measures.point.model
    on_bound, rows = np.split(measures.active.touching, [model.size])
    constraints = model.problem.constraints
    written = len(constraints.entry_of_row)
    if not rows[:written].any() or model.problem.kind == "equations":
        return
    dependent = dependent_rows(point, rows, measures.sizes.typical * ~on_bound)
    entries = np.unique(constraints.entry_of_row[dependent[:written]])[:MOST_NAMES]
    if names := tuple(label(constraints.blocks, int(entry)) for entry in entries):
        yield dependence_notice(names)


def dependence_notice(names: tuple[str, ...]) -> Notice:
    what = f"constraints {listed(names)} depend on each other or on active bounds"
    text = f"the active {what}, so their multipliers are not unique"
    if len(names) == 1:
        what = f"constraint {names[0]} adds no direction of its own here"
        text = f"the active {what}, so its multiplier is not unique"
    return Notice("dependent_constraints", text, names)
