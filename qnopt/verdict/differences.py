"""What the verdict allows for where the user's own functions have only differences."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from qnopt.arrays import EPSILON, Array, largest
from qnopt.budget import OutOfTime
from qnopt.errors import listed
from qnopt.graph.nodes import evaluate
from qnopt.model.model import Point
from qnopt.problem.problem import Problem

WORTH_NAMING = 1e4 * EPSILON  # of a function's terms: less noise may be mere rounding


def hessian_error(point: Point) -> float:
    """Return the relative error of the Hessian's entries, which is 0 if all are exact."""
    if not (calls := point.model.problem.structure.own_calls):
        return 0.0
    values = evaluate(calls, point.model.by_name(point.x))
    return max(
        call.hessian_error(row)
        for call in calls
        for row in call.arguments([values[each] for each in call.operands])
    )


def caveat(problem: Problem, x: Array) -> str:
    """Return a sentence that names the functions, with their noise where it is beyond rounding."""
    calls = problem.structure.own_calls
    noise = {each.function.name: 0.0 for each in calls}
    with suppress(OutOfTime):
        values = evaluate(calls, problem.by_name(x))
        for call in calls:
            rows = call.arguments([values[each] for each in call.operands])
            level = largest(np.array([call.noise(row) for row in rows]).ravel())
            if level > WORTH_NAMING * max(largest(values[call]), 1.0):
                noise[call.function.name] = max(noise[call.function.name], level)
    names = [name + f" (noise {level:.0e})" * bool(level) for name, level in noise.items()]
    return f"This rests on differences of {listed(names)}"
