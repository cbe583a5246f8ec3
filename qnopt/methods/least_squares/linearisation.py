"""Damped least-squares steps: minimise ‖φ + Φ·d‖² + μ‖D·d‖², with no normal equations."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np

from qnopt.arrays import EPSILON, Array, Mask, norm
from qnopt.methods.steps.bounds import among, only, spread
from qnopt.methods.steps.trust_region import Spectrum
from qnopt.numerics import matrices
from qnopt.numerics.kkt.factoring import kkt_for
from qnopt.numerics.kkt.system import Inertia
from qnopt.numerics.matrices import SparseMatrix

if TYPE_CHECKING:
    from qnopt.model.model import Point

RANK = 4 * EPSILON  # of the largest singular value: a smaller one is rounding error
# Each trial of a sparse μ costs a factorisation, so there are few, and the radius is met loosely.
MOST_FACTORISATIONS, NEAR_ENOUGH = 8, 1.5
LEAST_SHIFT, SHIFT_GROWTH = 1e-14, 1e3  # μ > 0 keeps the system regular where Φ lacks rank


class ResidualModel(Protocol):
    column_norms: Array

    def step(self, scale: Array, radius: float, free: Mask | None) -> Array:
        """The best step with ‖scale·d‖ <= radius."""

    def decrease(self, step: Array) -> float: ...

    def correction(self, residuals: Array) -> Array:
        """The last step's system, solved for other residuals."""


class DenseLinearisation:
    def __init__(self, point: Point) -> None:
        self.point = point
        self.factor, self.residual = point.triangle
        self.column_norms = matrices.column_norms(self.factor)

    def step(self, scale: Array, radius: float, free: Mask | None) -> Array:
        left, singular, right = np.linalg.svd(only(self.factor / scale, free), full_matrices=False)
        kept = singular > RANK * singular.max(initial=0)
        slopes = (singular * (self.residual @ left))[kept]
        spectrum = Spectrum(singular[kept] ** 2, right[kept].T, slopes)
        shift = spectrum.shift_for(radius)
        self._last = spectrum, shift, scale, free
        return spread(spectrum.step(shift), free) / scale

    def decrease(self, step: Array) -> float:
        change = self.factor @ step
        return -float(change @ (self.residual + change / 2))

    def correction(self, residuals: Array) -> Array:
        spectrum, shift, scale, free = self._last
        slopes = only(self.point.residual_gradient(residuals) / scale, free) @ spectrum.axes
        return spread(spectrum._replace(slopes=slopes).step(shift), free) / scale


class SecondOrder(NamedTuple):
    """The same steps from the exact Hessian, for residuals too large to neglect their curvature."""

    hessian: Array
    gradient: Array

    def step(self, scale: Array, radius: float, free: Mask | None) -> Array:
        scaled = among(self.hessian / scale / scale[:, None], free)
        spectrum = Spectrum.of(scaled, only(self.gradient / scale, free))
        return spread(spectrum.step(spectrum.shift_for(radius)), free) / scale

    def decrease(self, step: Array) -> float:
        return -float(step @ (self.gradient + self.hessian @ step / 2))


class SparseLinearisation:
    """Through the augmented system [μI Φᵀ; Φ -I], which is as sparse as Φ."""

    def __init__(
        self, jacobian: SparseMatrix, residuals: Array, last: ResidualModel | None
    ) -> None:
        self.jacobian, self.residuals = jacobian, residuals
        self.column_norms = matrices.column_norms(jacobian)
        self.kkt = kkt_for(jacobian)
        self.structures: dict[int, Any] = (
            last.structures if isinstance(last, SparseLinearisation) else {}
        )

    def step(self, scale: Array, radius: float, free: Mask | None) -> Array:
        m, n = self.jacobian.shape
        self._columns = (1.0 if free is None else free) / scale
        jacobian = matrices.scaled(self.jacobian, np.ones(m), self._columns)
        zero = matrices.zero_hessian(jacobian, self.structures)
        shift, u = LEAST_SHIFT, np.zeros(n)
        for _ in range(MOST_FACTORISATIONS):
            if self.kkt.factor(zero, jacobian, np.full(n, shift), np.ones(m)) is not Inertia.RIGHT:
                shift *= SHIFT_GROWTH
                continue
            u = self.kkt.solve(np.zeros(n), -self.residuals).step
            length = norm(u)
            if not length > NEAR_ENOUGH * radius:
                break
            slope = float(u @ self.kkt.solve(u, np.zeros(m)).step) / length**2
            shift += (length / radius - 1) / slope  # as in Spectrum.shift_for
        return np.asarray(u * self._columns * min(1.0, NEAR_ENOUGH * radius / (norm(u) or 1.0)))

    def decrease(self, step: Array) -> float:
        change = self.jacobian @ step
        return -float(change @ (self.residuals + change / 2))

    def correction(self, residuals: Array) -> Array:
        return np.asarray(
            self.kkt.solve(np.zeros(len(self._columns)), -residuals).step * self._columns
        )


def linearised(point: Point, last: ResidualModel | None) -> ResidualModel:
    if point.model.is_dense:
        return DenseLinearisation(point)
    assert isinstance(point.residual_jacobian, SparseMatrix)
    return SparseLinearisation(point.residual_jacobian, point.residuals, last)
