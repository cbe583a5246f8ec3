"""The curvature of entrywise operations, and the rule by which curvatures compose."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qnopt.arrays import Array, Mask
from qnopt.graph.intervals import Interval
from qnopt.graph.operations import OPERATIONS, WHOLE_POWERS
from qnopt.graph.slopes import Slope


class Curvature(NamedTuple):
    is_convex: Mask
    is_concave: Mask
    degree: Array  # as a polynomial; infinite if it is none

    def kept_through(self, slope: Slope) -> tuple[Mask, Mask]:
        """Mark the entries that keep a convex function of them convex, and a concave one concave.

        A convex function stays so if it rises with convex operands and falls with concave ones.
        """
        rises, falls = np.asarray(slope.rises), np.asarray(slope.falls)
        return (
            (self.is_convex | ~rises) & (self.is_concave | ~falls),
            (self.is_concave | ~rises) & (self.is_convex | ~falls),
        )


def affine(degree: int) -> Curvature:
    """Return the curvature of a constant (degree 0) or of a variable (degree 1)."""
    return Curvature(np.ones(1, bool), np.ones(1, bool), np.array([float(degree)]))


def operation_curvature(
    name: str, operands: Sequence[Curvature], ranges: Sequence[Interval]
) -> tuple[Mask, Mask]:
    """Mark where the operation is convex, and where concave, in the operands that vary."""
    is_constant = [each.degree == 0 for each in operands]
    if curvature := OPERATIONS[name].curvature:
        return np.array([curvature > 0]), np.array([curvature < 0])
    if name in ("multiply", "times_log"):
        return (is_constant[0] | is_constant[1],) * 2
    is_positive = ranges[0].low >= 0
    if name == "divide":
        above = is_constant[0] & (ranges[1].low >= 0)
        return is_constant[1] | above & is_positive, is_constant[1] | above & (ranges[0].high <= 0)
    if name in WHOLE_POWERS:
        return is_positive, np.zeros(1, bool)
    if name == "power":
        (low, high), is_power = ranges[1], is_constant[1] & is_positive
        is_exponential = is_constant[0] & (ranges[0].low > 0)
        is_convex = is_power & ((low >= 1) | (high <= 0)) | is_exponential
        return is_convex, is_power & (low >= 0) & (high <= 1)
    return (is_constant[0] & (name == "choose"),) * 2


def operation_degree(name: str, degrees: Sequence[Array]) -> Array:
    """Return the degree of the result as a polynomial, which is infinite if it is none."""
    if name == "multiply":
        return degrees[0] + degrees[1]
    if name == "divide":
        return np.where(degrees[1] == 0, degrees[0], np.inf)
    if name == "choose":
        return np.where(degrees[0] == 0, np.maximum(degrees[1], degrees[2]), np.inf)
    if WHOLE_POWERS.get(name, 0) > 0:
        return WHOLE_POWERS[name] * degrees[0]
    return np.where(np.max(np.broadcast_arrays(*degrees), axis=0) == 0, 0.0, np.inf)
