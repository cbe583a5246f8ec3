"""Takes the variables whose bounds are equal out of x."""

from __future__ import annotations

import numpy as np

from qnopt.arrays import Array, Indices
from qnopt.problem.problem import Problem


class WithoutFixed:
    """The graph stays as it is, so that one tape serves all bounds."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.is_free = problem.lower < problem.upper
        self.size = int(self.is_free.sum())
        self.has_fixed = self.size < len(self.is_free)
        self.free: slice | Indices = slice(0, self.size, 1)  # which needs no copy
        if self.has_fixed:
            self.free = np.flatnonzero(self.is_free)

    def forward(self, x: Array) -> Array:
        return x[self.free]

    def back(self, x: Array) -> Array:
        return self.among(x, self.problem.lower)

    def among(self, values: Array, others: Array | float) -> Array:
        """Return the values in the free places, and `others` in the fixed ones."""
        if not self.has_fixed:
            return values
        every = np.full(len(self.is_free), others, values.dtype)
        every[self.free] = values
        return every
