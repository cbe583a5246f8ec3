"""Multipliers of the right sign at a degenerate vertex, where the active gradients are dependent.

They are those of the projection of -∇f on the tangent cone, a convex quadratic programme:

    minimise ½‖d‖² + gᵀd  subject to  A·d = 0 for equalities,  side·(d, A·d) + s = 0,  s >= 0

Mehrotra's predictor-corrector (Nocedal and Wright, algorithm 16.4) solves it, dense or sparse.
It ends in the middle of the set of multipliers, so each is above 0 if any solution has it so.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from qnopt.arrays import Array, Mask, largest
from qnopt.numerics import matrices
from qnopt.numerics.kkt.factoring import kkt_for
from qnopt.numerics.kkt.system import Inertia
from qnopt.verdict.effort import PROJECTION, Effort

if TYPE_CHECKING:
    from qnopt.model.model import Point

MOST_STEPS = 30
LEAST_GAP = 1e-18  # of s·λ: multipliers down to 1e-9 of the gradient then stand out
REGULARISATION = 1e-12  # a proximal term on y, which lets equalities depend on each other
TO_BOUNDARY = 0.995


class Centre(NamedTuple):
    y: Array
    bounds: Mask  # those that are strongly active
    rows: Mask


class Move(NamedTuple):
    d: Array
    y: Array
    slacks: Array
    duals: Array


def central_multipliers(
    point: Point,
    metric: Array,
    bound_side: Array,
    row_side: Array,
    equalities: Mask,
    effort: Effort,
) -> Centre | None:
    n, used = len(metric), equalities | (row_side != 0)
    lengths = matrices.row_norms(matrices.scaled(point.jacobian, 1.0 * used, metric))
    weights, size = np.where(lengths > 0, 1 / lengths, 0.0), largest(point.gradient * metric)
    side = np.append(bound_side, row_side * (lengths > 0))
    at = np.flatnonzero(side)
    if not (len(at) and 0 < size < np.inf):
        return None
    normals, gradient = matrices.scaled(point.jacobian, weights, metric), point.gradient * metric
    kkt, zero = kkt_for(normals, False), matrices.scaled(point.zero_hessian(), None, metric)
    side, gradient = side[at], gradient / size
    now = Move(np.zeros(n), np.zeros(len(used)), np.ones(len(at)), np.ones(len(at)))

    def spread(values: Array) -> list[Array]:
        whole = np.zeros(n + len(used))
        whole[at] = values
        return np.split(whole, [n])

    def newton(target: Array) -> Move:
        """Towards s·λ = target."""
        d, y, s, duals = now
        on_bounds, on_rows = spread(side * (target / s + duals))
        bound_weights, _ = spread(duals / s)
        inverse_weights = spread(s / duals)[1]
        right = -gradient - on_bounds, -inverse_weights * on_rows - REGULARISATION * y
        new_d, new_y = kkt.solve(*right)
        new_s = -side * np.append(new_d, normals @ new_d)[at]
        new_duals = side * np.append(on_bounds + bound_weights * new_d, new_y)[at]
        return Move(new_d - d, new_y - y, new_s - s, new_duals - duals)

    for _ in range(MOST_STEPS):
        effort.take_step(PROJECTION)
        gap = float(now.slacks @ now.duals) / len(at)
        p, q = 1 + spread(now.duals / now.slacks)[0], spread(now.slacks / now.duals)[1]
        q = np.where(lengths > 0, q + REGULARISATION, 1.0)
        if gap <= LEAST_GAP or kkt.factor(zero, normals, p, q) is not Inertia.RIGHT:
            break
        affine = newton(np.zeros(len(at)))
        reached = _moved(now, affine)
        centring = (float(reached.slacks @ reached.duals) / len(at) / gap) ** 3
        following = _moved(now, newton(centring * gap - affine.slacks * affine.duals))
        if not np.isfinite(following.duals @ following.slacks):
            break
        now = following
    bounds, rows = (each > 0 for each in spread(1.0 * (now.duals > now.slacks)))
    return Centre(now.y * weights * size, bounds, rows)


def _moved(now: Move, move: Move) -> Move:
    shrinking = max((-move.slacks / now.slacks).max(), (-move.duals / now.duals).max())
    length = TO_BOUNDARY / max(shrinking, TO_BOUNDARY)
    return Move(*(value + length * change for value, change in zip(now, move, strict=True)))
