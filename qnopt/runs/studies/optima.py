"""Telling whether runs ended at the same optimum."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import TypeVar

import numpy as np

from qnopt.arrays import Array, Mask
from qnopt.problem.problem import Problem
from qnopt.runs.result import Result, point_of
from qnopt.status import Status

Key = TypeVar("Key")

# Loose, because a flat minimum fixes x only to a root of the tolerance: 1e-2 for x^4 at 1e-8.
SAME_POINT = 1e-2
SAME_VALUE = 1e-6


def distinct_optima(problem: Problem, runs: Mapping[Key, Result]) -> list[list[Key]]:
    """Group the optimal runs by where they ended, with the best optimum first."""
    points = {key: point_of(run) for key, run in runs.items() if run.status == Status.OPTIMAL}
    groups: list[list[Key]] = []
    for key, point in points.items():
        for group in groups:
            first = runs[group[0]]
            if _coincide(points[group[0]], point, problem.start) or _fit_alike(
                problem, first, runs[key]
            ):
                group.append(key)
                break
        else:
            groups.append([key])
    return sorted(groups, key=lambda group: problem.sign * runs[group[0]].objective)


def telling_entries(points: Sequence[Array], start: Array) -> list[int]:
    """Return the entries in which the points differ, led by a few that tell them all apart."""
    differs = np.array([_differences(a, b, start) for a, b in combinations(points, 2)])
    leading, untold = [], differs
    while untold.any():
        leading.append(int(untold.sum(axis=0).argmax()))
        untold = untold[~untold[:, leading[-1]]]
    return list(dict.fromkeys([*leading, *np.flatnonzero(differs.any(axis=0)).tolist()]))


def _coincide(a: Array, b: Array, start: Array) -> bool:
    return not _differences(a, b, start).any()


def _differences(a: Array, b: Array, start: Array) -> Mask:
    """Tell whether two points agree, with each variable measured by its own size.

    One that starts and ends at 0 is measured by the size of the others.
    """
    size = np.maximum(np.abs(a), np.abs(b))
    scale = np.maximum(size, SAME_POINT * np.abs(start))
    scale = np.maximum(scale, SAME_POINT**2 * scale.max(initial=0))
    return np.asarray(~(np.abs(a - b) <= SAME_POINT * scale))


def _fit_alike(problem: Problem, one: Result, other: Result) -> bool:
    """Tell whether two fits differ only in variables that the data do not determine."""
    known = ~(_undetermined(problem, one) & _undetermined(problem, other))
    is_as_good = math.isclose(one.objective, other.objective, rel_tol=SAME_VALUE)
    parts = (each[known] for each in (point_of(one), point_of(other), problem.start))
    return is_as_good and _coincide(*parts)


def _undetermined(problem: Problem, run: Result) -> Mask:
    if not run.standard_errors or run.checks.curvature == "strict":
        return np.zeros(len(problem.start), bool)
    errors = [np.ravel(run.standard_errors[block.name]) for block in problem.variables]
    return np.asarray(np.isnan(np.concatenate(errors)))
