"""The profile of one variable over decades: the least objective that the others can reach.

It is a continuation method (Allgower and Georg, 1990). Its parameter, the `pivot` variable, moves
in strides of its logarithm. A predictor guesses the others, and corrector.py corrects them. So the
profile follows a curved valley, which a straight probe would leave.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from enum import Enum
from typing import NamedTuple

import numpy as np

from qnopt.arrays import Array, Mask
from qnopt.verdict.corrector import ValleyPoint, settle, tangent, valley_point_at
from qnopt.verdict.effort import Effort
from qnopt.verdict.measures import Measures
from qnopt.verdict.restoration import restore

# Strides are in the natural logarithm of the pivot.
FIRST_STRIDE, LONGEST_STRIDE = 1e-3, math.log(1e4)
GROWTH, SHRINKAGE = 8.0, 4.0
FURTHEST = 1e30  # times the pivot's typical size: as good as infinite
NEAREST = 1e-12  # times its size: as good as 0, so the profile crosses to the other sign
SMALL_RISE_FACTOR = 1e6  # times the threshold: a rise so slight has no dip before it
TINY = 1e-200  # a rise out of underflow is gentle too
MAX_NOISE_FACTOR = 1e6  # times the threshold: with so much rounding there is no more to be seen
RUNAWAY = 30.0  # times its typical size: a variable that has grown so much is on its way out
FAR_BY_DIFFERENCES = 1e8  # times the pivot's size, or 1
MOST_POINTS = 60
MOST_AFTER_A_FALL = 3  # setbacks; the method will find the bottom of the dip


class End(Enum):
    RISES = "the floor rises"
    OPEN = "it does not rise, as far as doubles can follow it"
    BOUND = "it does not rise before the pivot's own bound"
    BLOCKED = "another constraint, or the edge of a formula's domain, is in the way"
    LOST = "the corrector could not follow it, or the work ran out"


class ValleyProfile(NamedTuple):
    end: End
    points: list[ValleyPoint]  # from the origin on; none is above an earlier one, beyond its noise
    is_abrupt: bool = False  # whether it rises all at once, and not by degrees

    @property
    def lowest(self) -> ValleyPoint:
        """By what is certain of its value."""
        return min(self.points, key=lambda each: each.value + each.noise)

    @property
    def nearest_low(self) -> ValleyPoint:
        """The first point that is as low, within rounding. Further out, doubles lose the valley."""
        lowest = self.lowest
        ceiling = lowest.value + 2 * lowest.noise
        return next(each for each in self.points if each.value + each.noise <= ceiling)

    @property
    def running_away(self) -> Mask:
        origin, last = self.points[0], self.points[-1]
        return np.asarray(np.abs(last.point.x) > RUNAWAY * origin.sizes.typical)


class Valley:
    """One pivot's profile to one side. A change counts if it is above `threshold`."""

    def __init__(
        self, measures: Measures, pivot: int, side: float, threshold: float, effort: Effort
    ) -> None:
        point, model, typical = measures.point, measures.point.model, measures.sizes.typical[pivot]
        self.model, self.pivot, self.side = model, pivot, side
        self.threshold, self.effort = threshold, effort
        self.pinned = np.arange(model.size) == pivot
        assert measures.local
        active = measures.local.strong if measures.is_stationary else measures.active
        self.points = [ValleyPoint(point, measures.sizes, active, measures.noise)]
        size = abs(point.x[pivot])
        self.linear_range = max(NEAREST * min(size or typical, 1.0), 1e-300)
        self.bound = (model.upper if side > 0 else model.lower)[pivot]
        self.last = np.clip(side * FURTHEST * typical, model.lower[pivot], model.upper[pivot])
        # Near 0 a relative stride is no move at all.
        self.least_stride = FIRST_STRIDE if size >= measures.sizes.scale[pivot] else 1.0

    def profile(self) -> ValleyProfile:
        stride, setbacks, is_advancing = self.least_stride, 0, True
        for _ in range(MOST_POINTS):
            here = self.points[-1]
            if self.side * (here.point.x[self.pivot] - self.last) >= 0 or self._is_swamped(here):
                return self._unrisen()
            if self.effort.steps_left <= 0:
                break
            level = min(each.value + each.noise for each in self.points)
            trial = self._floor_near(self._predictions(self._ahead(here, stride)), level)
            height = trial.value - trial.noise - level if trial else math.inf
            if trial and height <= self.threshold:
                self._add(trial)
                stride = min(
                    stride * (GROWTH if not setbacks else 1 + is_advancing), LONGEST_STRIDE
                )
                is_advancing = True
                continue
            setbacks, is_advancing = setbacks + 1, False
            has_fallen = level < self.points[0].value - SMALL_RISE_FACTOR * self.threshold
            is_gentle = (
                trial
                and trial.is_settled
                and height <= SMALL_RISE_FACTOR * max(self.threshold, TINY)
            )
            if (
                is_gentle
                or stride <= self.least_stride
                or has_fallen * setbacks > MOST_AFTER_A_FALL
            ):
                return self._stopped(trial)._replace(is_abrupt=not is_gentle)
            stride /= SHRINKAGE
        return ValleyProfile(End.LOST, self.points)

    def beyond_infinity(self, ahead: ValleyProfile) -> ValleyProfile:
        """The profile from the mirror image of the origin, where the pivot comes back.

        In a·(1 - exp(-k·x)) the valley goes on from a = -∞, k = -0 to a = +∞, k = +0.
        """
        origin = self.points[0]
        vanishing = RUNAWAY * np.abs(ahead.points[-1].point.x) < np.abs(origin.point.x)
        x = np.where(ahead.running_away | vanishing, -origin.point.x, origin.point.x)
        level = origin.value + origin.noise
        mirror = self._floor_near([x], level)
        if not mirror or mirror.value - mirror.noise - level > SMALL_RISE_FACTOR * self.threshold:
            return ValleyProfile(End.RISES, self.points)
        self.points = [mirror]
        return self.profile()

    def _add(self, reached: ValleyPoint) -> None:
        """Where the objective falls by decades, so must the threshold, or it would hide a dip."""
        before = min(abs(each.value) for each in self.points)
        if 0 < reached.value < before and before > SMALL_RISE_FACTOR * self.threshold:
            self.threshold *= reached.value / before
        self.points.append(reached)

    def _ahead(self, here: ValleyPoint, stride: float) -> float:
        """asinh(x/linear_range) is the logarithm of x on either side, and is smooth at 0."""
        position = np.arcsinh(here.point.x[self.pivot] / self.linear_range) + self.side * stride
        value = float(self.linear_range * np.sinh(position))
        return float(min(value, self.last) if self.side > 0 else max(value, self.last))

    def _floor_near(self, predictions: Iterable[Array], level: float) -> ValleyPoint | None:
        here, guesses = self.points[-1], []
        keep = here.active._replace(bounds=here.active.bounds | self.pinned)
        for x in predictions:
            if guess := restore(self.model.at(x), keep, here.sizes, self.effort):
                guesses.append(guess)
                if guess.objective <= level + self.threshold:
                    break
        if not guesses and self.model.rows:  # the valley may leave the constraints that held it
            keep = keep._replace(bounds=self.pinned, rows=keep.rows & self.model.is_equality)
            guess = restore(self.model.at(x), keep, here.sizes, self.effort)
            guesses = [guess] if guess else []
        if not guesses:
            self.effort.take_step()
            return None
        best = min(guesses, key=lambda each: each.objective)
        start = valley_point_at(best, self.pinned, self.effort, here.active.y)
        return settle(start, self.pinned, level, self.threshold / 10, self.effort)

    def _predictions(self, value: float) -> Iterator[Array]:
        """The others follow a power law of the pivot, or a line, or stay where they are."""
        x, k, is_pivot = self.points[-1].point.x, self.pivot, self.pinned
        if len(self.points) > 1:
            before = self.points[-2].point.x
            slopes = (x - before) / (x[k] - before[k])
            exponents = np.log(x / before) / np.log(x[k] / before[k])
        else:
            found = tangent(self.points[0], self.pinned, 1.0 * is_pivot, self.effort)
            slopes = 1.0 * is_pivot if found is None else found
            exponents = slopes * x[k] / x
        guesses = [x]
        if slopes[~is_pivot].any():
            linear, power = x + slopes * (value - x[k]), x * (value / x[k]) ** exponents
            guesses = [np.where(np.isfinite(power), power, linear), linear, x]
        return (np.where(is_pivot, value, guess) for guess in guesses)

    def _is_swamped(self, here: ValleyPoint) -> bool:
        """Only far out. Near the origin, its own small noise may be luck."""
        origin = self.points[0]
        if self.model.problem.structure.own_calls:  # noise, not terms, has set the typical sizes
            before, now = (abs(each.point.x[self.pivot]) for each in (origin, here))
            if now < FAR_BY_DIFFERENCES * max(before, 1.0):
                return False
        is_noisy = (
            here.noise > MAX_NOISE_FACTOR * self.threshold > 0
            and here.noise > abs(origin.value) / 1e3
        )
        return is_noisy and bool(ValleyProfile(End.OPEN, self.points).running_away.any())

    def _unrisen(self) -> ValleyProfile:
        profile = ValleyProfile(End.OPEN, self.points)
        if np.isfinite(self.bound) and not (profile.running_away & ~self.pinned).any():
            return profile._replace(end=End.BOUND)
        return profile if profile.running_away.any() else profile._replace(end=End.LOST)

    def _stopped(self, trial: ValleyPoint | None) -> ValleyProfile:
        origin, here = self.points[0], self.points[-1]
        if trial is None:  # where a formula overflows, or has a pole on the pivot's bound
            gap, first_gap = (abs(each.point.x[self.pivot] - self.bound) for each in (here, origin))
            goes_far = ValleyProfile(End.OPEN, self.points).running_away.any()
            if gap < first_gap / RUNAWAY or (goes_far and not self.model.rows):
                return self._unrisen()
            return ValleyProfile(End.BLOCKED, self.points)
        is_new = trial.active.touching & ~origin.active.touching
        is_new[self.pivot] = False
        end = End.BLOCKED if is_new.any() else End.RISES if trial.is_settled else End.LOST
        return ValleyProfile(end, self.points)
