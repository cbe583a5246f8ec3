"""The symmetric systems behind Newton steps:

    ⎡ H + diag(p)      Jᵀ    ⎤ ⎡ d ⎤   ⎡ a ⎤
    ⎣     J        -diag(q)  ⎦ ⎣ y ⎦ = ⎣ b ⎦

The step d is a minimum, not a saddle, when the matrix has n positive and m negative eigenvalues.
"""

from __future__ import annotations

from enum import Enum
from typing import NamedTuple, Protocol

import numpy as np

from qnopt.arrays import Array
from qnopt.numerics.matrices import Matrix


class Inertia(Enum):
    RIGHT = "a minimum"
    NOT_CONVEX = "too many negative eigenvalues"
    SINGULAR = "too few negative eigenvalues, or a zero one"


class Solved(NamedTuple):
    step: Array
    multipliers: Array


class Kkt(Protocol):
    is_accurate: bool  # whether the last solution meets its equations
    must_pivot: bool  # set it where regularisation could change the inertia that is sought

    def factor(self, hessian: Matrix, jacobian: Matrix | None, p: Array, q: Array) -> Inertia: ...

    def solve(self, a: Array, b: Array) -> Solved: ...


NONE = np.empty(0)
