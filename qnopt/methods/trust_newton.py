"""Newton's method in a trust region, for functions that are too dear for a line search."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from qnopt.arrays import Array, Mask, norm
from qnopt.methods.iterate import Iterate, Iterates
from qnopt.methods.options import Options
from qnopt.methods.steps.bounds import among, only, spread, step_within_bounds
from qnopt.methods.steps.trust_region import ACCEPTABLE, Spectrum, agreement, next_radius
from qnopt.model.model import Point
from qnopt.numerics import matrices

FIRST_RADIUS = 0.5
# A step that gains less than this share of what was predicted has left its valley. Corrections
# follow, each at most BEND times as long as the last, while they add more than SLIGHT to the share.
ON_THE_FLOOR, SLIGHT = 0.95, 0.01
MOST_CORRECTIONS, BEND = 4, 0.1


def trust_newton(point: Point, options: Options) -> Iterates:
    return in_a_trust_region(point, exact_hessian)


def exact_hessian(point: Point) -> Array:
    return matrices.dense(matrices.finite_part(point.hessian()))


def in_a_trust_region(point: Point, hessian_at: Callable[[Point], Array]) -> Iterates:
    """Nocedal and Wright, algorithm 4.1, with the step of Moré and Sorensen."""
    model, radius, length = point.model, FIRST_RADIUS, None
    details: dict[str, float] = {}
    while True:
        hessian = hessian_at(point)
        step = _step_to_the_bounds(point, hessian, radius)
        yield Iterate(point, length, step, details=details)
        while True:
            if not 0 < norm(step) < np.inf:
                return
            trial, expected = model.at(point.x + step), point.gradient + hessian @ step
            predicted = -float(step @ (point.gradient + expected)) / 2
            ratio = agreement(point, trial, predicted)
            for k in range(MOST_CORRECTIONS if -np.inf < ratio < ON_THE_FLOOR else 0):
                bent = _back_in_the_valley(trial, expected, hessian, norm(step) * BEND**k)
                gain = agreement(point, bent, predicted) - ratio
                if gain > 0:
                    trial, ratio = bent, ratio + gain
                if not gain > SLIGHT:
                    break
            details, radius = {"radius": radius}, next_radius(radius, norm(step), ratio)
            if ratio > ACCEPTABLE:
                break
            step = _step_to_the_bounds(point, hessian, radius)
        point, length = trial, 1.0


def _back_in_the_valley(trial: Point, expected: Array, hessian: Array, radius: float) -> Point:
    """Undo the slope that the model did not expect, as geodesic acceleration does in a fit.

    A straight step leaves a curved valley (Transtrum and Sethna, 2012).
    """
    model = trial.model
    is_free = (model.lower < trial.x) & (trial.x < model.upper)
    spectrum = Spectrum.of(among(hessian, is_free), (trial.gradient - expected)[is_free])
    spectrum = spectrum._replace(curvatures=np.abs(spectrum.curvatures))
    return model.at(trial.x + spread(spectrum.step(spectrum.shift_for(BEND * radius)), is_free))


def _step_to_the_bounds(point: Point, hessian: Array, radius: float) -> Array:
    """Where a step meets a bound, hold that variable there and find the others' step anew."""
    model, step = (
        point.model,
        step_within_bounds(point, partial(_step, point.gradient, hessian, radius)),
    )
    held, moved = step == 0, np.zeros(model.size)
    for _ in range(model.size):
        room = np.where(step > 0, model.upper, model.lower) - point.x - moved
        shares = np.where(step != 0, room / step, np.inf)
        if shares.min() >= 1:
            break
        moved = moved + shares.min() * step
        held[shares.argmin()], left = True, max(radius**2 - moved @ moved, 0.0) ** 0.5
        step = _step(point.gradient + hessian @ moved, hessian, left, ~held)
    return model.clip(point.x + moved + step) - point.x


def _step(gradient: Array, hessian: Array, radius: float, free: Mask | None) -> Array:
    if not radius > 0 or (free is not None and not free.any()):
        return np.zeros(len(hessian))
    spectrum = Spectrum.of(among(hessian, free), only(gradient, free))
    return spread(spectrum.step(spectrum.shift_for(radius)), free)
