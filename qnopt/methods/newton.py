"""Newton's method, dense or sparse."""

from __future__ import annotations

import math
from collections.abc import Generator
from functools import partial

import numpy as np

from qnopt.arrays import Array, Mask, largest
from qnopt.methods.descent import is_finished
from qnopt.methods.iterate import Iterate, Iterates
from qnopt.methods.options import Options
from qnopt.methods.steps.bounds import step_within_bounds
from qnopt.methods.steps.line_search import SEARCHES, Line, Trial, armijo
from qnopt.model.model import Point
from qnopt.numerics import matrices
from qnopt.numerics.kkt.factoring import Convexifier
from qnopt.numerics.kkt.system import NONE
from qnopt.numerics.matrices import Matrix

LONGEST_STEP = 1e3  # in multiples of the point's size; a nearly singular Hessian asks for more
STEEP = 0.24  # after a full step x⁴ keeps 0.30 of its slope, and x³ 0.25
MOST_WATCHDOG_STEPS = 3  # full steps that may follow one that raised f
LEAST_GAIN, MOST_GAIN = 0.05, 100  # of the first slope: what those steps must gain, and may
FIRST_EXTRAPOLATION = 3  # Newton steps, which is the distance to the minimum of x⁴
LONGEST_EXTRAPOLATION = 1e3  # in Newton steps
STILL_FALLING = 0.01  # of the first slope, over the length squared: less is not worth a trial
LONGEST_PAUSE = 30  # iterations, so that a step that failed early on is still tried later


def newton(point: Point, options: Options) -> Iterates:
    return _textbook(point, options) if options.textbook else _safeguarded(point, options)


def _textbook(point: Point, options: Options) -> Iterates:
    search = SEARCHES[options.line_search or "halving"]
    yield Iterate(point)
    while True:
        try:
            direction = -np.linalg.solve(matrices.dense(point.hessian()), point.gradient)
        except np.linalg.LinAlgError:
            return
        line = Line(point, direction, bends=False)
        if is_finished(line, options) or not (trial := search(line, options)):
            return
        point = trial.point
        yield Iterate(point, trial.length)


def _safeguarded(point: Point, options: Options) -> Iterates:
    convexifier = Convexifier()
    own_search = NewtonSearch(convexifier)
    details: dict[str, float] = {}
    length = None
    while True:
        direction = _direction(point, convexifier)
        yield Iterate(point, length, direction, details=details)
        line = Line(point, direction)
        if is_finished(line, options):
            return
        if options.line_search:
            trial, shift = SEARCHES[options.line_search](line, options), convexifier.shift
        else:
            trial, shift = yield from own_search(line, options)
        if not trial:
            return
        point, length, details = trial.point, trial.length, {"shift": shift}


def _direction(point: Point, convexifier: Convexifier) -> Array:
    hessian = matrices.finite_part(point.hessian())
    direction = step_within_bounds(point, partial(_newton_step, point, hessian, convexifier))
    return direction / max(1, largest(direction) / (LONGEST_STEP * (1 + largest(point.x))))


def _newton_step(
    point: Point, hessian: Matrix, convexifier: Convexifier, free: Mask | None
) -> Array:
    """(H + μI)d = -∇f in the free variables, with μ = 0 where H is positive definite."""
    moves = np.ones(point.model.size) if free is None else free.astype(float)
    hessian = hessian if free is None else matrices.scaled(hessian, None, moves)
    kkt = convexifier.factor(hessian, None, 1 - moves, NONE)
    return kkt.solve(-point.gradient * moves, NONE).step if kkt else 0 * moves


class Backoff:
    """Exponential backoff: an optional step is tried less often while it keeps failing."""

    def __init__(self) -> None:
        self.pause = self.left = 0

    def allows(self) -> bool:
        self.left -= 1
        return self.left < 0

    def record(self, worked: bool) -> None:
        self.pause = self.left = 0 if worked else min(2 * self.pause + 1, LONGEST_PAUSE)


class NewtonSearch:
    """Armijo's search, with two ways to get further than it does."""

    def __init__(self, convexifier: Convexifier) -> None:
        self.convexifier = convexifier
        self.extrapolations, self.watchdogs = Backoff(), Backoff()

    def __call__(
        self, line: Line, options: Options
    ) -> Generator[Iterate, None, tuple[Trial | None, float]]:
        """Yield the steps on trial. Return the step that is kept, and its direction's shift."""
        full, shift = line.at(1.0), self.convexifier.shift
        if line.decreases(full, options.c1):
            return self._extrapolated(line, full), shift
        if not shift and full.value < math.inf and self.watchdogs.allows():
            found = yield from self._watchdog(line, full.point)
            self.watchdogs.record(found is not None)
            if found:
                return found, self.convexifier.shift
        return armijo(line, options, full), shift

    def _extrapolated(self, line: Line, best: Trial) -> Trial:
        """Newton's step is too short where f falls like x⁴ or exp(-x), or after a shift."""
        if line.slope_at(best) < STEEP * line.slope and self.extrapolations.allows():
            while (
                best.length < LONGEST_EXTRAPOLATION
                and line.slope_at(best) < STILL_FALLING * line.slope / best.length**2
            ):
                trial = line.at((FIRST_EXTRAPOLATION if best.length == 1 else 2) * best.length)
                if not trial.value < best.value:
                    break
                best = trial
            self.extrapolations.record(best.length > 1)
        return best

    def _watchdog(self, line: Line, point: Point) -> Generator[Iterate, None, Trial | None]:
        """The watchdog of Chamberlain and others (1982), for narrow valleys that curve.

        The full step climbs the valley's wall, and the next comes down again far ahead.
        """
        taken = 0
        while taken < MOST_WATCHDOG_STEPS and point.is_defined:
            yield Iterate(point, 1.0, details={"shift": self.convexifier.shift}, is_on_trial=True)
            point, taken = point.model.at(point.x + _direction(point, self.convexifier)), taken + 1
            # Far more than was promised means another valley, or the far side of a pole.
            gain = (point.objective - line.origin.value) / line.slope
            if point.is_defined and LEAST_GAIN < gain < MOST_GAIN:
                return Trial(1.0, point.objective, point)
        yield Iterate(line.origin.point, undoes=taken)
        return None
