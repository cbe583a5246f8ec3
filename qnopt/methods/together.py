"""Newton's method with Marquardt's damping, on all the copies of a stack at once."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qnopt.arrays import Array, Indices
from qnopt.model.stacked import Spectra, Stack, StackedPoint

LEAST_DAMPING, FIRST_DAMPING, FACTOR = 1e-14, 1e-3, 10.0  # on a unit diagonal
ROUNDING = 1e-11  # of the objective: a step that loses less is taken


class Reached(NamedTuple):
    point: StackedPoint
    spectra: Spectra
    iterations: Indices


def newton_together(stack: Stack, x: Array, tolerance: float, most_steps: int) -> Reached:
    """Step each copy until it is within `tolerance` standard errors of its minimum."""
    point, lower, upper = stack.at(x), stack.problem.lower, stack.problem.upper
    damping, iterations = np.full(len(x), LEAST_DAMPING), np.zeros(len(x), int)
    spectra = Spectra(point)
    for _ in range(most_steps):
        is_moving = spectra.is_defined & (spectra.distance > tolerance)
        if not is_moving.any():
            break
        trial = stack.at((point.x + is_moving[:, None] * spectra.step(damping)).clip(lower, upper))
        is_better = trial.objective <= point.objective + ROUNDING * np.abs(point.objective)
        iterations += is_moving & is_better
        damping = np.where(is_better, damping / FACTOR, np.maximum(damping * FACTOR, FIRST_DAMPING))
        is_whole = is_better[is_moving].all()
        point = trial if is_whole else stack.at(np.where(is_better[:, None], trial.x, point.x))
        spectra = Spectra(point)
    return Reached(point, spectra, iterations)
