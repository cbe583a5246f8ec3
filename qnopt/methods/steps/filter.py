"""The filter line search with second-order correction (Wächter and Biegler, 2006).

A step is taken if it lowers the violation θ or the objective φ, and no earlier point beats it in
both. Equations and constants are the paper's, unless a comment gives another reason.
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

VIOLATION_MARGIN, VALUE_MARGIN, ARMIJO = 1e-5, 1e-8, 1e-8  # γθ, γφ, ηφ (eqs. 18, 20), as in IPOPT
MOST_VIOLATION, NEARLY_FEASIBLE = 1e4, 1e-4  # θmax and θmin, as multiples of the first θ
SLOPE_POWER, VIOLATION_POWER = 2.3, 1.1  # sφ and sθ of the switching condition, eq. 19
SAFETY = 0.05  # γα of eq. 23
SHORTEST = 1e-12  # ends the backtracking where θ = 0 makes eq. 23 give 0
MOST_CORRECTIONS = 4  # pmax
ROUNDING_FACTOR = 10  # a change within so many times the rounding error is no evidence
SHORT_STEP, MOST_SHORT_STEPS = (
    2e-3,
    10,
)  # so many steps this short in a row count as a failed search
MOST_BLOCKED, MOST_RESETS = 5, 5  # searches in a row that old entries cut short (section 3.2)
# With `caps_growth`, a step may raise θ by this factor, or to this share of the first θ, which
# doubles each time that it stops a step. Without it,
# COPS's hanging chain diverges on 3 of 9 meshes.
CAPPED_GROWTH, ALWAYS_ALLOWED = 1.5, 0.03


@dataclass(frozen=True)
class Candidate(Generic[Move]):
    point: Point
    violation: float
    value: float
    length: float
    move: Move  # whatever the method needs to take the step


class Filter:
    def __init__(
        self,
        first_violation: float,
        growth: float = MOST_VIOLATION,
        most_short_steps: float = math.inf,
    ) -> None:
        self.most = growth * max(1.0, first_violation)
        self.nearly_feasible = NEARLY_FEASIBLE * max(1.0, first_violation)
        self.short_steps, self.most_short_steps = 0, most_short_steps
        self.entries: list[tuple[float, float]] = []
        self.caps_growth, self.always_allowed = False, ALWAYS_ALLOWED * max(1.0, first_violation)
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
        self.always_allowed *= 2 if self._was_too_far else 1
        self.blocked = self.blocked + 1 if self._was_blocked else 0
        if self.blocked >= MOST_BLOCKED and self.resets_left:
            self.blocked, self.resets_left = 0, self.resets_left - 1
            self.clear()
        self.short_steps = self.short_steps + 1 if taken and taken.length < SHORT_STEP else 0
        if self.short_steps < self.most_short_steps:
            return taken
        self.short_steps = 0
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
                for correction in _corrections(trial, corrected):
                    if self.takes(current, correction, length, slope):
                        return correction
            length /= 2
        return None

    def _shortest(self, violation: float, slope: float) -> float:
        length = VIOLATION_MARGIN
        if slope < 0 and violation <= self.nearly_feasible:
            length = min(length, VALUE_MARGIN * violation / -slope)
        return max(SAFETY * length, SHORTEST)

    def takes(
        self, current: Candidate[Move], trial: Candidate[Move], length: float, slope: float
    ) -> bool:
        if not (trial.point.is_defined and math.isfinite(trial.value)):
            return False
        if self.caps_growth and trial.violation > max(
            CAPPED_GROWTH * current.violation, self.always_allowed
        ):
            self._was_too_far = True
            return False
        violation, change = current.violation, trial.value - current.value
        # The switching condition, α(-slope)^sφ > θ^sθ, in logarithms lest it overflow.
        promising = slope < 0 and (
            violation == 0
            or math.log(length) + SLOPE_POWER * math.log(-slope)
            > VIOLATION_POWER * math.log(violation)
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
        if not (trial.point.is_defined and trial.violation and (correction := corrected(trial))):
            return
        yield correction
        if not correction.violation < trial.violation / 2:
            return
        trial = correction


def _within_rounding(current: Candidate[Move], trial: Candidate[Move], predicted: float) -> bool:
    """Near a solution neither measure can tell two points apart, and the step is trusted."""
    change = max(trial.value - current.value, abs(predicted)) / ROUNDING_FACTOR - EPSILON * abs(
        current.value
    )
    if not current.point.is_noise(change):
        return False
    rounding = ROUNDING_FACTOR * EPSILON * float(current.point.row_terms.sum())
    return trial.violation <= current.violation + rounding
