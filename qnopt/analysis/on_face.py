"""Brings a probe back to the constraints that hold the point under examination."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from qnopt.analysis.measures import Measures
from qnopt.arrays import EPSILON, largest
from qnopt.numerics.projection import Projector

if TYPE_CHECKING:
    from qnopt.model.point import Point

MOST_CORRECTIONS = 8


def on_face(measures: Measures, trial: Point) -> Point | None:
    """Newton's method on the loose face's rows and the violated ones. None if it fails."""
    assert measures.local
    model, face, restore = trial.model, measures.local.loose, measures.local.restore
    rows, last = face.rows.copy(), np.inf
    for _ in range(MOST_CORRECTIONS):
        if not trial.is_defined:
            return None
        if not model.rows:
            return trial
        residual = np.where(face.rows, trial.constraints - face.targets, trial.excess)
        sizes = trial.row_terms + 1e-3 * measures.row_sizes
        error = largest(np.where(residual == 0, 0.0, residual / sizes))
        if error <= 64 * EPSILON or (error > last / 2 and error <= 1e-13):
            return trial
        rows |= residual != 0
        is_quick = error < last / 30 and (rows == face.rows).all()
        last = error
        if restore and is_quick:  # the origin's factors spare new ones
            step = restore(residual)
        else:
            moves = ~face.held & (trial.x > model.lower) & (trial.x < model.upper)
            step = Projector(trial, rows, measures.sizes.typical * moves).step(residual)
        trial = model.at(trial.x + step)
    return None
