"""The numeric problem that methods see:

minimise f(x)  subject to  row_lower <= c(x) <= row_upper,  lower <= x <= upper

Fixed variables are left out of x. The Lagrangian is f + yᵀc.
"""

from __future__ import annotations

import copy
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from qnopt.arrays import EPSILON, Array, Mask, largest
from qnopt.graph import make
from qnopt.model.dense import DenseAssembler, suits_dense
from qnopt.model.sparse import SparseAssembler
from qnopt.model.tape import SecondDerivatives, Sweep, Tape
from qnopt.numerics import matrices
from qnopt.numerics.matrices import Matrix
from qnopt.numerics.oda import Triangle, triangle
from qnopt.problem.problem import Problem, labels
from qnopt.runs.result import Evaluations

SMALL = 320  # variables plus constraints up to which LAPACK beats a sparse factorisation
MOST_DENSE_ROWS = 2000  # more constraints than this make a sparse problem, however few variables

OBJECTIVE, CONSTRAINTS, RESIDUALS = range(3)  # the tape's outputs

quietly = np.errstate(all="ignore")  # what is undefined comes out as NaN, and is checked for


class Scaling(NamedTuple):
    """The user's x is `variables`·x; f and c are multiplied. All are powers of 2, so exact."""

    variables: Array
    objective: float
    rows: Array


class Model:
    @quietly
    def __init__(self, problem: Problem) -> None:
        began = time.perf_counter()
        self.problem, rows = problem, problem.constraints.rows
        self.free = problem.lower < problem.upper
        self.fixed_values = problem.start[~self.free]
        self.start, self.lower, self.upper = map(
            self.free_part, (problem.start, problem.lower, problem.upper)
        )
        self.row_lower, self.row_upper = rows.lower, rows.upper
        self.size, self.rows = len(self.start), rows.body.size
        self.is_equality = rows.lower == rows.upper
        self.has_bounds = _any_finite(self.lower, self.upper)
        residuals = problem.fit.residuals if problem.fit else make.join([])
        self.residual_count = residuals.size
        self.tape = Tape([problem.objective, rows.body, residuals], problem.variables, self.free)
        self.evaluations = Evaluations()
        self.scaling: Scaling | None = None
        self.units: Array | None = None  # of the variables, unless all are 1
        self.unscaled = self
        self.seconds = time.perf_counter() - began

    @cached_property
    def assembler(self) -> Any:
        """Made only for a method that asks for a matrix."""
        if self.unscaled is not self:
            return self.unscaled.assembler
        outputs = [self.tape.outputs[CONSTRAINTS], self.tape.outputs[RESIDUALS]]
        if self._is_tall:
            return DenseAssembler(self.tape, list(outputs))
        return SparseAssembler(self.tape, list(outputs), with_hubs=not self.is_dense)

    @cached_property
    def _is_tall(self) -> bool:
        return self.rows <= MOST_DENSE_ROWS and suits_dense(self.tape)

    @property
    def is_dense(self) -> bool:
        """Whether Jacobians and Hessians come as NumPy arrays."""
        return self.size + self.rows <= SMALL or self.unscaled._is_tall

    def free_part(self, all_variables: Array) -> Array:
        return all_variables[self.free] if len(self.fixed_values) else all_variables

    def all_variables(self, x: Array) -> Array:
        if not len(self.fixed_values):
            return x
        values = np.empty(len(self.free))
        values[self.free], values[~self.free] = x, self.fixed_values
        return values

    def by_name(self, x: Array) -> dict[str, Array]:
        values = self.all_variables(self.in_own_units(x))
        return {block.name: values[block.stretch] for block in self.problem.variables}

    def labels(self, which: Mask) -> tuple[str, ...]:
        chosen = np.zeros(len(self.free), bool)
        chosen[self.free] = which
        return labels(self.problem.variables, chosen)

    def in_own_units(self, x: Array) -> Array:
        return x if self.units is None else x * self.units

    def clip(self, x: Array) -> Array:
        return np.minimum(np.maximum(x, self.lower), self.upper) if self.has_bounds else x

    @quietly
    def at(self, x: Array) -> Point:
        """The point is moved inside the bounds: no formula is ever evaluated outside them."""
        self.evaluations.objective += 1
        own = self.in_own_units(self.clip(x))
        return Point(self, Evaluation(self.unscaled, Sweep(self.tape, own, self.fixed_values)))

    @contextmanager
    def uncounted(self) -> Iterator[None]:
        """Evaluations in here are not the method's: they count as the verdict's."""
        before = copy.copy(self.evaluations)
        try:
            yield
        finally:
            before.verdict = (
                self.evaluations.verdict + self.evaluations.objective - before.objective
            )
            vars(self.evaluations).update(vars(before))

    def within(self, lower: Array, upper: Array) -> Model:
        """The same model in a smaller box."""
        model = copy.copy(self)
        model.lower, model.upper, model.has_bounds = lower, upper, _any_finite(lower, upper)
        return model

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


def _any_finite(lower: Array, upper: Array) -> bool:
    return bool(np.isfinite(lower).any() or np.isfinite(upper).any())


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
