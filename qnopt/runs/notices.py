"""The warnings of a result that come from its active constraints, or from held whole values."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from qnopt.arrays import Array, add_up
from qnopt.errors import Notice, listed
from qnopt.graph.blocks import label, labels
from qnopt.problem.problem import Problem
from qnopt.runs.solvers.solution import Solution
from qnopt.verdict.projection import dependent_rows

MOST_NAMES = 100  # of dependent constraints, in a warning


def dependent_constraints(solution: Solution) -> Iterator[Notice]:
    """Yield a warning if some active constraints have no multiplier of their own."""
    assert solution.measures
    measures, model = solution.measures, solution.measures.point.model
    on_bound, rows = np.split(measures.active.touching, [model.size])
    constraints = model.problem.constraints
    written = len(constraints.entry_of_row)
    if not rows[:written].any() or not model.problem.has_objective:
        return
    if measures.is_proof and rows.sum() > MOST_NAMES:  # at a vertex a count tells, and far sooner
        if rows.sum() > (~on_bound).sum() and not solution.search:
            text = "more constraints and bounds are active than there are variables"
            yield Notice("dependent_constraints", f"{text}, so the multipliers may not be unique")
        return
    dependent = dependent_rows(measures.point, rows, measures.sizes.typical * ~on_bound)[:written]
    entries = np.unique(constraints.entry_of_row[dependent])
    if solution.search:  # a constraint on whole values alone has no variable left: no fault
        varying = ~solution.search.rows_of_whole_values
        is_left = add_up(constraints.entry_of_row, varying, constraints.values.size) > 0
        entries = entries[is_left[entries]]
    if not (names := tuple(label(constraints.blocks, int(k)) for k in entries[:MOST_NAMES])):
        return
    what = f"constraints {listed(names)} depend on each other or on active bounds"
    text = f"the active {what}, so their multipliers are not unique"
    if len(names) == 1:
        what = f"constraint {names[0]} adds no direction of its own here"
        text = f"the active {what}, so its multiplier is not unique"
    yield Notice("dependent_constraints", text, names)


def with_whole_values_held(
    problem: Problem, warnings: Iterable[Notice], figures: list[str]
) -> Iterator[Notice]:
    """Reword the warnings of a run that took the whole values for fixed ones."""
    assert problem.discrete
    whole = labels(problem.variables, problem.discrete.mask)
    for warning in warnings:
        if warning.code != "fixed":
            yield warning
        elif names := tuple(name for name in warning.names if name not in whole):
            yield Notice("fixed", f"no standard error for {listed(names)}, held fixed", names)
    if figures:
        text = f"the {listed(figures)} are those with the whole values held"
        yield Notice("whole_values_held", text, whole)


def changed_signs(problem: Problem, x: Array) -> Iterator[Notice]:
    """Warn where a start found by search has led across 0 from a start that the user gave."""
    if problem.has_start and (is_changed := problem.start * x < 0).any():
        names = problem.labels(is_changed)
        text = (
            f"the best fit has another sign than the start for {listed(names)}. "
            "If that cannot be, give a bound such as 'lower: 0'"
        )
        yield Notice("sign_changed", text, names)
