"""The numeric problem that methods see:

minimise f(x)  subject to  row_lower <= c(x) <= row_upper,  lower <= x <= upper

Fixed variables are left out of x. The Lagrangian is f + yᵀc.
"""

from __future__ import annotations

import copy
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from qnopt.arrays import Array, Mask, quietly
from qnopt.graph import make
from qnopt.model.counts import Evaluations
from qnopt.model.dense import DenseAssembler, suits_dense
from qnopt.model.point import CONSTRAINTS, RESIDUALS, Evaluation, Point
from qnopt.model.sparse import SparseAssembler
from qnopt.model.tape import Sweep, Tape
from qnopt.problem.problem import Problem, labels

SMALL = 320  # variables plus constraints up to which LAPACK beats a sparse factorisation
MOST_DENSE_ROWS = 2000  # more constraints than this make a sparse problem, however few variables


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
