"""The quadratic model of a small problem, from the eigenvalues of its reduced Hessian."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from qnopt.arrays import EPSILON, Array, Mask, largest
from qnopt.numerics import matrices
from qnopt.numerics.kkt.dense import equilibration
from qnopt.numerics.oda import Decomposition
from qnopt.verdict.active_set import ActiveSet
from qnopt.verdict.quadratic import SOFT, Axis, LocalModel, drop_weakly_active, newton_axis

if TYPE_CHECKING:
    from qnopt.model.model import Point

RESOLVED = 20 * EPSILON  # an eigenvalue below this share of the matrix is lost in its rounding
BALANCED = 1e-12  # of the forces along an axis: a slope below it is what their rounding leaves
MOST_AXES = 6
MOST_RELEASED = 20  # weakly active bounds that are looked along one by one
PART_OF_A_DIRECTION = 1e-2  # of the projector on the flat directions
CLOSE = 1e-5  # of a typical size: how far the final Newton correction may go


class Eigensystem:
    """H on the directions that the active set leaves open. Equilibrated first, so free of units."""

    def __init__(
        self, hessian: Array, jacobian: Array, active: ActiveSet, typical: Array, noise: float
    ) -> None:
        self.free = free = ~active.bounds
        unit, n = typical[free], int(free.sum())
        h = hessian[np.ix_(free, free)] * unit * unit[:, None]
        self.normals = jacobian[active.rows]
        a = self.normals[:, free] * unit
        a = a / np.maximum(matrices.row_maxima(a), np.finfo(float).tiny)[:, None]
        sizes = np.abs(h) + 1e4 * noise * np.eye(n)  # curvature lost in rounding is not blown up
        whole = np.zeros((n + len(a),) * 2)
        whole[:n, :n], whole[:n, n:], whole[n:, :n] = sizes / (largest(sizes) or 1.0), a.T, a
        balance = equilibration(whole, passes=8)[:n]
        self.metric, h = unit * balance, h * balance * balance[:, None]
        self.oda = Decomposition(self.normals[:, free] * self.metric)
        self.curvatures, axes = np.linalg.eigh(self.oda.null_space.T @ h @ self.oda.null_space)
        self.axes = np.zeros((len(free), len(axes)))
        self.axes[free] = self.metric[:, None] * (self.oda.null_space @ axes)
        self.size = max(largest(h), largest(self.curvatures))
        self.reach = matrices.row_maxima((self.axes / typical[:, None]).T)

    def soft(self, noise: float) -> Mask:
        least = np.maximum(SOFT * self.size, 100 * noise * self.reach**2)
        return np.asarray(self.curvatures <= least)


def dense_model(
    point: Point, active: ActiveSet, hessian: Array, typical: Array, noise: float
) -> LocalModel:
    jacobian = matrices.dense(point.jacobian)
    system = Eigensystem(hessian, jacobian, active, typical, noise)
    normal = active.step_to_bounds.copy()
    residual = active.residuals[active.rows] + system.normals @ normal
    normal[system.free] = system.metric * system.oda.normal_step(residual)
    forces = np.abs(point.gradient) + np.abs(active.y) @ np.abs(jacobian)
    slopes = (point.lagrangian_gradient(active.y) + hessian @ normal) @ system.axes
    # Along an axis with no curvature to speak of, a slope counts for one typical size.
    curvatures, lost = (
        np.abs(system.curvatures),
        np.abs(system.curvatures) <= RESOLVED * system.size,
    )
    slight = np.maximum(BALANCED * forces @ np.abs(system.axes), 1e3 * noise * system.reach)
    slopes[lost & (np.abs(slopes) <= slight)] = 0  # the probes have the last word on these
    curvatures[lost] = np.maximum(RESOLVED * system.size, np.abs(slopes) * system.reach)[lost]
    moves = np.where(slopes == 0, 0.0, -slopes / curvatures)
    tangential = system.axes @ moves
    step = normal + tangential
    gain = max(0.0, -float(slopes @ moves + max(normal @ hessian @ normal, 0)) / 2)

    curved = curvatures > 0
    roots = np.sqrt(curvatures[curved])
    unit_axes, unit_moves = system.axes[:, curved] / roots, moves[curved] * roots

    strong = drop_weakly_active(point, active, hessian, typical, step)
    if strong is not active:
        system = Eigensystem(hessian, jacobian, strong, typical, noise)
    soft = system.soft(noise)
    stiff_axes, stiff = system.axes[:, ~soft], system.curvatures[~soft]
    return LocalModel(
        step,
        gain,
        "flat" if soft.any() else "strict",
        lambda: [
            *_soft_axes(system, soft, typical, active.touching[: len(typical)] & ~strong.bounds),
            *_least_stiff(stiff_axes / np.sqrt(stiff), typical),
            *newton_axis(tangential, hessian.__matmul__, typical),
        ],
        hessian.__matmul__,
        strong,
        finish=lambda: normal + _close_part(unit_axes, unit_moves, typical),
        find_open=lambda: _moving_together(system.axes[:, soft] / typical[:, None]),
    )


def _moving_together(axes: Array) -> list[Mask]:
    """Split the span of these axes into groups of variables: the blocks of its projector."""
    basis = np.linalg.qr(axes)[0]
    linked = np.abs(basis @ basis.T) > PART_OF_A_DIRECTION
    while ((wider := linked @ linked) != linked).any():
        linked = wider
    groups = {row.tobytes(): row for row in linked if row.any()}
    return list(groups.values())


def _close_part(axes: Array, moves: Array, typical: Array) -> Array:
    """Of the step axes·moves, where vᵀHv = 1 for each axis.

    The axes are first turned to be orthogonal in typical sizes. Otherwise a variable that hardly
    matters takes its share of the step across a valley, and makes that step look long.
    """
    relative = axes / typical[:, None]
    if np.isfinite(relative).all() and largest(relative @ moves) >= CLOSE:
        turn = np.linalg.svd(relative, full_matrices=False)[2]
        axes, moves = axes @ turn.T, turn @ moves
        moves = moves * (matrices.row_maxima((axes * moves / typical[:, None]).T) < CLOSE)
    return np.asarray(axes @ moves)


def _least_stiff(axes: Array, typical: Array) -> list[Axis]:
    """Given axes with vᵀHv = 1, their combinations that reach furthest in typical sizes.

    Equilibration hides these: beside the inflection of x³ it makes x look as stiff as any other.
    """
    furthest = np.linalg.svd(axes / typical[:, None], full_matrices=False)[2][:MOST_AXES]
    return [Axis(axes @ weights, 1.0, False) for weights in furthest]


def _soft_axes(system: Eigensystem, soft: Mask, typical: Array, released: Mask) -> list[Axis]:
    """Where several axes are soft, mixtures too, which x·y·z at 0 needs."""
    softest = np.flatnonzero(soft)[:MOST_AXES]
    found = [Axis(system.axes[:, k], system.curvatures[k]) for k in softest]
    if soft.sum() > 1:
        # Equilibration stretches a variable with no curvature, which would dominate a mixture.
        axes = (
            typical[:, None]
            * np.linalg.qr((system.axes / system.reach)[:, soft] / typical[:, None])[0]
        )
        mixtures = np.random.default_rng(0).normal(size=(MOST_AXES, axes.shape[1]))
        found += [Axis(axes @ weights) for weights in mixtures]
    if soft.any() and released.any():
        found += [
            Axis(1.0 * (np.arange(len(typical)) == j))
            for j in np.flatnonzero(released)[:MOST_RELEASED]
        ]
    return found
