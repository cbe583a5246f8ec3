"""Looks at the real function along a direction, since derivatives cannot see all of it."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from qnopt.analysis.measures import ROUNDING_MARGIN, Measures
from qnopt.arrays import EPSILON, Array, largest
from qnopt.numerics.projection import Projector

if TYPE_CHECKING:
    from qnopt.model.point import Point

# Lengths are in typical sizes of the variables.
SHORTEST, FIRST_ON_THE_FLAT, LONGEST = 1e-10, 1e-4, 1e3
STRIDE = 8
MOST_CORRECTIONS = 8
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

    def way_down(self) -> Point | None:
        for direction, first in self._directions():
            if lower := self.walk(direction, first).point:
                return lower
        return None

    def _directions(self) -> Iterator[tuple[Array, float]]:
        """With the length at which a fall would first show."""
        typical, face = self.measures.sizes.typical, self.measures.face
        for vector, curvature in self.local.directions:
            size = largest(vector / typical)
            if not size:
                continue
            vector = vector / size * (-1 if vector @ self.origin.gradient > 0 else 1)
            curvature /= size**2
            shows = (100 * self.threshold / abs(curvature)) ** 0.5 if curvature else np.inf
            least = SHORTEST
            if curvature > 0 and self.measures.is_accurate:  # well past the model's own minimum
                least = max(least, 10 * largest(self.local.step / typical))
            if not self._confirms(vector, curvature, max(shows, least)):
                first = max(min(shows, FIRST_ON_THE_FLAT), least)
                yield from ((vector, first), (-vector, first))
        # Huge curvature at the point, as of x·log(x) near 0, makes a long way look short.
        gradient = self.origin.lagrangian_gradient(face.y) * ~face.held * typical
        if slope := largest(gradient):
            first = 10 * self.threshold / slope
            if first < FIRST_ON_THE_FLAT:
                yield -gradient * typical, max(first, SHORTEST)

    def _confirms(self, vector: Array, curvature: float, length: float) -> bool:
        """At a strict minimum one look is enough, if the Lagrangian rises just as predicted."""
        if self.local.curvature != "strict" or not length < LONGEST:
            return False
        trial = self.origin.model.at(self.origin.x + length * vector)
        return bool(0.7 < self._change(trial) / (curvature * length**2 / 2) < 1.3)

    def walk(self, direction: Array, length: float, longest: float = LONGEST) -> Walk:
        """Strides that grow, until the function has clearly risen or stopped falling."""
        direction = direction / largest(direction / self.measures.sizes.typical)
        model, lowest, least, last = self.origin.model, None, 0.0, self.origin.x
        outcome = "level"
        while length <= longest:
            x = model.clip(self.origin.x + length * direction)
            trial = None if (x == last).all() else self._feasible_near(x)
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
            length, last = length * STRIDE, x
        return Walk("falls", lowest) if lowest else Walk(outcome)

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

    def _feasible_near(self, x: Array) -> Point | None:
        trial = self._on_face(self.origin.model.at(x))
        for _ in range(2 if self.local.settle else 0):  # down to the floor of a curved valley
            if trial is None or self._change(trial) <= self.threshold / 10:
                break
            assert self.local.settle
            step = self.local.settle(trial.lagrangian_gradient(self.measures.face.y))
            lower = self._on_face(trial.model.at(trial.x + step))
            if lower is None or not self._change(lower) < self._change(trial):
                break
            trial = lower
        return trial

    def _on_face(self, trial: Point) -> Point | None:
        """Newton's method on the face's rows and the violated ones."""
        model, face, typical = trial.model, self.local.loose, self.measures.sizes.typical
        rows, last = face.rows.copy(), np.inf
        for _ in range(MOST_CORRECTIONS):
            if not trial.is_defined:
                return None
            if not model.rows:
                return trial
            residual = np.where(face.rows, trial.constraints - face.targets, trial.excess)
            sizes = trial.row_terms + 1e-3 * self.measures.row_sizes
            error = largest(np.where(residual == 0, 0.0, residual / sizes))
            if error <= 64 * EPSILON or (error > last / 2 and error <= 1e-13):
                return trial
            rows |= residual != 0
            is_quick = error < last / 30 and (rows == face.rows).all()
            last = error
            if self.local.restore and is_quick:  # the origin's factors spare new ones
                step = self.local.restore(residual)
            else:
                moves = ~face.held & (trial.x > model.lower) & (trial.x < model.upper)
                step = Projector(trial, rows, typical * moves).step(residual)
            trial = model.at(trial.x + step)
        return None
