"""The units in which a point is judged. They come from the problem at that point alone."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from qnopt.arrays import Array, largest
from qnopt.numerics import matrices

if TYPE_CHECKING:
    from qnopt.model.model import Point

# Of a typical size. A smaller value may be a 0 that has not been reached, and so has no relative
# accuracy: at the default tolerance it is held to 1e-12 typical sizes.
NEAR_ZERO = 1e-4
HOMOGENEOUS = 100.0  # a row whose terms are within this factor of Σ|Jᵢⱼ·xⱼ| has no large constant


class Sizes(NamedTuple):
    typical: Array  # the distance over which a variable matters: from |x| up to max(|x|, 1)
    scale: Array  # |x|, but at least a share of the typical size
    rows: Array  # what each row's violation is measured against
    objective_vanishes: bool  # whether f has no terms left once the entries near 0 are 0


def find_sizes(point: Point, share: float = NEAR_ZERO) -> Sizes:
    """A small variable is small by its unit if it matters to a row, and otherwise near 0."""
    model, size = point.model, np.abs(point.x)
    unit = np.minimum(1.0, model.upper - model.lower)
    is_small = (size < NEAR_ZERO * unit) & (size > 0)
    # A function made of small entries alone, as x - y is at 1e-20, says nothing about units.
    zeroed = model.at(np.where(is_small, 0.0, point.x)) if is_small.any() else point
    objective_vanishes = zeroed is not point and not zeroed.objective_terms
    if not model.rows:
        typical = np.maximum(size, unit)
        return Sizes(typical, np.maximum(size, share * typical), np.empty(0), objective_vanishes)
    terms = point.row_terms + np.abs(point.constraints - point.excess)
    bounds = np.abs(_nearest_bounds(point))
    informs = (terms > 0) & ((zeroed.row_terms != 0) | (bounds != 0))
    weights = np.where(informs, 1 / np.maximum(terms, bounds), 0.0)
    rates = matrices.column_norms(matrices.scaled(point.jacobian, weights, np.ones(model.size)))
    typical = np.maximum(size, np.where(rates < np.inf, np.fmin(1 / rates, unit), unit))
    typical = np.where(typical > 0, typical, unit)
    scale = np.maximum(size, share * typical)
    return Sizes(typical, scale, _row_sizes(point, terms, scale), objective_vanishes)


def _nearest_bounds(point: Point) -> Array:
    lower, upper, value = point.model.row_lower, point.model.row_upper, point.constraints
    return np.where(value - lower <= upper - value, lower, upper)


def _row_sizes(point: Point, terms: Array, scale: Array) -> Array:
    """The row's own terms plus Σ|Jᵢⱼ|·scaleⱼ, which lets x == 0 be met."""
    slopes = abs(point.jacobian)
    is_homogeneous = terms <= HOMOGENEOUS * (slopes @ np.abs(point.x))
    allowance = np.where(is_homogeneous, slopes @ scale, 0.0)
    if (is_homogeneous & (np.abs(point.excess) > NEAR_ZERO**2 * terms)).any():
        # The slopes of x/y near (0, 0) are huge, but its terms are no larger further out.
        further = point.model.at(np.copysign(scale, point.x))
        allowance = np.fmin(allowance, 2 * further.row_terms)
    return np.asarray(terms + allowance)


def refined(
    sizes: Sizes, point: Point, forces: Array, stiffness: Array, terms: float, share: float
) -> Sizes:
    """With no typical size beyond the move that changes the Lagrangian by its own magnitude."""
    size = np.abs(point.x)
    magnitude = terms + float(stiffness @ size**2)
    if sizes.objective_vanishes or not 0 < magnitude < np.inf:
        return sizes
    reach = np.fmin(np.sqrt(magnitude / stiffness), magnitude / forces)
    typical = np.where(reach > 0, np.clip(reach, size, sizes.typical), sizes.typical)
    return sizes._replace(typical=typical, scale=np.maximum(size, share * typical))


def relative_violation(point: Point, sizes: Sizes) -> float:
    return largest(np.where(point.excess == 0, 0.0, point.excess / sizes.rows))
