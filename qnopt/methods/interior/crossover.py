"""From near the end of the central path onto the active bounds, exactly.

The bounds whose multiplier exceeds their gap are taken as equations, and Newton's method solves
them. If that goes wrong, the interior-point method goes on from where it was.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qnopt.arrays import Array, Mask, largest
from qnopt.methods.interior.system import BarrierSystem, Bounds
from qnopt.methods.iterate import Iterate, Iterates
from qnopt.model.model import Point
from qnopt.numerics import matrices
from qnopt.numerics.kkt.factoring import kkt_for
from qnopt.numerics.kkt.system import Inertia, Kkt
from qnopt.numerics.matrices import Matrix

MOST_STEPS, MOST_GUESSES = 12, 10  # Newton steps, and active sets tried for each
PROXIMAL = (0, 1e-10)  # the second keeps a flat direction or a dependent row where it is
FIRST_STEP = 0.1  # of the point's size: a longer step means that the active set is wrong
CONTRACTION = 0.7  # steps, and counts of wrong signs, that shrink more slowly are not converging
FEW_MISTAKES = 3  # so few wrong signs are worth another guess in any case
SIGN_TOLERANCE, SIGN_ROUNDING = 1e-6, 1e-14  # of the step, and absolute: less counts as 0


class ActiveSetStep(NamedTuple):
    x: Array
    y: Array
    active: Mask  # for each bound


def cross_over(system: BarrierSystem) -> Iterates:
    hessian = system.hessian
    state, bounds, kkt = system.state, system.bounds, kkt_for(hessian, False)
    point, allowed = state.point, FIRST_STEP * (1 + largest(state.point.x))
    step = _active_set_step(point, hessian, state.y, state.z > system.gaps, bounds, kkt)
    taken = 0
    while taken < MOST_STEPS and step and 0 < largest(step.x - point.x) <= allowed:
        allowed, y = CONTRACTION * largest(step.x - point.x), step.y
        point = point.model.at(step.x)
        if not point.is_defined:
            break
        hessian = matrices.finite_part(point.hessian(y))
        step = _active_set_step(point, hessian, y, step.active, bounds, kkt)
        yield Iterate(point, 1.0, step.x - point.x if step else 0 * point.x, y)
        taken += 1
    if taken:
        yield Iterate(state.point, undoes=taken)


def on_active_bounds(system: BarrierSystem, tolerance: float) -> Point:
    """Closes the gaps within the tolerance. A large problem cannot afford a full crossover."""
    bounds, point = system.bounds, system.state.point
    closes = (system.gaps <= np.minimum(system.state.z, bounds.margin(tolerance))) & (
        bounds.entry < system.n
    )
    if not closes.any():
        return point
    x = point.x.copy()
    x[bounds.entry[closes]] = bounds.value[closes]
    closed = point.model.at(x)
    return closed if closed.is_defined else point


def _active_set_step(
    point: Point, hessian: Matrix, y: Array, active: Mask, bounds: Bounds, kkt: Kkt
) -> ActiveSetStep | None:
    """Newton's step, by the primal-dual active-set method: until no gap or z is negative."""
    n, w = point.model.size, np.append(point.x, point.constraints)
    mistakes = np.inf
    for _ in range(MOST_GUESSES):
        held, target = ~bounds.moves, np.where(bounds.moves, w, bounds.lower)
        held[bounds.entry[active]], target[bounds.entry[active]] = True, bounds.value[active]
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
        dual_residual = np.append(gradient + hessian @ dx + dy @ point.jacobian, -(base + dy))
        z = bounds.sign * dual_residual[bounds.entry]
        gaps = bounds.sign * ((w + dw)[bounds.entry] - bounds.value)
        slight = SIGN_TOLERANCE * largest(dw) + SIGN_ROUNDING
        wrong = np.where(active, z < -slight, gaps < -slight)
        if not wrong.any():
            return ActiveSetStep(np.where(held[:n], target[:n], point.x + dx), base + dy, active)
        if wrong.sum() > CONTRACTION * mistakes and wrong.sum() > FEW_MISTAKES:
            break
        active, mistakes = active ^ wrong, wrong.sum()
    return None
