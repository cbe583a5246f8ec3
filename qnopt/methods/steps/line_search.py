"""The four line searches."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from qnopt.arrays import EPSILON, Array, norm
from qnopt.blocks import BLOCK

if TYPE_CHECKING:
    from qnopt.methods.options import Options
    from qnopt.model.model import Point

C2 = 0.9  # for quasi-Newton directions (Nocedal and Wright, section 3.1)
MOST_TRIALS = 60
LONGEST = 1e30  # of a Wolfe step, in multiples of the direction
# Safeguards on interpolation, so that each trial changes the bracket by a fair share of it.
LEAST_CUT, DEFAULT_CUT = 0.1, 0.25  # the second where the parabola has no minimum
LEAST_GROWTH, MOST_GROWTH = 1.5, 10
NARROWEST = 1e-3  # of the length: a bracket this narrow is not worth another evaluation
ROUNDING_FACTOR = 10  # a predicted decrease shows only if it is so many times the rounding of f


class Trial(NamedTuple):
    length: float
    value: float  # +∞ where the function is undefined
    point: Point


class Line:
    """f + penalty·‖violation‖ along x + t·d. The path bends at the bounds, or else ends there."""

    def __init__(
        self, point: Point, direction: Array, penalty: float = 0, bends: bool = True
    ) -> None:
        self.direction, self.penalty, self.bends = direction, penalty, bends
        self.origin = Trial(0.0, self._value(point), point)
        self.slope = self.slope_at(self.origin)

    def _value(self, point: Point) -> float:
        if not point.is_defined:
            return math.inf
        return point.objective + (self.penalty * norm(point.excess) if self.penalty else 0.0)

    def at(self, length: float) -> Trial:
        origin = self.origin.point
        x = origin.x + (self.direction if length == 1 else length * self.direction)
        if not self.bends and (x != origin.model.clip(x)).any():
            return Trial(length, math.inf, origin)
        point = origin.model.at(x)
        return Trial(length, self._value(point), point)

    def slope_at(self, trial: Trial) -> float:
        point, direction, model = trial.point, self.direction, trial.point.model
        if self.bends and model.has_bounds:
            stopped = np.where(direction > 0, point.x >= model.upper, point.x <= model.lower)
            direction = np.where(stopped, 0.0, direction)
        slope = float(point.gradient.dot(direction))
        if self.penalty and point.violation:
            slope += self.penalty * point.excess @ (point.jacobian @ direction) / norm(point.excess)
        return slope

    def moves(self, length: float) -> bool:
        x, direction = self.origin.point.x, self.direction
        blocks = (slice(first, first + BLOCK) for first in range(0, len(x), BLOCK))
        return any(
            (np.abs(length * direction[block]) > EPSILON / 2 * np.abs(x[block])).any()
            for block in blocks
        )

    def decreases(self, trial: Trial, c1: float) -> bool:
        """Armijo's condition; where f is lost in rounding, the same in terms of slopes."""
        origin, predicted = self.origin, trial.length * self.slope
        if origin.point.model.has_bounds and not self.penalty:
            predicted = min(0.0, float(origin.point.gradient @ (trial.point.x - origin.point.x)))
        change = trial.value - origin.value
        if change < 0 and change <= c1 * predicted:
            return True
        # Hager and Zhang's approximate condition, which is exact for a quadratic.
        return self.within_rounding(trial) and self.slope_at(trial) <= (2 * c1 - 1) * self.slope

    def within_rounding(self, trial: Trial) -> bool:
        change = max(
            abs(trial.value - self.origin.value), abs(trial.length * self.slope) / ROUNDING_FACTOR
        )
        return self.origin.point.is_noise(change)


def fixed(line: Line, options: Options) -> Trial | None:
    """Outside textbook mode the step is halved until the formulas are defined."""
    trial = line.at(options.step)
    while not options.textbook and trial.value == math.inf and line.moves(trial.length / 2):
        trial = line.at(trial.length / 2)
    return trial if trial.value < math.inf else None


def halving(line: Line, options: Options) -> Trial | None:
    """The first of 1, ½, ¼, … that lowers f."""
    length = 1.0
    while line.moves(length):
        trial = line.at(length)
        if trial.value < line.origin.value:
            return trial
        length /= 2
    return None


def armijo(line: Line, options: Options, first: Trial | None = None) -> Trial | None:
    trial = first or line.at(1.0)
    for _ in range(MOST_TRIALS):
        if line.decreases(trial, options.c1):
            return trial
        length = _interpolated(line.origin, line.slope, trial)
        if not line.moves(length):
            break
        trial = line.at(length)
    return None


def wolfe(line: Line, options: Options) -> Trial | None:
    """The strong Wolfe conditions (Nocedal and Wright, algorithms 3.5 and 3.6).

    `low` is the best point so far; a minimum lies between it and `high`. If the curvature
    condition cannot be met, as at a bound or a kink, `low` is taken.
    """
    low, low_slope, high, length = line.origin, line.slope, None, 1.0
    for _ in range(MOST_TRIALS):
        trial = line.at(length)
        worse = trial.value > low.value and not line.within_rounding(trial)
        if worse or not line.decreases(trial, options.c1):
            high = trial
        else:
            slope = line.slope_at(trial)
            if abs(slope) <= -(options.c2 or C2) * line.slope or length >= LONGEST:
                return trial
            if slope * (trial.length - low.length) > 0:
                high = low
            elif not high:
                length = _extrapolated(low.length, low_slope, length, slope)
            low, low_slope = trial, slope
        if high:
            length = _interpolated(low, low_slope, high)
        if high and (abs(length - low.length) < NARROWEST * low.length or not line.moves(length)):
            break
    return low if low.length else None


def _interpolated(low: Trial, slope: float, high: Trial) -> float:
    """The minimum of the parabola through the two, kept between a tenth and half of the way."""
    gap = high.length - low.length
    rise = high.value - low.value - slope * gap
    fraction = -slope * gap / (2 * rise) if 0 < rise < math.inf else DEFAULT_CUT
    return low.length + gap * min(0.5, max(LEAST_CUT, fraction))


def _extrapolated(near: float, near_slope: float, far: float, far_slope: float) -> float:
    """Where the slope's secant reaches 0, kept between 1.5 and 10 times as far."""
    zero = (
        far + (far - near) * far_slope / (near_slope - far_slope)
        if far_slope > near_slope
        else math.inf
    )
    return min(MOST_GROWTH * far, max(LEAST_GROWTH * far, zero))


Search = Callable[[Line, "Options"], Trial | None]
SEARCHES: dict[str, Search] = {"fixed": fixed, "halving": halving, "armijo": armijo, "wolfe": wolfe}
