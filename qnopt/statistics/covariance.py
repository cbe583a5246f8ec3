"""The covariance of an estimate, in the null space of the active constraints and bounds."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from qnopt.arrays import Array, Mask, largest
from qnopt.numerics import matrices
from qnopt.numerics.matrices import Matrix, SparseMatrix
from qnopt.numerics.oda import Decomposition, triangle
from qnopt.verdict.measures import Measures

if TYPE_CHECKING:
    from qnopt.model.model import Point
    from qnopt.problem.observations import Fit

# With columns of length 1. Exact dependence gives 1e-16; dates as abscissae give 1e-8.
LEAST_SINGULAR_VALUE = 1e-12
LEAST_EIGENVALUE = 1e-13
UNSEEN = 1e-6  # the part of a gradient along an undetermined direction that is only rounding
MOST_QR_WORK = 2e10  # rows times columns²; beyond it a sparse Jacobian is not made dense


class Covariance(NamedTuple):
    """factor·factorᵀ, except along the `null_directions`, which the data do not determine."""

    factor: Array
    null_directions: Array  # orthonormal in units of `metric`
    metric: Array  # 0 for a variable on its bound

    @property
    def rank(self) -> int:
        return int(self.factor.shape[1])

    def times(self, variance: float) -> Covariance:
        return self._replace(factor=self.factor * variance**0.5)

    def errors(self, gradients: Matrix | None = None) -> tuple[Array, Mask]:
        """Of the functions with these gradients, by the delta method, or else of the variables.

        Also which of them change along a null direction. Those have NaN, as have those that
        depend on no free variable but on one on its bound.
        """
        gradients = np.eye(len(self.metric)) if gradients is None else gradients
        ones = np.ones(gradients.shape[0])
        held = matrices.row_norms(matrices.scaled(gradients, ones, 1.0 * (self.metric == 0)))
        gradients = matrices.scaled(gradients, ones, 1.0 * (self.metric > 0))
        lengths = matrices.row_norms(matrices.scaled(gradients, ones, self.metric))
        errors = matrices.row_norms(matrices.times_columns(gradients, self.factor))
        along_null = matrices.times_columns(gradients, self.null_directions * self.metric[:, None])
        undetermined = matrices.row_norms(along_null) > UNSEEN * lengths
        errors[undetermined | ((lengths == 0) & (held != 0))] = np.nan
        return errors, undetermined


def _open_directions(measures: Measures, lengths: Array) -> tuple[Array, Array]:
    """The metric in which these lengths are 1, and an orthonormal basis of the null space in it."""
    point = measures.point
    on_bound, rows = np.split(measures.active.touching, [point.model.size])
    usual = largest((lengths * measures.sizes.typical)[~on_bound]) or 1.0
    metric = np.where(lengths > 0, 1 / lengths, measures.sizes.typical / usual)
    metric[on_bound] = 0
    normals = matrices.dense(point.jacobian)[rows][:, ~on_bound] * metric[~on_bound]
    null_space = Decomposition(normals).null_space
    basis = np.zeros((len(metric), null_space.shape[1]))
    basis[~on_bound] = np.where(np.abs(null_space) < 1e-14, 0.0, null_space)
    return metric, basis


def _from_root(measures: Measures, root: Array) -> Covariance:
    """(RᵀR)⁻¹ by the singular values of R, which keeps the digits that RᵀR would lose."""
    metric, basis = _open_directions(measures, matrices.column_norms(root))
    _, singular, right = np.linalg.svd(np.where(metric > 0, root, 0) * metric @ basis)
    rank = int((singular > LEAST_SINGULAR_VALUE * max(1, largest(singular))).sum())
    axes = basis @ right.T
    return Covariance(metric[:, None] * axes[:, :rank] / singular[:rank], axes[:, rank:], metric)


def _from_information(measures: Measures, matrix: Array) -> Covariance:
    metric, basis = _open_directions(measures, np.sqrt(np.abs(np.diag(matrix))))
    scaled = matrices.dense(matrices.scaled(matrix, None, metric))
    curvatures, axes = np.linalg.eigh(basis.T @ scaled @ basis)
    # On a ridge, what is left of the gradient shows up as curvature.
    gradient = measures.point.lagrangian_gradient(measures.active.y)
    doubt = 10 * largest(gradient * metric**2 / measures.sizes.typical)
    seen = curvatures > LEAST_EIGENVALUE * max(1, largest(curvatures)) + min(doubt, 1e-6)
    axes = basis @ axes
    return Covariance(
        metric[:, None] * axes[:, seen] / curvatures[seen] ** 0.5, axes[:, ~seen], metric
    )


def information(measures: Measures, weighted: Point | None) -> Matrix:
    """ΦᵀWΦ for a fit; for a likelihood the Hessian, to which curved constraints add."""
    if weighted:
        return matrices.gram(weighted.residual_jacobian, np.ones(len(weighted.residuals)))
    return matrices.finite_part(measures.point.hessian(measures.active.y))


def of_likelihood(measures: Measures) -> Covariance:
    return _from_information(measures, matrices.dense(information(measures, None)))


def of_residuals(measures: Measures, weighted: Point) -> Covariance:
    """(ΦᵀWΦ)⁻¹, for residuals of variance 1."""
    if weighted.model.is_dense:
        return _from_root(measures, weighted.triangle.factor)
    jacobian = weighted.residual_jacobian
    count, n = jacobian.shape
    if count * n**2 > MOST_QR_WORK:
        return _from_information(measures, matrices.dense(information(measures, weighted)))
    return _from_root(measures, triangle(matrices.dense(jacobian).T, weighted.residuals).factor)


class Sandwich(NamedTuple):
    covariance: Covariance  # A⁻¹·B·A⁻¹
    bread: Covariance  # A⁻¹, which the objective's own curvature gives


def sandwich(plain: Covariance, weighted: Point, fit: Fit) -> Sandwich:
    """Huber's (1967): A = Φᵀψ′Φ and B = Φᵀψ²Φ, with ψ the slope of the loss."""
    r = weighted.residuals
    z = (r / fit.loss_scale) ** 2
    if not fit.loss:
        psi, slope = r, np.ones_like(r)
    elif fit.loss == "huber":
        psi, slope = np.clip(r, -fit.loss_scale, fit.loss_scale), 1.0 * (z <= 1)
    elif fit.loss == "soft_l1":
        psi, slope = r / np.sqrt(1 + z), (1 + z) ** -1.5
    else:
        psi, slope = r / (1 + z), (1 - z) / (1 + z) ** 2

    def whitened(weights: Array) -> Array:
        jacobian = weighted.residual_jacobian
        if isinstance(jacobian, SparseMatrix):
            return np.asarray(
                plain.factor.T @ matrices.dense(matrices.gram(jacobian, weights)) @ plain.factor
            )
        return matrices.dense(
            matrices.gram(np.where(plain.metric > 0, jacobian, 0) @ plain.factor, weights)
        )

    curvatures, axes = np.linalg.eigh(whitened(slope))
    seen = curvatures > 1e-10  # otherwise only outliers bear on this direction
    spreads, mixing = np.linalg.eigh(whitened(psi**2))
    inverse = axes[:, seen] / curvatures[seen] @ axes[:, seen].T
    lost = plain.factor @ axes[:, ~seen] / np.where(plain.metric > 0, plain.metric, 1)[:, None]
    null_directions = np.hstack([plain.null_directions, lost / matrices.column_norms(lost)])
    factor = plain.factor @ inverse @ mixing * np.sqrt(np.maximum(spreads, 0))
    bread = plain.factor @ axes[:, seen] / np.sqrt(curvatures[seen])
    return Sandwich(
        Covariance(factor, null_directions, plain.metric),
        Covariance(bread, null_directions, plain.metric),
    )


def sandwich_of_scores(plain: Covariance, scores: Array) -> Covariance:
    """White's (1982) for a likelihood, given the slopes of each row's term."""
    whitened = np.where(plain.metric > 0, scores, 0) @ plain.factor
    return with_matrix(plain, plain.factor @ (whitened.T @ whitened) @ plain.factor.T)


def with_matrix(plain: Covariance, matrix: Array) -> Covariance:
    """Return another covariance of the same estimate, which leaves the same directions open."""
    matrix = np.nan_to_num(matrix)
    errors = np.sqrt(np.abs(np.diag(matrix)))
    units = np.where(errors > 0, errors, 1.0)
    variances, axes = np.linalg.eigh(matrix / units / units[:, None])
    kept = slice(len(variances) - plain.rank, None)
    root = units[:, None] * axes[:, kept] * np.sqrt(np.maximum(variances[kept], 0))
    return plain._replace(factor=root)
