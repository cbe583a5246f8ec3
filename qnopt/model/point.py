"""A model at one point: values at once, and each derivative when it is first asked for."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from qnopt.arrays import EPSILON, Array, largest, quietly
from qnopt.model.tape import SecondDerivatives, Sweep
from qnopt.numerics import matrices
from qnopt.numerics.matrices import Matrix
from qnopt.numerics.oda import Triangle, triangle

if TYPE_CHECKING:
    from qnopt.model.model import Model

OBJECTIVE, CONSTRAINTS, RESIDUALS = range(3)  # the tape's outputs


class Evaluation:
    """What is known at one point in the user's units, each part computed when first needed."""

    def __init__(self, model: Model, sweep: Sweep) -> None:
        self.model, self.sweep = model, sweep

    def output(self, which: int, entries: Array | None = None) -> Array:
        return (self.sweep.values if entries is None else entries)[self.model.tape.outputs[which]]

    @quietly
    def adjoint(self, objective_weight: float, multipliers: Array | None = None) -> Array:
        outputs = self.model.tape.outputs
        rows = [] if multipliers is None else [(outputs[CONSTRAINTS], multipliers)]
        return self.sweep.adjoint((outputs[OBJECTIVE], objective_weight), *rows)

    @cached_property
    def gradient(self) -> Array:
        self.model.evaluations.gradient += 1
        adjoint = self.adjoint(1.0)
        own = adjoint[: self.model.size]
        return own if len(adjoint) < 2 * len(own) else own.copy()

    @cached_property
    @quietly
    def gradients(self) -> Any:
        return self.model.assembler.gradients(self.sweep)

    def _as_promised(self, matrix: Matrix) -> Matrix:
        return matrices.dense(matrix) if self.model.is_dense else matrix

    def jacobian(self, which: int, count: int) -> Matrix:
        if not count and self.model.is_dense:
            return np.empty((0, self.model.size))
        return self._as_promised(self.model.assembler.jacobian(self.gradients, which, count))

    @cached_property
    def constraint_jacobian(self) -> Matrix:
        return self.jacobian(CONSTRAINTS, self.model.rows)

    @cached_property
    def triangle(self) -> Triangle:
        columns = self.sweep.columns(self.model.tape.outputs[RESIDUALS])
        if columns is None:
            columns = list(matrices.dense(self.jacobian(RESIDUALS, self.model.residual_count)).T)
        return triangle(columns, self.output(RESIDUALS))

    @quietly
    def second_derivatives(self, adjoint: Array) -> SecondDerivatives:
        self.model.evaluations.hessian += 1
        return self.sweep.second_derivatives(adjoint)

    @quietly
    def hessian(self, adjoint: Array) -> Matrix:
        second = self.second_derivatives(adjoint)
        return self._as_promised(self.model.assembler.hessian(self.gradients, second))

    @cached_property
    def objective_hessian(self) -> Matrix:
        return self.hessian(self.adjoint(1.0))

    @cached_property
    @quietly
    def terms(self) -> tuple[float, Array]:
        sizes = self.sweep.rounding()
        objective, rows = (self._term_sizes(which, sizes) for which in (OBJECTIVE, CONSTRAINTS))
        return float(objective[0]), rows

    def _term_sizes(self, which: int, sizes: Array) -> Array:
        """Where an infinite slope leaves no bound, the value stands in for its terms."""
        size = self.output(which, sizes)
        return np.where(np.isfinite(size), size, np.abs(self.output(which)))


class Point:
    """An evaluation in a model's own units."""

    def __init__(self, model: Model, evaluation: Evaluation) -> None:
        self.model, self.evaluation = model, evaluation
        self.x = evaluation.sweep.values[: model.size]
        self.objective = float(evaluation.output(OBJECTIVE)[0])
        self.constraints = evaluation.output(CONSTRAINTS)
        self._weight = 1.0
        if model.units is not None:
            self.x = self.x / model.units
        if scaling := model.scaling:
            self.constraints = self.constraints * scaling.rows
            self.objective, self._weight = self.objective * scaling.objective, scaling.objective

    def seen_by(self, model: Model) -> Point:
        return self if model is self.model else Point(model, self.evaluation)

    @cached_property
    def is_defined(self) -> bool:
        """Whether the values and the first derivatives are finite."""
        if not (np.isfinite(self.objective) and np.isfinite(self.constraints).all()):
            return False
        if self.evaluation.sweep.regular:
            return True
        return bool(np.isfinite(self.gradient).all()) and (
            not self.model.rows or matrices.is_finite(self.jacobian)
        )

    @property
    def is_singular(self) -> bool:
        """Whether some slope here is a limit, or 0·∞ taken as 0."""
        return any(slopes.careful for slopes in self.evaluation.sweep.slopes.values())

    @cached_property
    def excess(self) -> Array:
        """By how much each row lies above (+) or below (-) its range."""
        nearest = np.clip(self.constraints, self.model.row_lower, self.model.row_upper)
        return np.asarray(self.constraints - nearest)

    @property
    def violation(self) -> float:
        return largest(self.excess)

    def _by_x(self, vector: Array, weight: float = 1.0) -> Array:
        if self.model.units is not None:
            return vector * (self.model.units * weight)
        return vector if weight == 1 else vector * weight

    @cached_property
    def gradient(self) -> Array:
        return self._by_x(self.evaluation.gradient, self._weight)

    @cached_property
    def jacobian(self) -> Matrix:
        own, scaling = self.evaluation.constraint_jacobian, self.model.scaling
        return matrices.scaled(own, scaling.rows, scaling.variables) if scaling else own

    def _adjoint(self, multipliers: Array | None, objective_weight: float) -> Array:
        if multipliers is not None and self.model.scaling:
            multipliers = multipliers * self.model.scaling.rows
        return self.evaluation.adjoint(objective_weight * self._weight, multipliers)

    def lagrangian_gradient(self, multipliers: Array) -> Array:
        return self.gradient + multipliers @ self.jacobian if self.model.rows else self.gradient

    def hessian(self, multipliers: Array | None = None, objective_weight: float = 1.0) -> Matrix:
        """Of the Lagrangian."""
        weight = objective_weight * self._weight
        if self.model.rows:
            own, weight = self.evaluation.hessian(self._adjoint(multipliers, objective_weight)), 1.0
        else:
            own = self.evaluation.objective_hessian  # the verdict asks for it again
        if self.model.units is None and weight == 1:
            return own
        return matrices.scaled(own, None, self._by_x(np.ones(self.model.size)), weight)

    def zero_hessian(self) -> Matrix:
        """Zeros on the Hessian's pattern, so that one symbolic factorisation serves both."""
        if self.model.is_dense:
            return np.zeros((self.model.size,) * 2)
        pattern = self.model.assembler.zero_hessian(self.evaluation.gradients)
        return matrices.scaled(pattern, None, self._by_x(np.ones(self.model.size)))

    def hessian_product(self, multipliers: Array | None = None) -> Callable[[Array], Array]:
        """v -> H·v, with no matrix."""
        second = self.evaluation.second_derivatives(self._adjoint(multipliers, 1.0))
        sweep = self.evaluation.sweep
        return quietly(lambda vector: self._by_x(sweep.hessian_times(second, self._by_x(vector))))

    @property
    def residuals(self) -> Array:
        """φ, with f = ½‖φ‖²."""
        own = self.evaluation.output(RESIDUALS)
        return own * self._weight**0.5 if self.model.scaling else own

    @cached_property
    def residual_jacobian(self) -> Matrix:
        count, scaling = self.model.residual_count, self.model.scaling
        own = self.evaluation.jacobian(RESIDUALS, count)
        if not scaling:
            return own
        return matrices.scaled(own, np.full(count, self._weight**0.5), scaling.variables)

    @quietly
    def residual_change(self, step: Array) -> Array:
        """Φ·step, with no matrix."""
        tangent = self.evaluation.sweep.tangent(self._by_x(step, self._weight**0.5))
        return self.evaluation.output(RESIDUALS, tangent)

    @quietly
    def residual_pull(self, weights: Array) -> Array:
        """Φᵀ·weights, with no matrix."""
        adjoint = self.evaluation.sweep.adjoint((self.model.tape.outputs[RESIDUALS], weights))
        return self._by_x(adjoint[: self.model.size], self._weight**0.5)

    @property
    def triangle(self) -> Triangle:
        """The residuals and their dense Jacobian, reduced by QR."""
        factor, residual = self.evaluation.triangle
        return Triangle(self._by_x(factor, self._weight**0.5), residual * self._weight**0.5)

    @property
    def objective_terms(self) -> float:
        """The size of the terms that make up f, however much they cancel."""
        return self.evaluation.terms[0] * self._weight

    @property
    def row_terms(self) -> Array:
        own = self.evaluation.terms[1]
        return own * self.model.scaling.rows if self.model.scaling else own

    @property
    def noise(self) -> float:
        """A bound on the rounding error of f."""
        return 2 * EPSILON * self.objective_terms

    def is_noise(self, change: float) -> bool:
        """Whether a change of f may be rounding. Only an unclear case costs a sweep."""
        if change <= 4 * EPSILON * abs(self.objective):
            return True
        return change <= 1e-5 * abs(self.objective) and change <= self.noise
