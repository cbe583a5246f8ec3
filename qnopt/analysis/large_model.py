"""The local model of a large problem, with no dense matrix."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from qnopt.analysis.face import Face
from qnopt.analysis.local_model import SOFT, Direction, LocalModel, without_slight_pushes
from qnopt.arrays import Array, largest
from qnopt.numerics import matrices
from qnopt.numerics.kkt import Inertia, kkt_for

if TYPE_CHECKING:
    from qnopt.model.model import Point

MOST_PRODUCTS = 40


def factored_model(point: Point, face: Face, typical: Array) -> LocalModel:
    """The inertia of the KKT matrix tells whether H is positive definite on the face."""
    hessian = matrices.finite_part(point.hessian(face.y))
    stiffness = np.abs(matrices.diagonal(hessian))
    # Shifts are shares of each variable's own stiffness, or of a usual one where it has none.
    usual = largest(stiffness * typical**2) or largest(point.gradient * typical) or 1.0
    unit = np.where(stiffness > 0, stiffness, 1e-3 * usual / typical**2)
    kkt = kkt_for(hessian)

    def least_shift(on: Face) -> float:
        free = ~on.held / np.sqrt(unit)
        lengths = matrices.row_norms(matrices.scaled(point.jacobian, 1.0 * on.rows, free))
        weights[:] = np.where(lengths > 0, 1 / lengths, 0.0)
        parts = matrices.scaled(hessian, None, free), matrices.scaled(point.jacobian, weights, free)
        for shift in (-SOFT / 1000, *(SOFT * 10.0 ** np.arange(-2, 20))):
            q = np.where(lengths > 0, 1e-18, 1.0)
            if kkt.factor(*parts, np.where(on.held, 1.0, shift), q) is Inertia.RIGHT:
                return shift
        return np.inf

    def solved(on: Face, force: Array, residual: Array) -> Array:
        free = ~on.held / np.sqrt(unit)
        return np.asarray(kkt.solve(force * free, -residual * weights).step * free)

    weights = np.zeros(point.model.rows)
    shift = least_shift(face)
    if shift == np.inf:
        return LocalModel(np.full(len(unit), np.inf), np.inf, "unchecked", [], stiffness, face)
    gradient = point.lagrangian_gradient(face.y) + hessian @ face.onto
    residual = np.where(face.rows, face.residuals + point.jacobian @ face.onto, 0)
    step = solved(face, -gradient, residual)
    whole = face.onto + step
    gain = abs(float(point.lagrangian_gradient(face.y) @ step + whole @ (hessian @ whole) / 2))
    loose = without_slight_pushes(point, face, hessian, typical)
    if loose is not face:
        shift = least_shift(loose)
    directions = []
    for seed in range(0 if shift == np.inf else 1 if shift < 0 else 3):
        vector = np.random.default_rng(seed).normal(size=len(unit)) / np.sqrt(unit)
        for _ in range(2 if shift < 0 else 12):  # inverse iteration, towards the least curvature
            vector = solved(loose, unit * vector, 0 * residual)
            vector /= largest(vector / typical) or 1.0
        directions.append(Direction(vector, float(vector @ (hessian @ vector))))
    curvature = "strict" if shift < 0 else "flat" if shift <= 100 * SOFT else "unchecked"
    return LocalModel(whole, gain, curvature, directions, stiffness, loose)


def krylov_model(point: Point, face: Face, typical: Array) -> LocalModel | None:
    """With no constraints, from Hessian-vector products alone. None if they do not settle it.

    If conjugate gradients solve for a random right side and meet only positive curvature, every
    eigenvector had its chance to show itself: this is Lanczos's method in another form.
    """
    if point.model.rows or face.touching.any():
        return None
    product = point.hessian_product()
    random = np.random.default_rng(0).standard_normal(len(typical))
    # Each eigenvector has a part of about 1/√n in it, which must not hide below the accuracy.
    softest = _conjugate_gradients(product, random / typical, 1e-3 / len(typical) ** 0.5)
    step = None if softest is None else _conjugate_gradients(product, -point.gradient, 1e-6)
    if softest is None or step is None:
        return None
    direction = Direction(softest, float(softest @ (random / typical)))
    return LocalModel(
        step, -float(point.gradient @ step) / 2, "strict", [direction], 0 * typical, face
    )


def _conjugate_gradients(
    product: Callable[[Array], Array], right: Array, accuracy: float
) -> Array | None:
    solution, residual, direction = np.zeros(len(right)), right.copy(), right.copy()
    squares = float(right @ right)
    goal = accuracy**2 * squares
    for _ in range(MOST_PRODUCTS):
        if squares <= goal:
            return solution
        image = product(direction)
        curvature = float(direction @ image)
        if not curvature > 0:
            return None
        solution += squares / curvature * direction
        residual -= squares / curvature * image
        squares, before = float(residual @ residual), squares
        direction *= squares / before
        direction += residual
    return None
