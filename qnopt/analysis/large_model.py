"""The local model of a large problem, with no dense matrix."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from qnopt.analysis.face import Face
from qnopt.analysis.local_model import SOFT, Direction, LocalModel, onwards, without_slight_pushes
from qnopt.arrays import Array, largest
from qnopt.numerics import matrices
from qnopt.numerics.kkt import Inertia, kkt_for
from qnopt.numerics.matrices import Matrix, SparseMatrix

if TYPE_CHECKING:
    from qnopt.model.point import Point

MOST_PRODUCTS = 40


class FaceSystem:
    """The KKT matrix of a face, with H shifted by the least share of `unit` that makes it convex.

    A shift below 0 proves that H is positive definite on the face.
    """

    def __init__(self, point: Point, hessian: Matrix, unit: Array) -> None:
        self.point, self.hessian, self.unit, self.kkt = point, hessian, unit, kkt_for(hessian)

    def factor(self, face: Face, least: float | None = None) -> float:
        if least is None:  # it must outweigh the regularisation, which rows and hubs raise
            has_hubs = isinstance(self.hessian, SparseMatrix) and self.hessian.hubs.size
            least = -SOFT / (10 if len(face.rows) or has_hubs else 1000)
        jacobian, self.free = self.point.jacobian, ~face.held / np.sqrt(self.unit)
        lengths = matrices.row_norms(matrices.scaled(jacobian, 1.0 * face.rows, self.free))
        self.weights = np.where(lengths > 0, 1 / lengths, 0.0)
        hessian = matrices.scaled(self.hessian, None, self.free)
        jacobian = matrices.scaled(jacobian, self.weights, self.free)
        q = np.where(lengths > 0, 1e-18, 1.0)
        for shift in (least, *(each for each in SOFT * 10.0 ** np.arange(-2, 20) if each > least)):
            if (
                self.kkt.factor(hessian, jacobian, np.where(face.held, 1.0, shift), q)
                is Inertia.RIGHT
            ):
                return shift
        return np.inf

    def step(self, force: Array, residual: Array | float = 0.0) -> Array:
        return np.asarray(
            self.kkt.solve(force * self.free, -residual * self.weights).step * self.free
        )

    def restoring(self, residual: Array) -> Array:
        return self.step(0 * self.unit, residual)

    def softest(self, typical: Array, iterations: int) -> Direction:
        """The one direction that curves least over a typical size."""
        return self._inverse_iteration(typical, 1 / typical**2, 0, iterations)

    def mixture(self, typical: Array, seed: int) -> Direction:
        """Of all the directions that only the shift holds up."""
        return self._inverse_iteration(typical, self.unit, seed, 2)

    def _inverse_iteration(self, typical: Array, metric: Array, seed: int, count: int) -> Direction:
        vector = np.random.default_rng(seed).normal(size=len(typical)) * typical
        for _ in range(count):
            vector = self.step(vector * metric)
            vector /= largest(vector / typical) or 1.0
        return Direction(vector, float(vector @ (self.hessian @ vector)))


def factored_model(point: Point, face: Face, typical: Array) -> LocalModel:
    hessian = matrices.finite_part(point.hessian(face.y))
    stiffness = np.abs(matrices.diagonal(hessian))
    system = FaceSystem(point, hessian, _units(point, hessian, stiffness, typical))
    shift = system.factor(face)
    times, far = hessian.__matmul__, np.full(len(typical), np.inf)
    model = LocalModel(far, np.inf, "unchecked", [], stiffness, times, face)
    if shift == np.inf:
        return model
    gradient = point.lagrangian_gradient(face.y)
    residual = np.where(face.rows, face.residuals + point.jacobian @ face.onto, 0)
    free_step = system.step(-gradient - hessian @ face.onto, residual)
    step = face.onto + free_step
    gain = abs(float(gradient @ free_step + step @ (hessian @ step) / 2))
    loose = without_slight_pushes(point, face, hessian, typical, step)
    model = model._replace(step=step, gain=gain, loose=loose)
    if loose is not face and (shift := system.factor(loose)) == np.inf:
        return model
    model = model._replace(restore=system.restoring)
    if shift < 0:
        softest = system.softest(typical, 2)._replace(is_soft=False)
        directions = [softest, *onwards(free_step, times, typical)]
        return model._replace(curvature="strict", directions=directions)
    mixtures = (system.mixture(typical, seed) for seed in range(3))
    # Level directions drown an inflection in all of these, so even a step of rounding counts.
    directions = [system.softest(typical, 12), *mixtures, Direction(free_step)]
    system.factor(loose, least=0.01)  # damps the soft directions, and leaves the stiff ones
    curvature = "flat" if shift <= 100 * SOFT else "unchecked"
    return model._replace(
        curvature=curvature, directions=directions, settle=lambda g: system.step(-g)
    )


def _units(point: Point, hessian: Matrix, stiffness: Array, typical: Array) -> Array:
    """Each variable's own stiffness, or a usual one where it has none."""
    usual = largest(stiffness * typical**2) or largest(point.gradient * typical) or 1.0
    own = stiffness
    if point.model.rows:  # a diagonal that cancels by chance would make its rows look dependent
        own = np.maximum(stiffness, 1e-4 * (abs(hessian) @ typical) / typical)
    return np.where(stiffness > 0, own, 1e-3 * usual / typical**2)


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
    directions = [Direction(softest, float(softest @ (random / typical)), False)]
    directions += onwards(step, product, typical)
    gain = -float(point.gradient @ step) / 2
    return LocalModel(step, gain, "strict", directions, 0 * typical, product, face)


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
