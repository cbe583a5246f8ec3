"""A primal-dual interior-point method with a filter (Wächter and Biegler, 2006)."""

from __future__ import annotations

import math
from collections.abc import Generator

import numpy as np

from qnopt.arrays import Array, largest
from qnopt.methods.interior import restoration, start
from qnopt.methods.interior.barrier_parameter import Barrier
from qnopt.methods.interior.crossover import cross_over, on_active_bounds
from qnopt.methods.interior.steps import Advance, BarrierLine, Watchdog, violation_of
from qnopt.methods.interior.system import (
    BarrierSystem,
    Direction,
    Limits,
    Programme,
    State,
    residual_of,
)
from qnopt.methods.iterate import Iterate, Iterates
from qnopt.methods.options import Options
from qnopt.methods.steps.filter import Filter
from qnopt.model.model import Point
from qnopt.numerics.kkt.factoring import Convexifier

RESTORED = 0.9  # of the violation: κresto of section 3.3
# An infeasible problem jams again at once. So short steps in a row call for restoration, and each
# restoration must leave less than the last, until a long step is taken.
JAMMED, STRICTER, FREE_STEP = 5, 0.1, 0.1
FIRST_CROSSOVER = 1e-3  # the optimality error at which the active set is first guessed
CUT = 0.3  # of the longest step


def interior_point(point: Point, options: Options) -> Iterates:
    model, limits, convexifier = point.model, start.limits_of(point), Convexifier()
    warm = None
    if options.multipliers is not None:
        warm = start.warm_start(point, options.multipliers, limits)
    state, first = warm or start.cold_start(point, limits, convexifier)
    barrier = Barrier(first)
    programme, watchdog = Programme(limits), Watchdog()
    progress = Filter(violation_of(state), most_creeps=JAMMED if model.rows else math.inf)
    details: dict[str, float] = {}
    crossover_at, radius, is_stuck = FIRST_CROSSOVER, math.inf, False
    length = None if state.point is point else 1.0
    share = RESTORED
    del point, warm  # or their derivatives stay in memory for the whole run
    while True:
        system = BarrierSystem(state, programme, barrier.value)
        errors = system.errors()
        if not system.factor(convexifier, barrier.value, radius):
            return
        progress.is_wary |= bool(convexifier.shift)  # not convex: a long step is no longer safe
        if barrier.update(system, errors, is_stuck, is_shifted=bool(convexifier.shift)):
            progress.clear()
        direction = system.direction(barrier.value)
        gap = system.gap()
        is_ending = gap <= options.tolerance and not model.is_dense
        shown = on_active_bounds(system, options.tolerance) if is_ending else state.point
        yield Iterate(shown, length, direction.w[: system.n], state.y, details, gap)
        if model.is_dense and len(state.z) and errors.at(0) <= crossover_at:
            crossover_at = errors.at(0) / 10
            yield from cross_over(system)
        details = {"shift": convexifier.shift, "barrier": barrier.value}
        line = BarrierLine(system, barrier.value)
        if step := watchdog.search(line, direction, progress, barrier.corrector(system)):
            radius = _next_radius(radius, step, direction)
            share = RESTORED if step.length > FREE_STEP else share
            state, length, is_stuck = step.state, step.length, step.is_tiny
        elif restored := (yield from _restored(state, limits, barrier.value, progress, share)):
            state = start.with_estimated_multipliers(restored, limits, convexifier)
            length, share = 1.0, STRICTER * share
        else:
            return


def _next_radius(radius: float, step: Advance, direction: Direction) -> float:
    """A step that had to be cut shows curvature that the Hessian lacks, as for √(1 + x²).

    With constraints a cut more often has another cause, which the filter deals with.
    """
    if step.state.point.model.rows or step.length > CUT * step.longest:
        return 2 * radius
    return min(radius, CUT * step.length * largest(direction.w))


def _restored(
    state: State, limits: Limits, barrier: float, progress: Filter, share: float
) -> Generator[Iterate, None, State | None]:
    violation = violation_of(state)

    def value(point: Point, w: Array) -> float:
        return point.objective + barrier * limits.barrier_terms(w)

    def is_acceptable(point: Point, w: Array) -> bool:
        left = float(np.abs(residual_of(point, w)).sum())
        return left <= share * violation and progress.allows(left, value(point, w))

    progress.add(violation, value(state.point, state.w))
    if not (
        violation
        and (found := (yield from restoration.restore(state, limits, barrier, is_acceptable)))
    ):
        return None
    z = np.minimum(barrier / limits.gaps(found.w), start.MOST_FIRST_MULTIPLIER)
    return State(found.point, found.w, np.zeros(len(state.y)), z)
