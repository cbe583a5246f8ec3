"""Looks at the real function along a direction, since derivatives cannot see all of it."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from qnopt.analysis.local_model import Direction
from qnopt.analysis.measures import ROUNDING_MARGIN, Measures
from qnopt.analysis.on_face import on_face
from qnopt.analysis.shake import points_around
from qnopt.arrays import EPSILON, Array, largest

if TYPE_CHECKING:
    from qnopt.model.point import Point

# Lengths are in typical sizes of the variables.
SHORTEST, FIRST_ON_THE_FLAT, LONGEST = 1e-10, 1e-4, 1e3
STRIDE = 8
CLEARLY = 10  # a fall counts if it is so many times what the local model accounts for
MISFIT = 0.3  # of the predicted rise; x³ and x⁴ are off by many times it


class Look(NamedTuple):
    """A direction, signed downhill, and the lengths that suit it."""

    vector: Array
    is_soft: bool
    length: float  # at which its curvature should show clearly
    rise: float  # that the curvature gives there
    first: float  # the length at which a fall would first show

    @property
    def is_clear(self) -> bool:
        """Then one look is enough, if the function rises just as predicted."""
        return not self.is_soft and self.rise > 0 and self.length < LONGEST


class Walk(NamedTuple):
    outcome: str  # falls, rises, level, or blocked
    point: Point | None = None  # the lowest, if it falls


class Prober:
    def __init__(self, measures: Measures) -> None:
        assert measures.local
        self.measures, self.local, self.origin = measures, measures.local, measures.point
        self.threshold = CLEARLY * measures.gain + measures.noise
        self.gradient = self.origin.lagrangian_gradient(measures.face.y * self.local.loose.rows)
        self.nearest_rise = np.inf  # of all walks so far

    def way_down(self, travelled: Array) -> Point | None:
        doubtful = self.doubtful
        walks = [(side * each.vector, each.first) for each in doubtful for side in (1, -1)]
        if doubtful and travelled.any():
            walks.append((travelled, FIRST_ON_THE_FLAT))
        for direction, first in (*walks, *self._steepest()):
            if lower := self.walk(direction, first).point:
                return lower
        return None

    @cached_property
    def doubtful(self) -> list[Look]:
        """Where the quadratic model is not borne out."""
        looks = [look for each in self.local.directions if (look := self._look_along(each))]
        clear = [look for look in looks if look.is_clear]
        if len(clear) > 1 and self._confirms_all(clear):
            return [look for look in looks if not look.is_clear]
        return [look for look in looks if not (look.is_clear and self._confirms(look))]

    def _look_along(self, direction: Direction) -> Look | None:
        vector, curvature, is_soft = direction
        typical = self.measures.sizes.typical
        size = largest(vector / typical)
        if not 0 < size < np.inf:
            return None
        vector = vector / size * (-1 if vector @ self.gradient > 0 else 1)
        curvature, least = curvature / size / size, SHORTEST
        shows = (100 * self.threshold / abs(curvature)) ** 0.5 if curvature else np.inf
        if curvature > 0 and self.measures.is_accurate:  # well past the model's own minimum
            least = max(least, 10 * largest(self.local.step / typical))
        length, first = max(shows, least), max(min(shows, FIRST_ON_THE_FLAT), least)
        return Look(vector, is_soft, length, curvature * length * length / 2, first)

    def _confirms_all(self, looks: list[Look]) -> bool:
        """One look along their sum, in which a misfit of any one would show."""
        weights = np.linspace(1, 2, len(looks))  # or two along one line might cancel
        move = weights @ [look.length * look.vector for look in looks]
        trial = on_face(self.measures, self.origin.model.at(self.origin.x + move))
        if trial is None:
            return False
        change = self._change(trial)
        misfit = abs(change - self._predicted(move)) + 100 * EPSILON * abs(change)
        return misfit < MISFIT * min(look.rise for look in looks)

    def _confirms(self, look: Look) -> bool:
        """Limits may bend the move or all but undo it, so the prediction is for where it ends."""
        for side in (1, -1):
            x = self.origin.x + side * look.length * look.vector
            if not (trial := on_face(self.measures, self.origin.model.at(x))):
                return False
            predicted = self._predicted(trial.x - self.origin.x)
            if abs(predicted) > look.rise / 10:
                is_clipped = (x != self.origin.model.clip(x)).any()  # which adds curvature
                is_near = bool(is_clipped) or predicted < 3 * look.rise
                return is_near and abs(self._change(trial) - predicted) < MISFIT * predicted
        return True

    def _predicted(self, move: Array) -> float:
        return float(move @ (self.gradient + self.local.hessian_times(move) / 2))

    def _steepest(self) -> Iterator[tuple[Array, float]]:
        """Huge curvature at the point, as of x·log(x) near 0, makes a long way look short."""
        typical, face = self.measures.sizes.typical, self.measures.face
        gradient = self.origin.lagrangian_gradient(face.y) * ~face.held * typical
        if slope := largest(gradient):
            first = 10 * self.threshold / slope
            if first < FIRST_ON_THE_FLAT:
                yield -gradient * typical, max(first, SHORTEST)

    def way_down_after_a_shake(self) -> Point | None:
        directions, typical = [look.vector for look in self.doubtful], self.measures.sizes.typical
        for point in points_around(self.origin, directions, typical, 1e-6 * self.threshold):
            if self._change(point) < -self.threshold and (trial := on_face(self.measures, point)):
                change = self._change(trial)
                if change < -self.threshold and self._is_real(trial, change):
                    return trial
        return None

    def walk(
        self,
        direction: Array,
        length: float,
        longest: float = LONGEST,
        stride: float = STRIDE,
        settles: bool = True,
    ) -> Walk:
        """Strides that grow, until the function has clearly risen or stopped falling."""
        typical = self.measures.sizes.typical
        direction = direction / largest(direction / typical)
        model, lowest, least, last = self.origin.model, None, 0.0, self.origin.x
        outcome = "blocked"
        while length <= longest:
            x = model.clip(self.origin.x + length * direction)
            trial = None if (x == last).all() else self._feasible_near(x, settles)
            if trial is None:
                outcome = "blocked"
                break
            change = self._change(trial)
            if abs(change) > self.threshold and self._is_real(trial, change):
                if change >= least:
                    outcome, self.nearest_rise = "rises", min(self.nearest_rise, length)
                    break
                lowest, least = trial, change
                if length >= 0.5:  # far enough for a method to take over
                    break
            went = largest((trial.x - self.origin.x) / typical)  # constraints may have undone it
            outcome = "level" if went > length / 100 else "blocked"
            length, last = length * stride, x
        return Walk("falls", lowest) if lowest else Walk(outcome)

    def levels_off(self, direction: Array) -> bool:
        """Whether the function is level for ever this way, and rises the other way.

        Settling follows a valley that bends, but may also slide back down the slope that is sought.
        """
        return any(
            self.walk(direction, 1e-2, settles=settles).outcome == "level"
            and self.walk(-direction, 1 / 64, 8, 2, settles).outcome == "rises"
            for settles in ((False, True) if self.local.settle else (False,))
        )

    def _change(self, trial: Point) -> float:
        """Of the objective, with what is left of the violation paid for at the multipliers."""
        face, rows = self.measures.face, self.local.loose.rows
        paid = (face.y * rows) @ (trial.constraints - self.origin.constraints)
        return trial.objective - self.origin.objective + float(paid)

    def _is_real(self, trial: Point, change: float) -> bool:
        """Far out, the terms and their rounding errors may be larger than at the origin."""
        if change > 0 and not largest((trial.x - self.origin.x) / self.measures.sizes.typical) > 1:
            return True
        terms = trial.objective_terms + np.abs(self.measures.face.y) @ trial.row_terms
        return bool(abs(change) > ROUNDING_MARGIN * 2 * EPSILON * terms)

    def _feasible_near(self, x: Array, settles: bool) -> Point | None:
        trial = on_face(self.measures, self.origin.model.at(x))
        for _ in range(2 if settles and self.local.settle else 0):  # to a curved valley's floor
            if trial is None or self._change(trial) <= self.threshold / 10:
                break
            assert self.local.settle
            step = self.local.settle(trial.lagrangian_gradient(self.measures.face.y))
            lower = on_face(self.measures, trial.model.at(trial.x + step))
            if lower is None or not self._change(lower) < self._change(trial):
                break
            trial = lower
        return trial
