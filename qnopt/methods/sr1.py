"""The symmetric rank-one method. Its matrix may be indefinite, so it runs in a trust region."""

from __future__ import annotations

from functools import partial

import numpy as np

from qnopt.arrays import Array, Mask, norm
from qnopt.methods.descent import descend
from qnopt.methods.iterate import Iterate, Iterates
from qnopt.methods.options import Options
from qnopt.methods.quasi_newton import Sr1, rank_one_update
from qnopt.methods.steps.bounds import among, only, spread, step_within_bounds
from qnopt.methods.steps.trust_region import ACCEPTABLE, Spectrum, agreement, next_radius
from qnopt.model.model import Point

WORST_USEFUL = -10  # ratio; where f rose by more, the trial's gradient says nothing of H here


def sr1(point: Point, options: Options) -> Iterates:
    if options.textbook or options.line_search:
        return descend(point, Sr1(guarded=not options.textbook), options)
    return _in_trust_region(point)


def _in_trust_region(point: Point) -> Iterates:
    """Nocedal and Wright, algorithm 6.2. A rejected step updates the matrix too."""
    model, radius = point.model, 1.0
    hessian = np.eye(model.size) * (norm(point.gradient) or 1.0)
    yield Iterate(point)
    while True:
        step = step_within_bounds(point, partial(_step, point, hessian, radius))
        step = model.clip(point.x + step) - point.x
        if not 0 < norm(step) < np.inf:
            return
        trial = model.at(point.x + step)
        predicted = -float(step @ (point.gradient + hessian @ step / 2))
        ratio = agreement(point, trial, predicted)
        if ratio > WORST_USEFUL:
            rank_one_update(hessian, step, trial.gradient - point.gradient)
        details, radius = {"radius": radius}, next_radius(radius, norm(step), ratio)
        if ratio > ACCEPTABLE:
            point = trial
            yield Iterate(point, 1.0, step, details=details)


def _step(point: Point, hessian: Array, radius: float, free: Mask | None) -> Array:
    if not (np.isfinite(hessian).all() and radius > 0):
        return np.zeros(len(hessian))
    spectrum = Spectrum.of(among(hessian, free), only(point.gradient, free))
    return spread(spectrum.step(spectrum.shift_for(radius)), free)
