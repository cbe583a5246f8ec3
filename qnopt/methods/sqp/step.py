"""The step of ODA-SQP: a convex QP picks the active set, and the ODA step is taken on it."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from qnopt.arrays import Array, Mask, largest
from qnopt.numerics.matrices import dense
from qnopt.numerics.oda import (
    Decomposition,
    Triangle,
    convexifying_shift,
    least_squares,
    solve_definite,
)
from qnopt.numerics.qp import Polyhedron, QpFailure, QpSolution, solve_qp

if TYPE_CHECKING:
    from qnopt.model.model import Point

NEGLIGIBLE = 1e-6  # curvature that changes the slope by this share within the radius counts as 0
WITHOUT_SLOPE = 1e-8  # of the Hessian: the same threshold where the gradient is 0
# The least curvature of the QP, as shares of the Hessian. Along the active constraints it only has
# to survive Cholesky's factorisation. Across them, too little makes daqp see the rows as parallel.
LEAST_ALONG, LEAST_ACROSS = 1e-11, 1e-7
NORMAL_SHARE = 0.8  # of the radius, for lowering the violation (Nocedal and Wright, section 18.5)
STEP_WEIGHT = 1e-8  # ε of the elastic QP: just enough to make it strictly convex
ROW_ROUNDING = 1e-10  # of a row's terms: crossing its bound by less does not block a step


class Quadratic(NamedTuple):
    """gᵀd + ½dᵀHd. For Gauss-Newton also its square root, which keeps twice the digits."""

    gradient: Array
    hessian: Array
    root: Triangle | None = None


class SqpStep(NamedTuple):
    step: Array
    multipliers: Array  # bounds, then rows
    active: Mask
    shift: float
    is_relaxed: bool  # whether the linearised constraints could not be met


def linearised_constraints(point: Point) -> Polyhedron:
    model, values = point.model, np.concatenate([point.x, point.constraints])
    lower = np.concatenate([model.lower, model.row_lower]) - values
    upper = np.concatenate([model.upper, model.row_upper]) - values
    return Polyhedron(dense(point.jacobian), lower, upper)


class WorkingSet:
    """The decomposition for the active rows, in the variables that are not on a bound."""

    def __init__(self, region: Polyhedron, active: Mask) -> None:
        n = region.normals.shape[1]
        self.active, self.normals = active, region.normals[active[n:]]
        self.free = ~active[:n]
        self.oda = Decomposition(self.normals[:, self.free])
        self.null_space = np.zeros((n, self.oda.null_space.shape[1]))
        self.null_space[self.free] = self.oda.null_space

    def range_space(self) -> Array:
        rows = np.zeros((len(self.free), self.oda.rank))
        rows[self.free] = self.oda.range_space
        return np.hstack([rows, np.eye(len(self.free))[:, ~self.free]])

    def normal_step(self, targets: Array) -> Array:
        """The shortest step that brings the active bounds and rows to their targets."""
        n = len(self.free)
        v = np.where(self.free, 0.0, targets[:n])
        v[self.free] = self.oda.normal_step(self.normals @ v - targets[n:][self.active[n:]])
        return v

    def multipliers(self, gradient: Array) -> Array:
        y = self.oda.multipliers(gradient[self.free])
        multipliers = np.zeros(len(self.active))
        multipliers[self.active] = np.concatenate([-(gradient + y @ self.normals)[~self.free], y])
        return multipliers


def sqp_step(
    quadratic: Quadratic, region: Polyhedron, guess: Mask, radius: Array, margin: float
) -> SqpStep | None:
    """`guess` is the last active set: if it is still right, convexifying changes nothing."""
    n = len(quadratic.gradient)
    least = NEGLIGIBLE * largest(quadratic.gradient) / largest(radius) or WITHOUT_SLOPE * (
        largest(quadratic.hessian) or 1.0
    )
    guessed = WorkingSet(region, guess)
    convex, shift = _convexified(quadratic.hessian, guessed, least, margin)
    solution, boxed, consistent = _convex_step(convex, quadratic.gradient, region, radius)
    if solution is None:
        return None
    step, multipliers = solution
    targets = np.where(multipliers > 0, boxed.upper, boxed.lower)
    is_equality = region.lower == region.upper
    active = (multipliers != 0) | is_equality
    chosen = guessed if (active == guess).all() else WorkingSet(region, active)
    if consistent:
        exact, exact_shift = _oda_step(quadratic, chosen, targets, least, margin)
        share = _ratio_test(step, exact, boxed, active)
        step, shift = step + share * (exact - step), exact_shift if share == 1 else shift
    step = np.where(active[:n], targets[:n], step)
    # The QP's own multipliers are distorted by its convexification and its relaxation.
    estimate = chosen.multipliers(quadratic.gradient + consistent * quadratic.hessian @ step)
    multipliers = np.where((estimate * multipliers > 0) | is_equality, estimate, 0.0)
    on_edge = np.append(np.abs(targets[:n]) == radius, np.zeros(len(region.normals), bool))
    return SqpStep(step, multipliers, active & ~on_edge, shift, not consistent)


def _convex_step(
    hessian: Array, gradient: Array, region: Polyhedron, radius: Array
) -> tuple[QpSolution | None, Polyhedron, bool]:
    """The QP's solution, the region that it was found in, and whether that is the true one."""
    boxed = _boxed(region, radius)
    found = solve_qp(hessian, gradient, boxed)
    if found in (QpFailure.CYCLING, QpFailure.BREAKDOWN):
        # These say nothing of the region. A diagonal Hessian is perfectly conditioned once scaled.
        found = solve_qp(np.diag(np.diag(hessian)), gradient, boxed)
    if isinstance(found, QpSolution):
        return found, boxed, True
    if found is QpFailure.ITERATION_LIMIT:  # the relaxation is a larger QP still
        return None, boxed, True
    relaxed = _relaxed(_boxed(region, NORMAL_SHARE * radius), boxed)
    found = solve_qp(hessian, gradient, relaxed)
    return found if isinstance(found, QpSolution) else None, relaxed, False


def _oda_step(
    quadratic: Quadratic, active: WorkingSet, targets: Array, least: float, margin: float
) -> tuple[Array, float]:
    """v + L·u with (LᵀHL + μI)u = -Lᵀ(Hv + ∇f), and μ."""
    gradient, hessian, root = quadratic
    v, null_space, shift = active.normal_step(targets), active.null_space, 0.0
    if root:
        u = least_squares(root.factor @ null_space, -(root.residual + root.factor @ v))
    else:
        reduced = null_space.T @ hessian @ null_space
        shift = convexifying_shift(reduced, NEGLIGIBLE * least, margin)
        shifted = reduced + shift * np.eye(len(reduced))
        u = solve_definite(shifted, -(hessian @ v + gradient) @ null_space)
    return v + null_space @ u, shift


def _ratio_test(step: Array, exact: Array, region: Polyhedron, active: Mask) -> float:
    """How much of the way from the QP's step to the exact one the inactive constraints allow."""
    values, change = region.values(step), region.values(exact - step)
    gaps = np.where(change > 0, region.upper - values, values - region.lower)
    gaps = np.maximum(gaps, 0) + ROW_ROUNDING * region._replace(
        normals=np.abs(region.normals)
    ).values(np.abs(step))
    blocks = ~active & (np.abs(change) > gaps)
    return float((gaps[blocks] / np.abs(change[blocks])).min(initial=1))


def _convexified(
    hessian: Array, active: WorkingSet, least: float, margin: float
) -> tuple[Array, float]:
    """H plus a shift along L, and along Y whatever its Schur complement lacks."""
    null_space, range_space = active.null_space, active.range_space()
    floor = max(least, LEAST_ALONG * largest(hessian))
    reduced = null_space.T @ hessian @ null_space
    identity = np.eye(len(reduced))
    shift = convexifying_shift(reduced - floor * identity, floor, margin)
    coupling = null_space.T @ hessian @ range_space
    through = coupling.T @ solve_definite(reduced + shift * identity, coupling)
    curvatures, axes = np.linalg.eigh(range_space.T @ hessian @ range_space - through)
    floor = max(floor, LEAST_ACROSS * max(largest(curvatures), largest(hessian)))
    lift = np.maximum(np.abs(curvatures), floor) - curvatures
    axes = range_space @ axes
    return hessian + shift * null_space @ null_space.T + (axes * lift) @ axes.T, shift


def _boxed(region: Polyhedron, radius: Array) -> Polyhedron:
    n, lower, upper = region.normals.shape[1], region.lower.copy(), region.upper.copy()
    lower[:n], upper[:n] = np.maximum(lower[:n], -radius), np.minimum(upper[:n], radius)
    return Polyhedron(region.normals, lower, upper)


def _relaxed(inner: Polyhedron, region: Polyhedron) -> Polyhedron:
    """Rows that cannot be met within the box are widened to what the best step achieves there.

    That step minimises ‖e‖² + ε‖v‖² with J·v + e in range: an elastic QP, which is never empty.
    """
    m, n = inner.normals.shape
    weights = np.append(
        np.full(n, STEP_WEIGHT * np.square(largest(inner.normals) or 1.0)), np.ones(m)
    )
    free = np.full(m, np.inf)
    elastic = Polyhedron(
        np.hstack([inner.normals, np.eye(m)]),
        np.concatenate([inner.lower[:n], -free, inner.lower[n:]]),
        np.concatenate([inner.upper[:n], free, inner.upper[n:]]),
    )
    solution = solve_qp(np.diag(weights), np.zeros(n + m), elastic)
    v = solution.step[:n] if isinstance(solution, QpSolution) else np.zeros(n)
    reached = region.values(np.clip(v, inner.lower[:n], inner.upper[:n]))
    lower, upper = np.minimum(region.lower, reached), np.maximum(region.upper, reached)
    return Polyhedron(region.normals, lower, upper)
