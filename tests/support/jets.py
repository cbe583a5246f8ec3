"""Second-order forward differentiation that shares nothing with qnopt.

Jets go into NumPy arrays of objects, so slices, sums and `@` are NumPy's. The derivatives of
single functions are mpmath's numerical ones.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import mpmath
import numpy as np


@dataclass(frozen=True)
class Jet:
    """A constant has the plain number 0 for its derivatives."""

    value: float
    gradient: Any = 0.0
    hessian: Any = 0.0

    def __add__(self, other: Jet | float) -> Jet:
        b = jet(other)
        return Jet(self.value + b.value, self.gradient + b.gradient, self.hessian + b.hessian)

    def __mul__(self, other: Jet | float) -> Jet:
        a, b = self, jet(other)
        cross = np.multiply.outer(a.gradient, b.gradient)
        cross = cross + cross.T if cross.ndim == 2 else 0.0
        gradient = a.gradient * b.value + a.value * b.gradient
        return Jet(a.value * b.value, gradient, a.hessian * b.value + a.value * b.hessian + cross)

    __radd__, __rmul__ = __add__, __mul__

    def __sub__(self, other: Jet | float) -> Jet:
        return self + -1.0 * other

    def __rsub__(self, other: float) -> Jet:
        return other + -1.0 * self

    def through(self, value: float, slope: float, curvature: float) -> Jet:
        square = np.multiply.outer(self.gradient, self.gradient)
        return Jet(value, slope * self.gradient, slope * self.hessian + curvature * square)


def jet(number: Jet | float) -> Jet:
    return number if isinstance(number, Jet) else Jet(float(number))


def independent(values: np.ndarray, free: np.ndarray) -> np.ndarray:
    """Jets of the variables, differentiated by the free ones."""
    directions = np.eye(len(values))[:, free]
    return np.array([Jet(value, row) for value, row in zip(values, directions, strict=True)])


def applied(function: Callable[[Any], Any], number: Jet | float) -> Jet:
    return jet(number).through(*_derivatives(function, jet(number).value))


def power(number: Jet | float, exponent: float) -> Jet:
    v, p = jet(number).value, exponent
    return jet(number).through(v**p, p * v ** (p - 1), p * (p - 1) * v ** (p - 2))


@cache
def _derivatives(function: Callable[[Any], Any], at: float) -> list[float]:
    return [float(each) for each in mpmath.diffs(function, at, 2)]
