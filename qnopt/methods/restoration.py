"""Restoration: where no step is acceptable, forget the objective and lower the violation."""

from __future__ import annotations

from collections.abc import Callable, Generator
from itertools import islice

from qnopt.arrays import Array, norm
from qnopt.methods.iterate import Iterate
from qnopt.methods.levenberg_marquardt import levenberg_marquardt
from qnopt.model.derived import violation_model
from qnopt.model.point import Point

MOST_STEPS = 100
PROGRESS = 0.9  # the share of the violation that may be left


def restore(
    point: Point, acceptable: Callable[[Point], bool], box: tuple[Array, Array] | None = None
) -> Generator[Iterate, None, Point | None]:
    """Yields its steps, and returns the first acceptable point, if it finds one in the box."""
    model, violation = point.model, norm(point.excess)
    if not violation:
        return None
    easier = violation_model(model)
    if box:
        easier = easier.within(*box)
    for iterate in islice(levenberg_marquardt(easier.at(point.x)), 1, MOST_STEPS):
        with model.uncounted():
            point = model.at(iterate.point.x)
        if not point.is_defined:
            continue
        if norm(point.excess) <= PROGRESS * violation and acceptable(point):
            return point
        yield Iterate(point, iterate.length)
        if iterate.proposal is not None and norm(iterate.proposal) < 1e-10 * norm(point.x):
            break
    return None
