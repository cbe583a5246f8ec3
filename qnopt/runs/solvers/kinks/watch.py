"""Notices that a method which expects a smooth problem is caught on a kink."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from qnopt.arrays import Array, Mask
from qnopt.graph.kinks import Kink
from qnopt.graph.nodes import evaluate
from qnopt.model.model import Point
from qnopt.problem.problem import Problem
from qnopt.runs.result import Step
from qnopt.verdict.kinks import NEAR, kinks_near

PATIENCE = 4  # steps in a row that do not halve the errors, before the kinks are looked at
ZIGZAG = 1e-3  # in typical sizes: a method that zigzags across a kink is this close to it


class KinkWatch:
    """Watches some kinks during a run. It costs nothing while the method converges."""

    def __init__(self, problem: Problem, watched: dict[Kink, Mask]) -> None:
        self.problem, self.watched = problem, watched
        self.least, self.idle, self.typical = math.inf, 0, np.abs(problem.start)
        self.last, self.crossed = problem.start, dict[Kink, Mask]()
        self.has_stopped = False  # whether it has ended a run

    @staticmethod
    def of_all(problem: Problem, kinks: Sequence[Kink]) -> KinkWatch:
        return KinkWatch(problem, {kink: np.ones(kink.node.size, bool) for kink in kinks})

    def is_caught(self, step: Step, point: Point) -> bool:
        """Take in a step, and tell whether the method has stopped gaining at a kink."""
        error, before = step.projected_gradient + step.feasibility, self.last
        self.last = self._users_x(point)
        if error < self.least / 2:
            self.least, self.idle = error, 0
            return False
        self.idle += 1
        if self.idle % PATIENCE:
            return False
        self.has_stopped |= self._has_crossed(before, self.last)
        return bool(self.crossed) or self.stops_at(point)

    def stops_at(self, point: Point, reach: float = ZIGZAG) -> bool:
        """Tell whether a run should end here, beside a kink, and remember it if so."""
        is_near = self.is_near(point, reach)
        self.has_stopped |= is_near
        return is_near

    def is_near(self, point: Point, reach: float = ZIGZAG) -> bool:
        return bool(self.near(self._users_x(point), reach))

    def _has_crossed(self, before: Array, after: Array) -> bool:
        """Tell whether the step crossed a kink, and remember the entries for the next solver."""
        outputs = [kink.terms for kink in self.watched]
        ends = [evaluate(outputs, self.problem.by_name(x)) for x in (before, after)]
        for kink, is_watched in self.watched.items():
            first, last = (each[kink.terms] for each in ends)
            if (crossed := kink.crossed(first, (first + last) / 2, last) & is_watched).any():
                self.crossed[kink] = crossed
        return bool(self.crossed)

    def _users_x(self, point: Point) -> Array:
        return point.model.fixed.back(point.x)[: len(self.typical)]  # a piece has more variables

    def near(self, x: Array, reach: float = NEAR) -> dict[Kink, Mask]:
        """Return the watched entries that have a kink within reach."""
        found = kinks_near(self.problem, list(self.watched), x, reach * self.sizes(x))
        return {
            kink: own for kink, each in found.items() if (own := each & self.watched[kink]).any()
        }

    def sizes(self, x: Array) -> Array:
        """Return each variable's typical size. One at 0 is measured by its start, or else by 1."""
        return np.asarray(np.maximum(np.abs(x), np.where(self.typical > 0, self.typical, 1.0)))
