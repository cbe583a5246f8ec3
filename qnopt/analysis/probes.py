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


class Walk(NamedTuple):
    outcome: str  # falls, rises, level, or blocked
    point: Point | None = None  # the lowest, if it falls


class Prober:
    def __init__(self, measures: Measures) -> None:
        assert measures.local
        self.measures, self.local, self.origin = measures, measures.local, measures.point
        self.threshold = CLEARLY * measures.gain + measures.noise
        self.nearest_rise = np.inf  # of all walks so far

    def way_down(self, travelled: Array) -> Point | None:
        doubtful = self.doubtful
        walks = [(side * each.vector, first) for each, first in doubtful for side in (1, -1)]
        if doubtful and travelled.any():
            walks.append((travelled, FIRST_ON_THE_FLAT))
        for direction, first in (*walks, *self._steepest()):
            if lower := self.walk(direction, first).point:
                return lower
        return None

    @cached_property
    def doubtful(self) -> list[tuple[Direction, float]]:
        """Where the quadratic model is not borne out, and from what length a fall would show."""
        typical, doubtful = self.measures.sizes.typical, []
        for vector, curvature, is_soft in self.local.directions:
            size = largest(vector / typical)
            if not 0 < size < np.inf:
                continue
            vector = vector / size * (-1 if vector @ self.origin.gradient > 0 else 1)
            direction = Direction(vector, curvature / size / size, is_soft)
            bend = abs(direction.curvature)
            shows, least = (100 * self.threshold / bend) ** 0.5 if bend else np.inf, SHORTEST
            if curvature > 0 and self.measures.is_accurate:  # well past the model's own minimum
                least = max(least, 10 * largest(self.local.step / typical))
            if not self._confirms(direction, max(shows, least)):
                doubtful.append((direction, max(min(shows, FIRST_ON_THE_FLAT), least)))
        return doubtful

    def _steepest(self) -> Iterator[tuple[Array, float]]:
        """Huge curvature at the point, as of x·log(x) near 0, makes a long way look short."""
        typical, face = self.measures.sizes.typical, self.measures.face
        gradient = self.origin.lagrangian_gradient(face.y) * ~face.held * typical
        if slope := largest(gradient):
            first = 10 * self.threshold / slope
            if first < FIRST_ON_THE_FLAT:
                yield -gradient * typical, max(first, SHORTEST)

    def _confirms(self, direction: Direction, length: float) -> bool:
        """With clear curvature one look is enough, if the function rises just as predicted."""
        if direction.is_soft or not (direction.curvature > 0 and length < LONGEST):
            return False
        trial = on_face(
            self.measures, self.origin.model.at(self.origin.x + length * direction.vector)
        )
        predicted = direction.curvature * length**2 / 2
        return trial is not None and 0.7 * predicted < self._change(trial) < 1.3 * predicted

    def way_down_after_a_shake(self) -> Point | None:
        directions, typical = (
            [each.vector for each, _ in self.doubtful],
            self.measures.sizes.typical,
        )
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
