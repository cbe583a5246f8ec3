"""Steps on a barrier problem. Sections and equations are Wächter and Biegler's (2006)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qnopt.arrays import EPSILON, Array, largest
from qnopt.methods.interior.system import BarrierSystem, Direction, State, residual_of
from qnopt.methods.steps.filter import Candidate, Filter

TO_BOUNDARY, MOST_TO_BOUNDARY = 0.99, 1 - 1e-8  # τ of the fraction-to-the-boundary rule, eq. 8
OFF_CENTRE = 1e10  # κΣ of eq. 16
TINY_STEP, TINY_VIOLATION = 10 * EPSILON, 1e-4  # section 3.9
MOST_CUT_STEPS, MOST_TRIALS = 5, 3  # of the watchdog

Move = tuple[Array, Direction]  # the new w, and the direction that led there


class Advance(NamedTuple):
    state: State
    length: float
    longest: float  # that the bounds allowed
    is_tiny: bool = False
    undoes: int = 0  # steps on trial, which the watchdog takes back before this one


def violation_of(state: State) -> float:
    return float(np.abs(state.residual).sum())


class BarrierLine:
    """The line search of one iteration."""

    def __init__(self, system: BarrierSystem, barrier: float) -> None:
        self.system, self.barrier, self.state = system, barrier, system.state
        self.fraction_to_boundary = min(max(TO_BOUNDARY, 1 - barrier), MOST_TO_BOUNDARY)

    def search(
        self, direction: Direction, filter_: Filter, corrector: Direction | None = None
    ) -> Advance | None:
        """Mehrotra's `corrector` gets one trial, if it goes as far. None calls for restoration."""
        if not np.isfinite(direction.w).all():
            return None
        longest, here = self.longest(direction), self.at(direction, 0.0)
        if self._is_tiny(direction) and (trial := self.at(direction, longest)).point.is_defined:
            return Advance(self.moved(trial), longest, longest, is_tiny=True)
        slope = self.system.slope(direction, self.barrier)
        if corrector and (reach := self.longest(corrector)) >= longest:
            trial = self.at(corrector, reach)
            if filter_.takes(here, trial, reach, slope):
                return Advance(self.moved(trial, y_with_z=True), reach, reach)
        taken = filter_.search(
            here, slope, lambda length: self.at(direction, length), self._corrected, longest
        )
        return Advance(self.moved(taken), taken.length, longest) if taken else None

    def _is_tiny(self, direction: Direction) -> bool:
        """Rounding would decide the filter's comparisons, so such a step is taken untested."""
        is_short = np.abs(direction.w) <= TINY_STEP * (np.abs(self.state.w) + self.barrier)
        return bool(is_short.all()) and largest(self.system.residual) < TINY_VIOLATION

    def longest(self, direction: Direction) -> float:
        return self.system.longest(direction, self.fraction_to_boundary)[0]

    def at(self, direction: Direction, length: float) -> Candidate[Move]:
        point, w, programme = self.state.point, self.state.w, self.system.programme
        if length:
            w = w + length * direction.w
            point = point.model.at(w[: self.system.n])
            w[: self.system.n] = point.x
            programme.reset_slacks(point, w)
        value = programme.objective(point, w, self.barrier)
        value += self.barrier * programme.bounds.barrier_terms(w)
        violation = float(np.abs(residual_of(point, w)).sum())
        return Candidate(point, violation, value, length, (w, direction))

    def _corrected(self, trial: Candidate[Move]) -> Candidate[Move]:
        """The second-order correction of eq. 27."""
        w, direction = trial.move
        residual = trial.length * direction.residual + residual_of(trial.point, w)
        corrected = self.system.direction(direction.targets, residual)
        return self.at(corrected, self.longest(corrected))

    def moved(self, taken: Candidate[Move], y_with_z: bool = False) -> State:
        """y goes as far as x (eq. 14), or as far as z, as in Mehrotra's method."""
        state, (w, direction) = self.state, taken.move
        dual = self.system.longest(direction, self.fraction_to_boundary)[1]
        y = state.y + (dual if y_with_z else taken.length) * direction.y
        z = state.z + dual * direction.z
        central = self.barrier / self.system.bounds.gaps(w)
        z = np.clip(z, central / OFF_CENTRE, central * OFF_CENTRE)
        return State(taken.point, w, y, z)


class Checkpoint(NamedTuple):
    barrier: float
    origin: Candidate[Move]
    slope: float
    fallback: Advance  # what the line search found from the origin


class Watchdog:
    """After several steps in a row were cut, a few are taken whole, on trial (section 3.2)."""

    def __init__(self) -> None:
        self.cut_steps = self.trials = 0
        self.checkpoint: Checkpoint | None = None

    def search(
        self, line: BarrierLine, direction: Direction, filter_: Filter, corrector: Direction | None
    ) -> Advance | None:
        if not (self.checkpoint and self.checkpoint.barrier == line.barrier):
            step, self.checkpoint = line.search(direction, filter_, corrector), None
            is_cut = step and step.length <= step.longest / 2
            self.cut_steps = self.cut_steps + 1 if is_cut else 0
            if not step or self.cut_steps < MOST_CUT_STEPS:
                return step
            slope = line.system.slope(direction, line.barrier)
            self.checkpoint = Checkpoint(line.barrier, line.at(direction, 0.0), slope, step)
            self.cut_steps = self.trials = 0
        checkpoint, self.trials = self.checkpoint, self.trials + 1
        trial = line.at(direction, line.longest(direction))
        if filter_.takes(checkpoint.origin, trial, checkpoint.fallback.longest, checkpoint.slope):
            self.checkpoint = None
        elif self.trials > MOST_TRIALS or not (trial.point.is_defined and np.isfinite(trial.value)):
            self.checkpoint = None
            return checkpoint.fallback._replace(undoes=self.trials - 1)
        return Advance(line.moved(trial), trial.length, trial.length)
