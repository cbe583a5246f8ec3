"""How far a point is from a solution, in measures that have no units."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from qnopt.analysis.face import Face, find_face, relative_violation, row_sizes
from qnopt.analysis.large_model import factored_model, krylov_model
from qnopt.analysis.local_model import LocalModel, dense_model
from qnopt.analysis.trail import Sizes, Standard, Trail
from qnopt.arrays import DEAD_ENDS, EPSILON, Array, largest

if TYPE_CHECKING:
    from qnopt.model.point import Point

ROUNDING_MARGIN = 8  # a gain of so many rounding errors of f cannot be told from none
NEGLIGIBLE = 1e-12  # of what was gained: all that a drifting run may still gain


@dataclass(frozen=True)
class Measures:
    point: Point
    tolerance: float
    sizes: Sizes
    row_sizes: Array
    face: Face
    feasibility: float
    gained: float
    local: LocalModel | None = None  # None where the point is not feasible, or beyond doubles
    step: float = math.inf  # Newton's, against each variable's scale
    gain: float = math.inf  # what the objective can still gain
    slack_gain: float = 0.0  # the part of it that lies in reaching the active limits
    magnitude: float = 0.0  # of the objective: its terms, or what it has gained or could have
    noise: float = 0.0  # the least change of the objective that means anything

    @property
    def is_feasible(self) -> bool:
        return self.feasibility <= self.tolerance

    @property
    def is_accurate(self) -> bool:
        """A short step can also mean a steep wall, as for log(x) near 0; then the gain is large."""
        return self.step <= self.tolerance and self.gain <= self.tolerance * self.magnitude

    @property
    def is_tight(self) -> bool:
        """There is no reason to take another step."""
        value = max(abs(self.point.objective), self.gained)
        return (
            self.is_accurate
            and self.gain - self.slack_gain <= self.tolerance**2 * value
            and self.feasibility <= max(self.tolerance / 100, 4 * EPSILON)
        )

    @property
    def slope(self) -> float:
        """The largest change of the Lagrangian over one scale of a free variable."""
        gradient = self.point.lagrangian_gradient(self.face.y) + self.face.z
        return largest(gradient * self.sizes.scale)

    @property
    def has_slope(self) -> bool:
        value = max(abs(self.point.objective), self.gained if self.is_tight else 0.0)
        return self.slope > self.tolerance * value * (100 if self.is_tight else 1)

    @property
    def is_on_a_valley_wall(self) -> bool:
        """A long step with a small gain is only believed where the slope itself is rounding."""
        if not (self.local and self.step > 1e-3 and self.has_slope):
            return False
        stiffest = largest(self.local.stiffness * self.sizes.scale**2)
        return self.slope > 1e3 * max(self.noise, EPSILON * stiffest)

    @property
    def least_curvature(self) -> float:
        """Over one typical size; 0 if none is negative."""
        found, typical = self.local.directions if self.local else [], self.sizes.typical
        bent = [(each.curvature, largest(each.vector / typical)) for each in found]
        return min([0.0, *(bend / size / size for bend, size in bent if bend < 0)])

    @property
    def is_unbalanced(self) -> bool:
        """Where a row's gradient vanishes, its huge multiplier makes any step look short."""
        unexplained = self.tolerance**0.5 * max(abs(self.point.objective), self.gained)
        return bool(self.face.y.any()) and self.slope > max(
            unexplained, self.tolerance * self.magnitude
        )

    @property
    def is_stationary(self) -> bool:
        if self.is_accurate or self.gain <= self.noise:
            return True
        if not (self.local and self.gain <= EPSILON**2 * self.gained):  # x⁴ has no noise to end on
            return False
        return largest(self.local.step / self.sizes.typical) <= self.tolerance

    @property
    def is_exhausted(self) -> bool:
        drifts = self.step > self.tolerance**0.5 and self.gain <= NEGLIGIBLE * self.gained
        return self.is_stationary or drifts


def measure(point: Point, trail: Trail, standard: Standard) -> Measures:
    tolerance, gained = max(standard.tolerance, 16 * EPSILON), trail.gained(point)
    sizes = trail.sizes(point, standard.share)
    against = row_sizes(point, sizes)
    face = find_face(point, sizes, against, tolerance)
    feasibility = relative_violation(point, against)
    measures = Measures(point, tolerance, sizes, against, face, feasibility, gained)
    if not measures.is_feasible:
        return measures
    terms = point.objective_terms + float(np.abs(face.y) @ (point.row_terms + np.abs(face.targets)))
    noise = ROUNDING_MARGIN * 2 * EPSILON * terms
    try:
        local = _local_model(point, face, sizes.typical, noise)
    except DEAD_ENDS:  # the Hessian overflows
        return measures
    slack_gain = float(np.abs(face.y) @ np.abs(face.residuals) + np.abs(face.z) @ np.abs(face.onto))
    # Where f goes to 0, so does its rounding error; the last digits of x still blur it.
    grain = tolerance * standard.share * sizes.typical
    size = np.abs(point.x)
    blur = float(local.stiffness @ (np.minimum(grain, size) * ~face.held) ** 2)
    goes_to_zero = size <= np.maximum(100 * np.abs(local.step), grain)
    unit = np.where(goes_to_zero, sizes.accuracy, np.minimum(sizes.accuracy, size))
    return replace(
        measures,
        local=local,
        step=largest(local.step / unit),
        gain=local.gain + slack_gain,
        slack_gain=slack_gain,
        magnitude=max(terms, gained, float(trail.first_slopes @ sizes.scale)),
        noise=noise + min(blur, EPSILON * gained),
    )


def _local_model(point: Point, face: Face, typical: Array, noise: float) -> LocalModel:
    if point.model.is_dense:
        return dense_model(point, face, typical, noise)
    without_matrix = None if point.model.evaluations.hessian else krylov_model(point, face, typical)
    return without_matrix or factored_model(point, face, typical)
