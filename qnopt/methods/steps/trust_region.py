"""The trust-region step of a dense quadratic model, and the rule for its radius."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from qnopt.arrays import EPSILON, Array, norm

if TYPE_CHECKING:
    from qnopt.model.model import Point

POOR, GOOD = 0.25, 0.75  # ratios of actual to predicted decrease: Nocedal and Wright, algorithm 4.1
ACCEPTABLE = 1e-4  # its η: almost any decrease is taken
AFTER_A_RISE, GROWTH = 0.25, 2.5  # the next radius, as a multiple of the step's length
NEAR_ENOUGH = 1.01  # times the radius, which is itself a rough guess
MOST_NEWTON_STEPS = 50  # a few suffice; this only ends the loop if rounding stalls it
EIGENVALUE_ROUNDING = 4 * EPSILON  # keeps the lowest shifted curvature above 0


class Spectrum(NamedTuple):
    """The model Σ slopeₖuₖ + ½ curvatureₖuₖ² for the step axes·u."""

    curvatures: Array
    axes: Array
    slopes: Array

    @staticmethod
    def of(hessian: Array, gradient: Array) -> Spectrum:
        curvatures, axes = np.linalg.eigh(hessian)
        return Spectrum(curvatures, axes, gradient @ axes)

    def shift_for(self, radius: float) -> float:
        """The least μ that makes the model convex and its step no longer than the radius."""
        lowest = self.curvatures.min(initial=np.inf)
        shift = 0.0 if lowest > 0 else -lowest * (1 + EIGENVALUE_ROUNDING) + np.finfo(float).tiny
        shift = max(shift, (np.abs(self.slopes) / radius - self.curvatures).max(initial=0))
        # Newton's method on 1/‖u‖ - 1/radius (Moré and Sorensen, 1983).
        for _ in range(MOST_NEWTON_STEPS):
            u = self.slopes / (self.curvatures + shift)
            length = norm(u)
            if not length > NEAR_ENOUGH * radius:
                break
            shift += (length / radius - 1) / ((u / length) ** 2 @ (1 / (self.curvatures + shift)))
        return float(shift)

    def step(self, shift: float) -> Array:
        return np.asarray(-self.axes @ (self.slopes / (self.curvatures + shift)))


def agreement(point: Point, trial: Point, predicted: float) -> float:
    """The actual decrease over the predicted one; -∞ where either is of no use."""
    if not (trial.is_defined and predicted > 0):
        return -math.inf
    actual = point.objective - trial.objective
    if point.is_noise(max(abs(actual), predicted)):  # f cannot tell, but its slopes can
        actual = float((point.gradient + trial.gradient) @ (point.x - trial.x)) / 2
    return actual / predicted


def next_radius(radius: float, length: float, ratio: float) -> float:
    if ratio < POOR:
        return min(radius, length) * (0.5 if ratio > 0 else AFTER_A_RISE)
    return max(radius, GROWTH * length) if ratio > GOOD else radius
