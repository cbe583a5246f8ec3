"""Products for the chain rule in which 0 wins over ∞ and NaN: what does not vary has no slope."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from qnopt.arrays import Array

Multiply = Callable[[Any, Any], Any]  # np.multiply, or `times` where a slope is not finite


def times(a: Any, b: Any) -> Any:
    return np.where((a == 0) | (b == 0), 0.0, a * b)


def matrix_times(left: Array, right: Array, multiply: Multiply) -> Array:
    """left @ right with the terms that `multiply` gives, except that ∞ may come out as NaN."""
    product = np.asarray(left @ right)
    if multiply is not times or np.isfinite(product).all():
        return product
    wild_left, wild_right = ~np.isfinite(left), ~np.isfinite(right)
    tame = np.where(wild_left, 0.0, left) @ np.where(wild_right, 0.0, right)
    spoilt = _meet(wild_left, right != 0) | _meet(left != 0, wild_right)
    return np.where(spoilt, np.nan, tame)


def _meet(left: Array, right: Array) -> Array:
    """The product of two Boolean matrices. BLAS takes only floats."""
    return np.asarray(left.astype(np.float32) @ right.astype(np.float32) > 0)
