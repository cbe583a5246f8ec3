"""The figures that a result shows as its `checks`. The judge holds a claim against the same."""

from __future__ import annotations

import math

from qnopt.budget import OutOfTime
from qnopt.runs.result import Checks
from qnopt.runs.solvers.solution import Solution
from qnopt.status import Status
from qnopt.verdict.sizes import find_sizes, relative_violation


def checks_of(solution: Solution) -> Checks:
    """Return the verdict's measures at the solution's point."""
    measures = solution.measures
    if measures is None:
        return Checks(math.nan, _feasibility(solution), math.nan, "unchecked")
    curvature = "negative" if solution.status == Status.SADDLE else "unchecked"
    if measures.local and solution.status == Status.OPTIMAL:
        curvature = measures.local.curvature
    return Checks(measures.stationarity, measures.feasibility, measures.complementarity, curvature)


def failed_checks(solution: Solution) -> list[str]:
    """Return the names of the checks that are not within the tolerance, or were not made."""
    checks = checks_of(solution)
    tolerance = solution.measures.tolerance if solution.measures else 0.0
    names = ("feasibility", "stationarity", "complementarity")
    return [name for name in names if not getattr(checks, name) <= tolerance]


def _feasibility(solution: Solution) -> float:
    point = solution.point
    if solution.status is Status.UNDEFINED:
        return math.nan
    try:
        return relative_violation(point, find_sizes(point)) if point.violation else 0.0
    except OutOfTime:
        return math.nan
