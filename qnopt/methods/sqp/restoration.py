"""Restoration: where no step is acceptable, forget the objective and lower the violation."""

from __future__ import annotations

from collections.abc import Callable, Generator
from itertools import islice

from qnopt.arrays import norm
from qnopt.methods.iterate import Iterate
from qnopt.methods.least_squares.levenberg_marquardt import levenberg_marquardt
from qnopt.model.model import Point
from qnopt.model.residual_models import violation_model

MOST_STEPS = 100
PROGRESS = 0.9  # the share of the violation that may be left
CONVERGED = 1e-10  # of the point: a shorter step means that the violation is at a minimum


def restore(
    point: Point, acceptable: Callable[[Point], bool]
) -> Generator[Iterate, None, Point | None]:
    """Yields its steps, and returns the first acceptable point, if it finds one."""
    model, violation = point.model, norm(point.excess)
    if not violation:
        return None
    easier = violation_model(model)
    for iterate in islice(levenberg_marquardt(easier.at(point.x)), 1, MOST_STEPS):
        with model.uncounted():
            point = model.at(iterate.point.x)
        if not point.is_defined:
            continue
        if norm(point.excess) <= PROGRESS * violation and acceptable(point):
            return point
        yield Iterate(point, iterate.length)
        if iterate.proposal is not None and norm(iterate.proposal) < CONVERGED * norm(point.x):
            break
    return None
