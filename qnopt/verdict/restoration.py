"""Brings a trial point back to the constraints, so that its objective can be compared."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from qnopt.arrays import EPSILON, Array, Mask, largest
from qnopt.verdict.active_set import ActiveSet
from qnopt.verdict.effort import PROJECTION, Effort
from qnopt.verdict.projection import Projector
from qnopt.verdict.sizes import Sizes

if TYPE_CHECKING:
    from qnopt.model.model import Point

MOST_CORRECTIONS, MOST_SETBACKS = 12, 2
MOST_WHEN_SHORT = 2  # factorisations, each as dear as an iteration of the method
MET, MET_AT_BEST = 64 * EPSILON, 1e-13  # of a row's terms; the second once it stops shrinking
ROW_FLOOR = 1e-3  # of a row's size at the origin, for a row whose terms vanish
QUICK = 30.0  # old factors are kept while each correction shrinks the error so many times


def restore(
    trial: Point,
    keep: ActiveSet,
    sizes: Sizes,
    effort: Effort,
    factored: Callable[[Array], Array] | None = None,
) -> Point | None:
    """Newton's method on the rows to keep and the violated ones. None if it fails."""
    model, rows, last = trial.model, keep.rows.copy(), np.inf
    setbacks = factorisations = 0
    for _ in range(MOST_CORRECTIONS):
        effort.check_time()
        if not trial.is_defined:
            return None
        if not model.rows:
            return trial
        residual = np.where(keep.rows, trial.constraints - keep.targets, trial.excess)
        against = trial.row_terms + ROW_FLOOR * sizes.rows
        error = largest(np.where(residual == 0, 0.0, residual / against))
        if error <= MET or (error > last / 2 and error <= MET_AT_BEST):
            return trial
        if (setbacks := setbacks + (not error < last)) > MOST_SETBACKS:
            break
        effort.take_step(PROJECTION)
        if not (factored and error < last / QUICK) or residual[~rows].any():
            if effort.is_short and (factorisations := factorisations + 1) > MOST_WHEN_SHORT:
                break
            rows |= residual != 0
            step, fresh = _shortest_step(trial, rows, residual, sizes.typical, keep.bounds)
            factored = fresh.step if effort.is_short else None
        else:
            step = factored(residual)
        trial, last = model.at(trial.x + step), error
    return None


def _shortest_step(
    trial: Point, rows: Mask, residual: Array, typical: Array, held: Mask
) -> tuple[Array, Projector]:
    """A variable on a bound may move inwards, as it must where a row is tangent to that bound."""
    at_lower, at_upper = trial.x <= trial.model.lower, trial.x >= trial.model.upper
    projector = Projector(trial, rows, typical * ~held)
    step = projector.step(residual)
    if (outwards := (at_lower & (step < 0)) | (at_upper & (step > 0))).any():
        projector = Projector(trial, rows, typical * ~held * ~outwards)
        step = projector.step(residual)
    return step, projector
