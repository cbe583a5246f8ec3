"""What approximate factors M can tell about the true symmetric matrix K."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from qnopt.arrays import Array, largest, norm
from qnopt.numerics.matrices import diagonal_places

Operator = Callable[[Array], Array]

MOST_REFINEMENTS, MOST_STALLS = 12, 2
OF_THE_SOLUTION = 1e-3  # its share in the size that a residual is measured against
MOST_CONTRACTIONS, VANISHED = 8, 0.01  # of a random vector whose entries are about 1


def symmetric_product(upper: Any) -> Operator:
    """`upper` is in compressed columns, and has a whole diagonal."""
    lower, diagonal = upper.T, upper.data[diagonal_places(upper.indptr)]

    def times(vector: Array) -> Array:
        product = np.asarray(upper @ vector)
        product += lower @ vector
        product -= diagonal * vector
        return product

    return times


def refined(times: Operator, solve: Operator, right: Array, wanted: float) -> tuple[Array, float]:
    """The solution and its backward error. Each correction is conjugate to those before (GCR).

    Plain refinement is slow where an eigenvalue is as small as the regularisation, as it is for a
    chain of 10⁵ equations. Each such eigenvalue costs GCR one step.
    """
    solution = solve(right)
    residual = right - times(solution)
    size = largest(right) + OF_THE_SOLUTION * largest(solution) or 1.0
    error, stalls = largest(residual) / size, 0
    best, least = solution, error
    earlier: list[tuple[Array, Array]] = []
    while error > wanted and len(earlier) < MOST_REFINEMENTS and stalls < MOST_STALLS:
        correction = solve(residual)
        image = times(correction)
        for other, its_image in earlier:
            overlap = image @ its_image
            correction -= overlap * other
            image -= overlap * its_image
        length = norm(image)
        correction /= length
        image /= length
        share = residual @ image
        residual -= share * image
        solution, error = solution + share * correction, largest(residual) / size
        earlier.append((correction, image))
        if error < least / 2:
            best, least, stalls = solution, error, 0
        else:
            stalls += 1
    # The residual above is only carried along, and knows nothing of rounding.
    return best, largest(right - times(best)) / size if earlier else least


def have_equal_inertia(times: Operator, solve: Operator, size: int) -> bool:
    """If M and K differ in it, I - M⁻¹K has an eigenvalue of 1 or more, and v cannot vanish."""
    v, length = np.random.default_rng(0).standard_normal(size), np.inf
    for _ in range(MOST_CONTRACTIONS):
        v -= solve(times(v))
        length, before = norm(v), length
        if not VANISHED <= length < before / 2:
            break
    return length < VANISHED
