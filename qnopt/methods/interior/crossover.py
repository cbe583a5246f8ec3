"""From near the end of the central path onto the active bounds, exactly.

The limits whose multiplier exceeds their gap are taken as equations, and Newton's method solves
them. If that goes wrong, the interior-point method goes on from where it was.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qnopt.arrays import Array, Mask, largest
from qnopt.methods.interior.system import BarrierSystem, Limits
from qnopt.methods.iterate import Iterate, Iterates
from qnopt.model.model import Point
from qnopt.numerics import matrices
from qnopt.numerics.kkt.factoring import kkt_for
from qnopt.numerics.kkt.system import Inertia, Kkt
from qnopt.numerics.matrices import Matrix

MOST_STEPS, MOST_GUESSES = 12, 10
PROXIMAL = (0, 1e-10)  # the second keeps a flat direction or a dependent row where it is


class Landing(NamedTuple):
    x: Array
    y: Array
    active: Mask  # for each limit


def cross_over(system: BarrierSystem) -> Iterates:
    hessian = system.hessian
    state, limits, kkt = system.state, system.limits, kkt_for(hessian, False)
    point, allowed = state.point, 0.1 * (1 + largest(state.point.x))
    landing = _landing(point, hessian, state.y, state.z > system.gaps, limits, kkt)
    for _ in range(MOST_STEPS):
        if not (landing and 0 < largest(landing.x - point.x) <= allowed):
            return
        allowed, y = 0.7 * largest(landing.x - point.x), landing.y
        point = point.model.at(landing.x)
        if not point.is_defined:
            return
        hessian = matrices.finite_part(point.hessian(y))
        landing = _landing(point, hessian, y, landing.active, limits, kkt)
        yield Iterate(point, 1.0, landing.x - point.x if landing else 0 * point.x, y)


def on_active_bounds(system: BarrierSystem, tolerance: float) -> Point:
    """For a large problem, where a wrong guess is dear: closes the gaps that are all but closed."""
    limits, point = system.limits, system.state.point
    lands = (system.gaps <= np.minimum(system.state.z, limits.reach(tolerance))) & (
        limits.entry < system.n
    )
    if not lands.any():
        return point
    x = point.x.copy()
    x[limits.entry[lands]] = limits.value[lands]
    landed = point.model.at(x)
    return landed if landed.is_defined else point


def _landing(
    point: Point, hessian: Matrix, y: Array, active: Mask, limits: Limits, kkt: Kkt
) -> Landing | None:
    """Newton's step, with the guess mended until no limit is crossed and no multiplier pulls."""
    n, w = point.model.size, np.append(point.x, point.constraints)
    mistakes = np.inf
    for _ in range(MOST_GUESSES):
        held, target = ~limits.moves, np.where(limits.moves, w, limits.lower)
        held[limits.entry[active]], target[limits.entry[active]] = True, limits.value[active]
        free, rows = 1.0 * ~held[:n], 1.0 * held[n:]
        reduced = matrices.scaled(hessian, None, free), matrices.scaled(point.jacobian, rows, free)
        if not any(
            kkt.factor(*reduced, 1 - free + p, 1 - rows + p) is Inertia.RIGHT for p in PROXIMAL
        ):
            return None
        onto, base = (target - w)[:n], y * rows
        gradient = point.lagrangian_gradient(base) + hessian @ onto
        dx, dy = kkt.solve(-gradient * free, ((target - w)[n:] - point.jacobian @ onto) * rows)
        dw = np.append(onto + dx, point.jacobian @ (onto + dx))
        pressure = np.append(gradient + hessian @ dx + dy @ point.jacobian, -(base + dy))
        z = limits.sign * pressure[limits.entry]
        gaps = limits.sign * ((w + dw)[limits.entry] - limits.value)
        slight = 1e-6 * largest(dw) + 1e-14
        wrong = np.where(active, z < -slight, gaps < -slight)
        if not wrong.any():
            return Landing(np.where(held[:n], target[:n], point.x + dx), base + dy, active)
        if wrong.sum() > 0.7 * mistakes and wrong.sum() > 3:
            break
        active, mistakes = active ^ wrong, wrong.sum()
    return None
