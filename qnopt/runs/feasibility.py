"""The search for the least violation, once a method has stopped at an infeasible point."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qnopt.arrays import Array, largest
from qnopt.methods.options import Options
from qnopt.methods.registry import METHODS, Method
from qnopt.model.derived import elastic_model, violation_model
from qnopt.model.model import Model
from qnopt.model.point import Point
from qnopt.verdict.measures import Measures

CERTAIN = 1e-6  # a least violation is a conflict if its doubt is below this share of it

# Minimises from a start. It gives the last point, and its measures if the verdict is a claim.
Minimiser = Callable[[Model, Array, Method, Options], tuple[Point, Measures | None]]


class LeastViolation(NamedTuple):
    x: Array
    forces: Array | None  # on the rows, where the violation is at a minimum above 0


def least_violation(
    point: Point, weights: Array, offered: Array | None, options: Options, minimise: Minimiser
) -> LeastViolation:
    """Of the weighted rows: the ℓ2 norm for a small problem, and the ℓ1 norm for a large one.

    That leaves few rows violated, and the multipliers of a restoration phase all but solve it.
    """
    model = point.model
    if model.is_dense:
        easier = violation_model(model, weights)
        found, measures = minimise(easier, point.x, METHODS["gauss-newton"], options)
        violation, forces = found.objective, found.residuals
    else:
        easier, y = elastic_model(point, weights), None
        if offered is not None and (most := largest(offered / weights)) > 0:
            y = offered / weights / most
        options = Options(options.tolerance, options.max_iterations, multipliers=y)
        found, measures = minimise(easier, easier.start, METHODS["interior-point"], options)
        violation = float(found.x[model.size :].sum())
        forces = measures.active.y if measures else np.zeros(model.rows)
    is_conflict = measures and measures.gain + measures.noise < CERTAIN * violation
    return LeastViolation(found.x[: model.size], forces if is_conflict else None)
