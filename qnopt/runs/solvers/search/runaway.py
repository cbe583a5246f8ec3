"""Whole values that improve without end, which no tree could exhaust."""

from __future__ import annotations

import numpy as np

from qnopt.arrays import Array
from qnopt.runs.solvers.search.state import SearchState
from qnopt.status import Status

DECADES = 8  # along which the objective must not rise
STEADY = 0.99  # of the gain of one decade: if the next gains as much, the sum has no limit


def runaway_status(state: SearchState, start: Array, far: Array) -> Status | None:
    """Tell whether whole points improve without end on the ray from `start` through `far`.

    Return UNBOUNDED if the gains keep up, ASYMPTOTIC if they shrink, and otherwise None.
    """
    way, (lower, upper) = far - start, state.box
    is_endless = state.discrete.mask & np.isinf(np.where(way > 0, upper, lower)) & (way != 0)
    if not is_endless.any():
        return None
    values = [state.try_choice(far, "extrapolation").objective]
    for decade in range(1, DECADES + 1):
        further = np.where(is_endless, start + 10.0**decade * way, far)
        values.append(state.try_choice(further, "extrapolation").objective)
        if not values[-1] <= values[-2] or not values[-1] < values[0]:
            return None
    gains = -np.diff(values)
    return Status.UNBOUNDED if gains[-1] >= STEADY * gains[-2] > 0 else Status.ASYMPTOTIC
