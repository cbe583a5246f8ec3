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
    Bounds,
    Direction,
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
# On an infeasible problem the steps are short again right after a restoration. So MOST_SHORT_STEPS
# in a row call for another, which must leave STRICTER times the share of the violation that the
# last one did, until a step longer than LONG_STEP is taken.
MOST_SHORT_STEPS, STRICTER, LONG_STEP = 5, 0.1, 0.1
FIRST_CROSSOVER = 1e-3  # the optimality error at which the active set is first guessed
NEXT_CROSSOVER = 10  # after a failed guess, the error must fall so many times before the next
CUT = 0.3  # of the longest step: a shorter one shrinks the radius


def interior_point(point: Point, options: Options) -> Iterates:
    model, bounds, convexifier = point.model, start.bounds_of(point), Convexifier()
    warm = None
    if options.multipliers is not None:
        warm = start.warm_start(point, options.multipliers, bounds)
    state, first = warm or start.cold_start(point, bounds, convexifier)
    barrier = Barrier(first)
    programme, watchdog = Programme(bounds), Watchdog()
    filter_ = Filter(
        violation_of(state), most_short_steps=MOST_SHORT_STEPS if model.rows else math.inf
    )
    details: dict[str, float] = {}
    crossover_at, radius, is_stuck = FIRST_CROSSOVER, math.inf, False
    length = None if state.point is point else 1.0
    reduction = RESTORED
    del point, warm  # or their derivatives stay in memory for the whole run
    while True:
        system = BarrierSystem(state, programme, barrier.value)
        errors = system.errors()
        if not system.factor(convexifier, barrier.value, radius):
            return
        filter_.caps_growth |= bool(convexifier.shift)  # not convex: a long step is no longer safe
        if barrier.update(system, errors, is_stuck, is_shifted=bool(convexifier.shift)):
            filter_.clear()
        direction = system.direction(barrier.value)
        gap = system.gap()
        is_ending = gap <= options.tolerance and not model.is_dense
        shown = on_active_bounds(system, options.tolerance) if is_ending else state.point
        forces = np.bincount(bounds.entry, bounds.sign * state.z, system.n)[: system.n]
        is_on_trial = watchdog.checkpoint is not None
        yield Iterate(
            shown, length, direction.w[: system.n], state.y, details, gap, forces, is_on_trial
        )
        if model.is_dense and len(state.z) and errors.at(0) <= crossover_at:
            crossover_at = errors.at(0) / NEXT_CROSSOVER
            yield from cross_over(system)
        details = {"shift": convexifier.shift, "barrier": barrier.value}
        line = BarrierLine(system, barrier.value)
        if step := watchdog.search(line, direction, filter_, barrier.corrector(system)):
            if step.undoes:
                yield Iterate(state.point, undoes=step.undoes)
            radius = _next_radius(radius, step, direction)
            reduction = RESTORED if step.length > LONG_STEP else reduction
            state, length, is_stuck = step.state, step.length, step.is_tiny
        elif restored := (yield from _restored(state, bounds, barrier.value, filter_, reduction)):
            state = start.with_estimated_multipliers(restored.state, bounds, convexifier)
            length, reduction = restored.length, STRICTER * reduction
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
    state: State, bounds: Bounds, barrier: float, filter_: Filter, reduction: float
) -> Generator[Iterate, None, Advance | None]:
    violation = violation_of(state)

    def value(point: Point, w: Array) -> float:
        return point.objective + barrier * bounds.barrier_terms(w)

    def is_acceptable(point: Point, w: Array) -> bool:
        left = float(np.abs(residual_of(point, w)).sum())
        return left <= reduction * violation and filter_.allows(left, value(point, w))

    filter_.add(violation, value(state.point, state.w))
    if not (
        violation
        and (found := (yield from restoration.restore(state, bounds, barrier, is_acceptable)))
    ):
        return None
    z = np.minimum(barrier / bounds.gaps(found.state.w), start.MOST_FIRST_MULTIPLIER)
    return found._replace(state=found.state._replace(y=np.zeros(len(state.y)), z=z))
