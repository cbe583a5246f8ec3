"""The quadratic model of the Lagrangian on a face: what is still to gain, and where to look."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from qnopt.analysis.face import Face
from qnopt.arrays import EPSILON, Array, Mask, largest
from qnopt.numerics import matrices
from qnopt.numerics.kkt import equilibration
from qnopt.numerics.matrices import Matrix
from qnopt.numerics.oda import Decomposition

if TYPE_CHECKING:
    from qnopt.model.point import Point

RESOLVED = 20 * EPSILON  # an eigenvalue below this share of the matrix is lost in its rounding
SOFT = 1e-9  # below this share, curvature is too slight to be trusted without a look
SLIGHT_PUSH = 1e-7  # a multiplier below this share of the forces on its variables may be 0
MOST_DIRECTIONS = 6
CLOSE = 1e-5  # of a typical size


class Direction(NamedTuple):
    vector: Array
    curvature: float = 0.0  # vᵀHv
    is_soft: bool = True  # whether that is too slight to mean anything


class LocalModel(NamedTuple):
    step: Array  # Newton's
    gain: float  # the decrease that it predicts in the free directions
    curvature: str  # strict, flat or unchecked
    directions: list[Direction]  # those of least curvature
    stiffness: Array  # |Hⱼⱼ|
    hessian_times: Callable[[Array], Array]
    loose: Face  # without the limits that hardly push
    settle: Callable[[Array], Array] | None = None  # gradient to a step in the stiff directions
    restore: Callable[[Array], Array] | None = None  # residuals of the loose face to a step
    finish: Callable[[], Array] | None = None  # the part of the step that stays close to the point


class Eigensystem:
    """H on the directions that a face leaves open. Equilibrated first, so free of units."""

    def __init__(
        self, hessian: Array, jacobian: Array, face: Face, typical: Array, noise: float
    ) -> None:
        self.free = free = ~face.held
        unit, n = typical[free], int(free.sum())
        h = hessian[np.ix_(free, free)] * unit * unit[:, None]
        self.normals = jacobian[face.rows]
        a = self.normals[:, free] * unit
        a = a / np.maximum(matrices.row_maxima(a), np.finfo(float).tiny)[:, None]
        sizes = np.abs(h) + 1e4 * noise * np.eye(n)  # curvature lost in rounding is not blown up
        whole = np.block([[sizes / (largest(sizes) or 1.0), a.T], [a, np.zeros((len(a),) * 2)]])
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


def dense_model(point: Point, face: Face, typical: Array, noise: float) -> LocalModel:
    hessian, jacobian = (
        matrices.dense(matrices.finite_part(point.hessian(face.y))),
        matrices.dense(point.jacobian),
    )
    system = Eigensystem(hessian, jacobian, face, typical, noise)
    normal = face.onto.copy()
    residual = face.residuals[face.rows] + system.normals @ normal
    normal[system.free] = system.metric * system.oda.normal_step(residual)
    forces = np.abs(point.gradient) + np.abs(face.y) @ np.abs(jacobian)
    slopes = (point.lagrangian_gradient(face.y) + hessian @ normal) @ system.axes
    # Along an axis with no curvature to speak of, a slope counts for one typical size.
    curvatures, lost = (
        np.abs(system.curvatures),
        np.abs(system.curvatures) <= RESOLVED * system.size,
    )
    slight = np.maximum(1e-12 * forces @ np.abs(system.axes), 1e3 * noise * system.reach)
    slopes[lost & (np.abs(slopes) <= slight)] = 0  # the probes have the last word on these
    curvatures[lost] = np.maximum(RESOLVED * system.size, np.abs(slopes) * system.reach)[lost]
    moves = np.where(slopes == 0, 0.0, -slopes / curvatures)
    along_face = system.axes @ moves
    step = normal + along_face
    gain = max(0.0, -float(slopes @ moves + max(normal @ hessian @ normal, 0)) / 2)

    curved = curvatures > 0
    roots = np.sqrt(curvatures[curved])
    unit_axes, unit_moves = system.axes[:, curved] / roots, moves[curved] * roots

    loose = without_slight_pushes(point, face, hessian, typical, step)
    if loose is not face:
        system = Eigensystem(hessian, jacobian, loose, typical, noise)
    soft = system.soft(noise)
    stiff_axes, stiff = system.axes[:, ~soft], system.curvatures[~soft]
    return LocalModel(
        step,
        gain,
        "flat" if soft.any() else "strict",
        [
            *_soft_directions(system, soft, typical, face.touching[: len(typical)] & ~loose.held),
            *_least_stiff(stiff_axes / np.sqrt(stiff), typical),
            *onwards(along_face, hessian.__matmul__, typical),
        ],
        np.abs(np.diag(hessian)),
        hessian.__matmul__,
        loose,
        (lambda gradient: -stiff_axes @ (gradient @ stiff_axes / stiff))
        if soft.any() and len(stiff)
        else None,
        finish=lambda: normal + _close_part(unit_axes, unit_moves, typical),
    )


def onwards(step: Array, times: Callable[[Array], Array], typical: Array) -> list[Direction]:
    """Newton's step, unless it is mere rounding. It leads across any inflection close ahead."""
    if not largest(step / typical) > 1e-9:
        return []
    return [Direction(step, float(step @ times(step)), False)]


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


def _least_stiff(axes: Array, typical: Array) -> list[Direction]:
    """Given axes with vᵀHv = 1, their combinations that reach furthest in typical sizes.

    Equilibration hides these: beside the inflection of x³ it makes x look as stiff as any other.
    """
    furthest = np.linalg.svd(axes / typical[:, None], full_matrices=False)[2][:MOST_DIRECTIONS]
    return [Direction(axes @ weights, 1.0, False) for weights in furthest]


def _soft_directions(
    system: Eigensystem, soft: Mask, typical: Array, released: Mask
) -> list[Direction]:
    """Where several axes are soft, mixtures too, which x·y·z at 0 needs."""
    softest = np.flatnonzero(soft)[:MOST_DIRECTIONS]
    found = [Direction(system.axes[:, k], system.curvatures[k]) for k in softest]
    if soft.sum() > 1:
        # Equilibration stretches a variable with no curvature, which would drown the others.
        axes = (
            typical[:, None]
            * np.linalg.qr((system.axes / system.reach)[:, soft] / typical[:, None])[0]
        )
        mixtures = np.random.default_rng(0).normal(size=(MOST_DIRECTIONS, axes.shape[1]))
        found += [Direction(axes @ weights) for weights in mixtures]
    if soft.any() and released.any():
        found += [
            Direction(1.0 * (np.arange(len(typical)) == j)) for j in np.flatnonzero(released)[:20]
        ]
    return found


def without_slight_pushes(
    point: Point, face: Face, hessian: Matrix, typical: Array, step: Array
) -> Face:
    """A limit whose multiplier may be 0 leaves directions open, and those must be looked along."""
    inequalities = face.rows & ~point.model.is_equality
    if not (face.held.any() or inequalities.any()):
        return face
    # The doubt in each variable's balance of forces, to which the step still to come adds.
    blur = SLIGHT_PUSH * typical + 10 * np.abs(step)
    doubt = SLIGHT_PUSH * np.abs(point.gradient) + abs(hessian) @ blur
    slight_rows = np.zeros(len(face.rows), bool)
    if point.model.rows:
        doubt = doubt + SLIGHT_PUSH * (np.abs(face.y) @ abs(point.jacobian))
        # y is a least-squares fit to these forces, in typical sizes, and inherits their doubt.
        lengths = matrices.row_norms(matrices.scaled(point.jacobian, 1.0 * face.rows, typical))
        inherited = abs(point.jacobian) @ (doubt * typical**2) / lengths**2
        slight_rows = inequalities & (np.abs(face.y) <= inherited)
    # Where 0·∞ was taken as 0, as in sqrt(x)^2, the slope off a bound is not to be trusted.
    slight = face.held & ((np.abs(face.z) <= doubt) | point.is_singular)
    if not (slight.any() or slight_rows.any()):
        return face
    return face._replace(held=face.held & ~slight, rows=face.rows & ~slight_rows)
