"""Looks for a real gain that the bound on the objective's rounding error would excuse.

That bound covers every term. Where huge terms cancel exactly, as in (a - b)*1e58 at a = b, it
hides what another variable can gain, though moving that one disturbs none of them.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from qnopt.verdict.measures import Measures

if TYPE_CHECKING:
    from qnopt.model.model import Point

MOST_TRIED = 3  # variables
SHARES = (0.1, 0.03, 0.01)  # of a variable's own Newton step
AGREEMENT = 0.1  # of each fall with the slope's forecast, which rounding errors would not keep


def fall_beneath_noise(measures: Measures) -> Point | None:
    """Return a point as feasible and clearly lower, if one variable leads there as predicted."""
    point, model = measures.point, measures.point.model
    material = measures.tolerance**0.5 * measures.magnitude
    if not measures.noise > material:
        return None
    slopes, sizes = point.gradient, measures.sizes.scale
    steps = np.nan_to_num(np.clip(-slopes / measures.stiffness, -sizes, sizes))
    steps = np.clip(point.x + steps, model.lower, model.upper) - point.x
    gains = np.where(np.abs(steps) > measures.tolerance**0.5 * sizes, -slopes * steps, 0.0)
    for k in np.argsort(-gains)[:MOST_TRIED]:
        if not SHARES[0] * gains[k] > material:
            break
        move = np.where(np.arange(model.size) == k, steps, 0.0)
        trials = [model.at(point.x + share * move) for share in SHARES]
        falls = np.array([point.objective - each.objective for each in trials])
        is_feasible = (np.abs(trials[0].excess) <= np.abs(point.excess)).all()
        if is_feasible and np.allclose(falls, np.multiply(SHARES, gains[k]), AGREEMENT, 0):
            return trials[0]
    return None


def is_swamped(measures: Measures) -> bool:
    """Tell whether a huge slope passes only by a noise that dwarfs the objective itself.

    The directions that keep the huge terms cancelling then look flat, whatever they could gain.
    """
    is_steep = measures.slope * measures.tolerance > measures.magnitude
    return not measures.is_strict and is_steep and measures.noise > measures.magnitude
