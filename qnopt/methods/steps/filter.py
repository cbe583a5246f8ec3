"""The filter line search with second-order correction (Wächter and Biegler, 2006).

A step is taken if it lowers the violation θ or the objective φ, and no earlier point beats it in
both. The constants are the paper's.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Generic, TypeVar

from qnopt.arrays import EPSILON

if TYPE_CHECKING:
    from qnopt.model.model import Point

Move = TypeVar("Move")

VIOLATION_MARGIN, VALUE_MARGIN, ARMIJO = 1e-5, 1e-8, 1e-8
MOST_CORRECTIONS = 4
CREEP, MOST_CREEPS = 2e-3, 10  # so many steps this short in a row count as a failed search
MOST_BLOCKED, MOST_RESETS = 5, 5  # searches in a row that old entries cut short (section 3.2)
# A wary step may raise θ by this factor, or to this share of the first θ, which doubles each time
# that it stops a step. Without it, COPS's hanging chain diverges on 3 of 9 meshes.
WARY_GROWTH, HARMLESS = 1.5, 0.03


@dataclass(frozen=True)
class Candidate(Generic[Move]):
    point: Point
    violation: float
    value: float
    length: float
    move: Move  # whatever the method needs to take the step


class Filter:
    def __init__(
        self, first_violation: float, growth: float = 1e4, most_creeps: float = math.inf
    ) -> None:
        self.most = growth * max(1.0, first_violation)
        self.nearly_feasible = 1e-4 * max(1.0, first_violation)
        self.creeping, self.most_creeps = 0, most_creeps
        self.entries: list[tuple[float, float]] = []
        self.is_wary, self.harmless = False, HARMLESS * max(1.0, first_violation)
        self.blocked, self.resets_left = 0, MOST_RESETS
        self._was_blocked = self._was_too_far = False

    def clear(self) -> None:
        self.entries.clear()

    def add(self, violation: float, value: float) -> None:
        self.entries.append(((1 - VIOLATION_MARGIN) * violation, value - VALUE_MARGIN * violation))

    def allows(self, violation: float, value: float) -> bool:
        return violation <= self.most and all(violation < v or value < f for v, f in self.entries)

    def search(
        self,
        current: Candidate[Move],
        slope: float,
        at: Callable[[float], Candidate[Move]],
        corrected: Callable[[Candidate[Move]], Candidate[Move] | None],
        longest: float = 1.0,
    ) -> Candidate[Move] | None:
        """Backtracks from `longest`. None calls for restoration."""
        self._was_blocked = self._was_too_far = False
        taken = self._backtrack(current, slope, at, corrected, longest)
        self.harmless *= 2 if self._was_too_far else 1
        self.blocked = self.blocked + 1 if self._was_blocked else 0
        if self.blocked >= MOST_BLOCKED and self.resets_left:
            self.blocked, self.resets_left = 0, self.resets_left - 1
            self.clear()
        self.creeping = self.creeping + 1 if taken and taken.length < CREEP else 0
        if self.creeping < self.most_creeps:
            return taken
        self.creeping = 0
        return None

    def _backtrack(
        self,
        current: Candidate[Move],
        slope: float,
        at: Callable[[float], Candidate[Move]],
        corrected: Callable[[Candidate[Move]], Candidate[Move] | None],
        longest: float,
    ) -> Candidate[Move] | None:
        length = longest
        while length == longest or length >= self._shortest(current.violation, slope):
            trial = at(length)
            if self.takes(current, trial, length, slope):
                return trial
            if length == longest and trial.violation >= current.violation:
                for bent in _corrections(trial, corrected):
                    if self.takes(current, bent, length, slope):
                        return bent
            length /= 2
        return None

    def _shortest(self, violation: float, slope: float) -> float:
        length = VIOLATION_MARGIN
        if slope < 0 and violation <= self.nearly_feasible:
            length = min(length, VALUE_MARGIN * violation / -slope)
        return max(0.05 * length, 1e-12)

    def takes(
        self, current: Candidate[Move], trial: Candidate[Move], length: float, slope: float
    ) -> bool:
        if not (trial.point.is_defined and math.isfinite(trial.value)):
            return False
        if self.is_wary and trial.violation > max(WARY_GROWTH * current.violation, self.harmless):
            self._was_too_far = True
            return False
        violation, change = current.violation, trial.value - current.value
        # The switching condition, α(-slope)^2.3 > θ^1.1, in logarithms lest it overflow.
        promising = slope < 0 and (
            violation == 0 or math.log(length) + 2.3 * math.log(-slope) > 1.1 * math.log(violation)
        )
        decreases = promising and change <= ARMIJO * length * slope
        if promising and violation <= self.nearly_feasible:
            good = decreases
        else:
            good = (
                trial.violation < (1 - VIOLATION_MARGIN) * violation
                or change < -VALUE_MARGIN * violation
            )
        if good and self.allows(trial.violation, trial.value):
            if not decreases:
                self.add(violation, current.value)
            return True
        self._was_blocked |= good
        return _within_rounding(current, trial, length * slope)


def _corrections(
    trial: Candidate[Move], corrected: Callable[[Candidate[Move]], Candidate[Move] | None]
) -> Iterator[Candidate[Move]]:
    """Second-order corrections, for as long as each halves the violation."""
    for _ in range(MOST_CORRECTIONS):
        if not (trial.point.is_defined and trial.violation and (bent := corrected(trial))):
            return
        yield bent
        if not bent.violation < trial.violation / 2:
            return
        trial = bent


def _within_rounding(current: Candidate[Move], trial: Candidate[Move], predicted: float) -> bool:
    """Near a solution neither measure can tell two points apart, and the step is trusted."""
    change = max(trial.value - current.value, abs(predicted)) / 10 - EPSILON * abs(current.value)
    if not current.point.is_noise(change):
        return False
    rounding = 10 * EPSILON * float(current.point.row_terms.sum())
    return trial.violation <= current.violation + rounding
