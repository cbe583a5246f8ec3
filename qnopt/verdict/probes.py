"""Checks the quadratic model against the real function, along straight lines from the point."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from qnopt.arrays import EPSILON, Array, largest
from qnopt.verdict.differences import hessian_error
from qnopt.verdict.effort import Effort
from qnopt.verdict.measures import ROUNDING, Measures, lagrangian_terms
from qnopt.verdict.quadratic import Axis
from qnopt.verdict.restoration import restore

if TYPE_CHECKING:
    from qnopt.model.model import Point
    from qnopt.verdict.copositivity import Cone

# Lengths are in typical sizes of the variables.
SHORTEST, FIRST_ON_THE_FLAT, LONGEST = 1e-10, 1e-4, 1e3
FAR_ENOUGH = 0.5  # down a slope, for a method to take over
STRIDE = 8
VISIBLE = 100.0  # times the threshold: a rise that can be compared with its prediction
MISFIT = 0.3  # of the predicted rise; x³ and x⁴ are off by many times it
BENT = 3.0  # times the rise of the straight move: the constraints have turned it


class Probe(NamedTuple):
    """A direction, signed downhill, and the lengths that suit it."""

    vector: Array
    is_soft: bool
    length: float  # at which its curvature should show clearly
    rise: float  # that the curvature gives there
    first: float  # the length at which a fall would first show

    @property
    def is_clear(self) -> bool:
        """Then one probe is enough, if the function rises just as predicted."""
        return not self.is_soft and self.rise > 0 and self.length < LONGEST


class Prober:
    """A change of the objective counts if it is above `threshold`."""

    def __init__(self, measures: Measures, threshold: float, effort: Effort) -> None:
        assert measures.local
        self.measures, self.local, self.origin = measures, measures.local, measures.point
        self.threshold, self.effort, self.typical = threshold, effort, measures.sizes.typical
        self.axes = self.local.find_axes()
        self.hessian_error = hessian_error(self.origin)
        self.y = measures.active.y * self.local.strong.rows
        self.gradient = self.origin.lagrangian_gradient(self.y)

    def way_down(self) -> Point | None:
        walks = [(side * each.vector, each.first) for each in self.doubtful for side in (1, -1)]
        for direction, first in (*walks, *self._steepest()):
            if lower := self._walk(direction, first):
                return lower
        return self._way_down_the_cone()

    @cached_property
    def cone(self) -> Cone | None:
        """Where weakly active constraints may block an axis of negative curvature both ways."""
        strong = self.local.strong
        is_weak = self.measures.active.touching & ~np.append(strong.bounds, strong.rows)
        is_indefinite = self.local.curvature == "unchecked" or any(
            axis.curvature < 0 for axis in self.axes
        )
        if not (is_indefinite and is_weak.any()):
            return None
        from qnopt.verdict.copositivity import Cone

        return Cone(self.measures, self.effort)

    def _way_down_the_cone(self) -> Point | None:
        for axis in self.cone.falling_axes() if self.cone else ():
            self.effort = Effort(self.effort.size)  # the other walks may have spent it all
            probe = self._probe_along(axis)
            if probe and (lower := self._walk(axis.vector, probe.first)):
                return lower
        return None

    @cached_property
    def doubtful(self) -> list[Probe]:
        """Where the quadratic model is not borne out."""
        probes = [probe for each in self.axes if (probe := self._probe_along(each))]
        clear = [probe for probe in probes if probe.is_clear]
        if len(clear) > 1 and self._confirms_all(clear):
            return [probe for probe in probes if not probe.is_clear]
        return [probe for probe in probes if not (probe.is_clear and self._confirms(probe))]

    @cached_property
    def is_only_faint(self) -> bool:
        """Whether the curvature is proved positive, and in doubt only as too slight to show.

        No probe of one typical size may contradict it, as one across a curved valley would.
        """
        if self.local.curvature != "strict" or any(p.length < LONGEST for p in self.doubtful):
            return False
        moves = (side * probe.vector for probe in self.doubtful for side in (1, -1))
        for trial in filter(None, (self._feasible_near(self.origin.x + move) for move in moves)):
            predicted = self._predicted(trial.x - self.origin.x)
            if abs(self._change(trial) - predicted) > MISFIT * abs(predicted) + self.threshold:
                return False
        return True

    def _probe_along(self, axis: Axis) -> Probe | None:
        vector, curvature, is_soft = axis
        if self.hessian_error:  # what is left where large entries cancel may be their error
            is_soft |= curvature < self.hessian_error * np.sum(self.measures.stiffness * vector**2)
        size = largest(vector / self.typical)
        if not 0 < size < np.inf:
            return None
        vector = vector / size * (-1 if vector @ self.gradient > 0 else 1)
        curvature, least = curvature / size / size, SHORTEST
        shows = (VISIBLE * self.threshold / abs(curvature)) ** 0.5 if curvature else np.inf
        if curvature > 0 and self.measures.is_accurate:  # well past the model's own minimum
            least = max(least, 10 * largest(self.local.step / self.typical))
        length, first = max(shows, least), max(min(shows, FIRST_ON_THE_FLAT), least)
        return Probe(vector, is_soft, length, curvature * length * length / 2, first)

    def _confirms_all(self, probes: list[Probe]) -> bool:
        """One probe along their sum, in which a misfit of any one would show."""
        weights = np.linspace(1, 2, len(probes))  # or two along one line might cancel
        move = weights @ [probe.length * probe.vector for probe in probes]
        # The error in a slope by differences could pass for curvature, but only on one side.
        sides = (1, -1) if self.hessian_error else (1,)
        return all(self._is_as_predicted(side * move, probes) for side in sides)

    def _is_as_predicted(self, move: Array, probes: list[Probe]) -> bool:
        if not (trial := self._feasible_near(self.origin.x + move)):
            return False
        change = self._change(trial)
        misfit = abs(change - self._predicted(move)) + 100 * EPSILON * abs(change)
        return misfit < MISFIT * min(probe.rise for probe in probes)

    def _confirms(self, probe: Probe) -> bool:
        """Constraints may bend the move or all but undo it, so the prediction is for where it ends.

        A move bent towards a stiffer axis confirms only that axis, and the other side must tell.
        """
        for side in (1, -1):
            x = self.origin.x + side * probe.length * probe.vector
            if not (trial := self._feasible_near(x)):
                return False
            predicted = self._predicted(trial.x - self.origin.x)
            if abs(predicted) > probe.rise / 10:
                is_clipped = (x != self.origin.model.clip(x)).any()  # which adds curvature
                is_straight = predicted < BENT * probe.rise
                allowed = MISFIT * (predicted if is_clipped or is_straight else probe.rise)
                if not abs(self._change(trial) - predicted) < allowed:
                    return False
                if is_straight and not self.hessian_error:
                    return True
        return True

    def _predicted(self, move: Array) -> float:
        return float(move @ (self.gradient + self.local.hessian_times(move) / 2))

    def _steepest(self) -> Iterator[tuple[Array, float]]:
        """Huge curvature at the point, as of x·log(x) near 0, makes a long way look short."""
        active = self.measures.active
        gradient = self.origin.lagrangian_gradient(active.y) * ~active.bounds * self.typical
        if slope := largest(gradient):
            first = 10 * self.threshold / slope
            if first < FIRST_ON_THE_FLAT:
                yield -gradient * self.typical, max(first, SHORTEST)

    def _walk(self, direction: Array, length: float) -> Point | None:
        """The lowest point, in strides that grow until the function has clearly risen."""
        direction = direction / largest(direction / self.typical)
        lowest, least, last = None, 0.0, self.origin.x
        stride, longest = (STRIDE**2, 1.0) if self.effort.is_short else (STRIDE, LONGEST)
        while length <= longest and not (self.effort.is_short and self.effort.steps_left <= 0):
            x = self.origin.model.clip(self.origin.x + length * direction)
            if (x == last).all() or not (trial := self._feasible_near(x)):
                break
            change = self._change(trial)
            if abs(change) > self.threshold and self._is_real(trial, change, length):
                if change >= least:
                    break
                lowest, least = trial, change
                if length >= FAR_ENOUGH:
                    break
            length, last = length * stride, x
        return lowest

    def _change(self, trial: Point) -> float:
        """Of the objective, with what is left of the violation paid for at the multipliers."""
        paid = self.y @ (trial.constraints - self.origin.constraints)
        return trial.objective - self.origin.objective + float(paid)

    def _is_real(self, trial: Point, change: float, length: float) -> bool:
        """Far out, the terms and their rounding errors may be larger than at the origin."""
        if change > 0 and length <= 1:
            return True
        return abs(change) > ROUNDING * lagrangian_terms(trial, self.measures.active)

    def _feasible_near(self, x: Array) -> Point | None:
        trial, sizes = self.origin.model.at(x), self.measures.sizes
        return restore(trial, self.local.strong, sizes, self.effort, self.local.restore)
