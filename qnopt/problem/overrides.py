"""--from, --start and --fix, which change a problem's numbers and leave its graph alone."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from qnopt.arrays import Array, Indices
from qnopt.errors import Place, ProblemError, listed
from qnopt.graph.axes import shown_labels
from qnopt.graph.blocks import Block, label
from qnopt.graph.tensors import describe
from qnopt.language.labels import Labels
from qnopt.problem.discrete import SLACK
from qnopt.problem.document import Assignment, Overrides, Saved
from qnopt.problem.look_ups import look_ups_in
from qnopt.problem.problem import Problem
from qnopt.problem.variables import assign


def overridden(problem: Problem, overrides: Overrides) -> Problem:
    """In that order, so that the later wins."""
    if overrides.relax:
        switches = problem.constraints.switches
        if look_ups_in(problem) or (switches and switches.has_conditions):
            cause = "--relax cannot take an index or a condition of 'then' that needs whole values"
            raise ProblemError(cause)
        problem = replace(problem, discrete=None, expected=None)
    if overrides.saved:
        problem = _started_from(problem, overrides.saved)
    if overrides.start:
        start = problem.start.copy()
        for assignment in overrides.start:
            assign(problem.reading.names, problem.variables, assignment, start)
        problem = problem.started_at(start)
    if overrides.fix:
        start, lower, upper = problem.start.copy(), problem.lower.copy(), problem.upper.copy()
        for assignment in overrides.fix:
            fixed = _fix(problem, assignment, start)
            lower[fixed] = upper[fixed] = start[fixed]
        problem = replace(problem, start=start, lower=lower, upper=upper)
    return problem


def resumed(problem: Problem, start: Array, prices: Mapping[str, Any] | None) -> Problem:
    """From an earlier result, of which `prices` are the shadow prices by name."""
    multipliers = None if prices is None else _multipliers(problem, prices)
    return replace(problem.started_at(start), is_resumed=True, multipliers=multipliers)


def _fix(problem: Problem, assignment: Assignment, start: Array) -> Indices:
    """The file's bounds count, so that a later --fix can replace an earlier one."""
    reading = problem.reading
    fixed = assign(reading.names, problem.variables, assignment, start)
    values = start[fixed]
    outside = fixed[(values < reading.lower[fixed]) | (values > reading.upper[fixed])]
    if len(outside):
        k = outside[0]
        name, bounds = label(problem.variables, k), f"{reading.lower[k]:g} to {reading.upper[k]:g}"
        cause = f"cannot fix {name} at {start[k]:g}: its bounds are {bounds}"
        raise ProblemError(cause, assignment.value.span.place)
    if problem.discrete and len(wrong := fixed[problem.discrete.distance(start)[fixed] > SLACK]):
        cause = f"cannot fix {label(problem.variables, wrong[0])} at {start[wrong[0]]:g}"
        hint = "choose a value that it may take, or add --relax"
        raise ProblemError(
            f"{cause}: it takes only whole or listed values", assignment.value.span.place, hint
        )
    return fixed


def _started_from(problem: Problem, saved: Saved) -> Problem:
    """Variables are matched by name, so that a model can grow from a simpler one."""
    shared = [block for block in problem.variables if block.name in saved.variables]
    if not shared:
        cause = f"this result has none of the problem's variables, only {listed(saved.variables)}"
        raise ProblemError(cause, Place(saved.origin))
    start = problem.start.copy()
    for block in shared:
        try:
            values = np.array(saved.variables[block.name], float)
            values = _by_label(values, saved, block, np.asarray(block.of(start)))
        except (TypeError, ValueError, IndexError):
            values = np.array(np.nan)
        if values.shape != block.shape or not np.isfinite(values).all():
            cause = f"{block.name} must be {describe(block.shape)}, all finite, but is not so here"
            raise ProblemError(cause, Place(saved.origin))
        start[block.stretch] = values.ravel()
    has_same_rows = all(
        (saved.labels or {}).get(block.name) == block.labels_by_axis()
        for block in problem.constraints.blocks
    )
    return resumed(problem, start, saved.multipliers if has_same_rows else None)


def _by_label(values: Array, saved: Saved, block: Block, declared: Array) -> Array:
    """Saved values go to their labels, in any order. A new label keeps its declared start."""
    labels = (saved.labels or {}).get(block.name)
    if not labels or values.ndim != len(block.shape):
        return values
    sources = []
    for axis, old, length, old_length in zip(
        block.axes, labels, block.shape, values.shape, strict=True
    ):
        if (new := shown_labels(axis)) is not None and old is not None:
            sources.append(Labels.of(map(str, old))[0].positions(new.keys))
        elif length == old_length:
            sources.append(np.arange(length))
        else:
            return values
    result = declared.copy()
    result[np.ix_(*(each >= 0 for each in sources))] = values[
        np.ix_(*(each[each >= 0] for each in sources))
    ]
    return result


def _multipliers(problem: Problem, prices: Mapping[str, Any]) -> Array | None:
    """Each row's y, if the prices have them all."""
    constraints = problem.constraints
    try:
        parts = [
            np.array(prices[block.name], float).reshape(block.shape) for block in constraints.blocks
        ]
    except (KeyError, TypeError, ValueError):
        return None
    y = -problem.sign * np.concatenate([np.empty(0), *parts], axis=None)[constraints.entry_of_row]
    bounds = np.where(y > 0, constraints.rows.upper, constraints.rows.lower)
    return np.where(np.isfinite(bounds), y, 0.0) if np.isfinite(y).all() else None
