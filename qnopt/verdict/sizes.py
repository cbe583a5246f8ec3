"""The units in which a point is judged. They come from the problem at that point alone."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from qnopt.arrays import EPSILON, Array, Mask, largest
from qnopt.model.offsets import room_near_offsets
from qnopt.numerics import matrices

if TYPE_CHECKING:
    from qnopt.model.model import Point

# Of a typical size. A smaller value may be a 0 that has not been reached, and so has no relative
# accuracy: at the default tolerance it is held to 1e-12 typical sizes.
NEAR_ZERO = 1e-4
HOMOGENEOUS = 100.0  # a row whose terms are within this factor of Σ|Jᵢⱼ·xⱼ| has no large constant
# A size above this may be an offset, as a date's is, and so excuses no more error than this one.
LARGEST_SCALE = 100.0
REACH = 100.0  # times what a function changes nearby: larger terms are an offset
FINEST = 1e-13  # relative: 450 roundings. No offset makes a test ask for more digits


class Standard(NamedTuple):
    tolerance: float = 1e-8
    share: float = NEAR_ZERO  # of its typical size: the scale of a variable that goes to 0

    @staticmethod
    def of(tolerance: float, textbook: bool) -> Standard:
        """A textbook method stops on an absolute decrement, so it cannot approach 0 any closer."""
        if textbook:
            return Standard(max(tolerance**0.5, NEAR_ZERO), 1.0)
        return Standard(max(tolerance, 16 * EPSILON))

    def without_offset(self, size: Array, most: Array | float) -> Array:
        """Return the sizes cut down to `most`, as far as their digits allow."""
        return np.minimum(size, np.maximum(most, FINEST / self.tolerance * size))


DEFAULT = Standard()


class Sizes(NamedTuple):
    typical: Array  # the distance over which a variable matters: from |x| up to max(|x|, 1)
    near: Array  # the same without any offset: what counts as a short way
    scale: Array  # |x| without any offset, but at least a share of the typical size
    rows: Array  # what each row's distance from its bound is measured against
    violations: Array  # the same for its violation; less where every digit counts
    objective_vanishes: bool  # whether f has no terms left once the entries near 0 are 0


def find_sizes(point: Point, standard: Standard = DEFAULT) -> Sizes:
    """A small variable is small by its unit if it matters to a row, and otherwise near 0."""
    model, size = point.model, np.abs(point.x)
    unit = np.minimum(1.0, model.upper - model.lower)
    is_small = (size < NEAR_ZERO * unit) & (size > 0)
    # A function made of small entries alone, as x - y is at 1e-20, says nothing about units.
    zeroed = model.at(np.where(is_small, 0.0, point.x)) if is_small.any() else point
    objective_vanishes = zeroed is not point and not zeroed.objective_terms
    if not model.rows:
        typical, none = np.maximum(size, unit), np.empty(0)
        return Sizes(typical, *_lengths(point, typical, standard), none, none, objective_vanishes)
    terms = point.row_terms + np.abs(point.constraints - point.excess)
    bounds = np.abs(_nearest_bounds(point))
    informs = (terms > 0) & ((zeroed.row_terms != 0) | (bounds != 0))
    weights = np.where(informs, 1 / np.maximum(terms, bounds), 0.0)
    rates = matrices.column_norms(matrices.scaled(point.jacobian, weights, np.ones(model.size)))
    typical = np.maximum(size, np.where(rates < np.inf, np.fmin(1 / rates, unit), unit))
    typical = np.where(typical > 0, typical, unit)
    near, scale = _lengths(point, typical, standard)
    whole = _row_sizes(point, terms, np.maximum(size, standard.share * typical))
    change = abs(point.jacobian) @ near
    rows = standard.without_offset(whole, np.where(change > 0, REACH * change, LARGEST_SCALE))
    violations = np.where(_is_crowded(point), standard.without_offset(whole, 0.0), rows)
    return Sizes(typical, near, scale, rows, violations, objective_vanishes)


def _lengths(point: Point, typical: Array, standard: Standard) -> tuple[Array, Array]:
    """Return `near` and `scale`."""
    most = np.minimum(LARGEST_SCALE, point.model.upper - point.model.lower)
    near = standard.without_offset(typical, most)
    return near, np.minimum(near, np.maximum(np.abs(point.x), standard.share * typical))


def _is_crowded(point: Point) -> Mask:
    """Mark the inequalities in a variable whose whole room lies in its last digits."""
    is_inequality = ~point.model.is_equality
    if not point.excess[is_inequality].any():
        return np.zeros(point.model.rows, bool)
    has_offset = room_near_offsets(point, is_inequality) > 0
    return np.asarray(is_inequality & (abs(point.jacobian) @ has_offset.astype(float) > 0))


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
    sizes: Sizes, point: Point, forces: Array, stiffness: Array, terms: float, standard: Standard
) -> Sizes:
    """With no typical size beyond the move that changes the Lagrangian by its own magnitude."""
    size = np.abs(point.x)
    magnitude = terms + float(stiffness @ size**2)
    if sizes.objective_vanishes or not 0 < magnitude < np.inf:
        return sizes
    reach = np.fmin(np.sqrt(magnitude / stiffness), magnitude / forces)
    typical = np.where(reach > 0, np.clip(reach, size, sizes.typical), sizes.typical)
    near, scale = _lengths(point, typical, standard)
    return sizes._replace(typical=typical, near=near, scale=scale)


def relative_violation(point: Point, sizes: Sizes) -> float:
    return largest(np.where(point.excess == 0, 0.0, point.excess / sizes.violations))
