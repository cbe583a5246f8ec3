"""The numeric problem that methods see:

minimise f(x)  subject to  row_lower <= c(x) <= row_upper,  lower <= x <= upper

Fixed variables are left out of x. The Lagrangian is f + yᵀc.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qnopt.arrays import EPSILON, Array, Mask, largest, quietly
from qnopt.budget import check_time
from qnopt.model.counts import Evaluations
from qnopt.model.evaluation import (
    CONSTRAINTS,
    RESIDUALS,
    Evaluation,
    Functions,
    functions_of,
)
from qnopt.numerics import matrices
from qnopt.numerics.matrices import Matrix
from qnopt.numerics.oda import Triangle
from qnopt.problem.problem import Problem
from qnopt.rewrites.fixed import WithoutFixed

MOST_NOISE = 1e-5  # of f: a larger change is taken to be real, without a sweep for its rounding


class Scaling(NamedTuple):
    """The user's x is `variables`·x; f and c are multiplied. All are powers of 2, so exact."""

    variables: Array
    objective: float
    rows: Array


class Model:
    """A problem as numbers. It is cheap to make, since the tape is kept with the structure."""

    @quietly
    def __init__(self, problem: Problem, evaluations: Evaluations | None = None) -> None:
        self.problem, self.fixed = problem, WithoutFixed(problem)
        self.start, self.lower, self.upper = map(
            self.fixed.forward, (problem.start, problem.lower, problem.upper)
        )
        self.free, rows = self.fixed.is_free, problem.constraints.rows
        self.functions: Functions = functions_of(problem.structure, self.free)
        self.row_lower, self.row_upper = rows.lower, rows.upper
        self.size: int = self.fixed.size
        self.rows: int = rows.body.size
        self.residual_count: int = self.functions.residual_count
        self.is_equality = rows.lower == rows.upper
        self.has_bounds = bool(np.isfinite(self.lower).any() or np.isfinite(self.upper).any())
        self.evaluations = evaluations or Evaluations()
        self.scaling: Scaling | None = None
        self.units: Array | None = None  # of the variables, unless all are 1

    @property
    def is_dense(self) -> bool:
        return self.functions.is_dense

    def by_name(self, x: Array) -> dict[str, Array]:
        """Return all the variables by name, as the graph takes them."""
        return self.problem.by_name(self.fixed.back(self.in_own_units(x)))

    def labels(self, which: Mask) -> tuple[str, ...]:
        return self.problem.labels(self.fixed.among(which, False))

    def in_own_units(self, x: Array) -> Array:
        return x if self.units is None else x * self.units

    def clip(self, x: Array) -> Array:
        return np.minimum(np.maximum(x, self.lower), self.upper) if self.has_bounds else x

    @quietly
    def at(self, x: Array) -> Point:
        """The point is moved inside the bounds: no formula is ever evaluated outside them."""
        check_time()
        self.evaluations.objective += 1
        own = self.in_own_units(self.clip(x))
        return Point(self, Evaluation(self.functions, self.fixed, own, self.evaluations))

    @contextmanager
    def uncounted(self) -> Iterator[None]:
        """Evaluations in here are not the method's: they count as the verdict's."""
        counts, before = self.evaluations, vars(self.evaluations).copy()
        try:
            yield
        finally:
            before["verdict"] = counts.verdict + counts.objective - before["objective"]
            vars(counts).update(before)

    def scaled(self, scaling: Scaling) -> Model:
        model = copy.copy(self)
        model.scaling = scaling
        if (scaling.variables != 1).any():
            model.units = scaling.variables
            model.start, model.lower, model.upper = (
                each / model.units for each in (self.start, self.lower, self.upper)
            )
        model.row_lower = self.row_lower * scaling.rows
        model.row_upper = self.row_upper * scaling.rows
        return model


class Point:
    """An evaluation in a model's own units."""

    def __init__(self, model: Model, evaluation: Evaluation) -> None:
        self.model, self.evaluation = model, evaluation
        self.x = evaluation.x
        self.objective = evaluation.objective
        self.constraints = evaluation.output(CONSTRAINTS)
        self._weight = 1.0
        if model.units is not None:
            self.x = self.x / model.units
        if scaling := model.scaling:
            if model.rows:
                self.constraints = self.constraints * scaling.rows
            self.objective, self._weight = self.objective * scaling.objective, scaling.objective

    def seen_by(self, model: Model) -> Point:
        return self if model is self.model else Point(model, self.evaluation)

    @cached_property
    def is_defined(self) -> bool:
        """Whether the values and the first derivatives are finite."""
        if not math.isfinite(self.objective):
            return False
        if self.model.rows and not np.isfinite(self.constraints).all():
            return False
        if self.evaluation.sweep.regular:
            return True
        return bool(np.isfinite(self.gradient).all()) and (
            not self.model.rows or matrices.is_finite(self.jacobian)
        )

    @property
    def is_singular(self) -> bool:
        """Whether some slope here needed the careful kernel, in which 0·∞ is 0."""
        return any(slopes.careful for slopes in self.evaluation.sweep.slopes.values())

    @cached_property
    def excess(self) -> Array:
        """By how much each row lies above (+) or below (-) its range."""
        nearest = self.constraints.clip(self.model.row_lower, self.model.row_upper)
        return np.asarray(self.constraints - nearest)

    @property
    def violation(self) -> float:
        return largest(self.excess) if self.model.rows else 0.0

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
        pattern = self.model.functions.assembler.zero_hessian(self.evaluation.gradients)
        return matrices.scaled(pattern, None, self._by_x(np.ones(self.model.size)))

    def hessian_product(self, multipliers: Array | None = None) -> Callable[[Array], Array]:
        """v -> H·v, with no matrix."""
        second = self.evaluation.second_derivatives(self._adjoint(multipliers, 1.0))
        times = self.evaluation.hessian_times
        return quietly(lambda vector: self._by_x(times(second, self._by_x(vector))))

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
        tangent = self.evaluation.tangent(self._by_x(step, self._weight**0.5))
        return self.evaluation.output(RESIDUALS, tangent)

    @quietly
    def residual_gradient(self, weights: Array) -> Array:
        """Φᵀ·weights, with no matrix."""
        sweep = self.evaluation.sweep
        adjoint = sweep.adjoint((sweep.tape.outputs[RESIDUALS], weights))
        return self._by_x(self.model.fixed.forward(adjoint), self._weight**0.5)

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
        return change <= MOST_NOISE * abs(self.objective) and change <= self.noise
