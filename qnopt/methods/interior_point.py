"""A primal-dual interior-point method with a filter (Wächter and Biegler, 2006)."""

from __future__ import annotations

import math
from collections.abc import Generator

import numpy as np

from qnopt.arrays import Array, largest
from qnopt.methods.crossover import cross_over
from qnopt.methods.iterate import Iterate, Iterates
from qnopt.methods.options import Options
from qnopt.methods.restoration import restore
from qnopt.model.point import Point
from qnopt.numerics import matrices
from qnopt.numerics.barrier import BarrierSystem, Direction, Errors, Limits, State
from qnopt.numerics.filter import Candidate, Filter
from qnopt.numerics.kkt import Convexifier

FIRST_BARRIER, LEAST_BARRIER = 0.1, 1e-30
FIRST_GAP = 0.01
ROUNDING = 1e-11  # errors this small may never fall to a smaller μ
FIRST_CROSSOVER = 1e-3  # the optimality error at which the active set is first guessed


def interior_point(point: Point, options: Options) -> Iterates:
    limits, convexifier = Limits(point.model), Convexifier()
    state = _first_state(point, limits, convexifier)
    barrier, progress = Barrier(), Filter(_violation(state))
    details: dict[str, float] = {}
    crossover_at, radius = FIRST_CROSSOVER, math.inf
    length = None if state.point is point else 1.0
    del point  # or its derivatives stay in memory for the whole run
    while True:
        system = BarrierSystem(state, limits)
        errors = system.errors()
        hessian = matrices.finite_part(state.point.hessian(state.y))
        if not system.factor(hessian, convexifier, barrier.value, radius):
            return
        if barrier.update(system, errors):
            progress.entries.clear()
        direction = system.direction(barrier.value)
        yield Iterate(state.point, length, direction.w[: system.n], state.y, details)
        if len(limits.entry) and errors.at(0) <= crossover_at:
            crossover_at = errors.at(0) / 10
            yield from cross_over(system, hessian)
        details = {"shift": convexifier.shift, "barrier": barrier.value}
        if taken := _search(system, direction, barrier.value, progress):
            radius = _next_radius(radius, system, direction, barrier.value, taken.length)
            state, length = _moved(system, taken, barrier.value), taken.length
        elif restored := (yield from _restored(system, barrier.value, progress, convexifier)):
            state, length = restored, 1.0
        else:
            return


class Barrier:
    """μ follows the progress of each step (Nocedal, Wächter and Waltz, 2009).

    When the optimality error stops falling, μ is held until its barrier problem is solved.
    """

    def __init__(self) -> None:
        self.value, self.is_free = FIRST_BARRIER, False
        self.recent: list[float] = []

    def update(self, system: BarrierSystem, errors: Errors) -> bool:
        """Whether μ changed."""
        if not len(errors.products):
            return False
        before, mean = self.value, float(errors.products.mean())
        improves = not self.recent or errors.at(0) < 0.9 * max(self.recent[-3:])
        solved = errors.at(self.value) <= 10 * self.value
        if improves and (self.is_free or solved):
            self.is_free = True
            self.recent.append(errors.at(0))
            reachable = system.products_after(system.direction(0.0)).mean()  # Mehrotra's probe
            wanted = mean * min(1.0, max((reachable / mean) ** 3, 1e-4))
            self.value = max(wanted, min(before, 1e-2 * max(errors.dual, errors.primal)))
        elif self.is_free:
            self.is_free, self.value = False, 0.8 * mean
        elif max(errors.dual, errors.primal) < ROUNDING and largest(errors.products) < 100 * before:
            self.value = min(0.2 * before, max(before**1.5, 1e-3 * before))
        else:
            while errors.at(self.value) <= 10 * self.value and self.value > LEAST_BARRIER:
                self.value = min(0.2 * self.value, self.value**1.5)
        self.value = max(self.value, LEAST_BARRIER)
        return self.value != before


def _violation(state: State) -> float:
    return float(np.abs(state.residual).sum())


def _first_state(point: Point, limits: Limits, convexifier: Convexifier) -> State:
    model = point.model
    for gap in (FIRST_GAP, 1e-6):  # the model may be undefined a little way off
        x = limits.inside(np.append(point.x, point.constraints), gap)[: model.size]
        moved = point if (x == point.x).all() else model.at(x)
        if moved.is_defined:
            point = moved
            break
    slacks = limits.inside(np.append(point.x, point.constraints), FIRST_GAP)[model.size :]
    state = State(point, slacks, np.zeros(model.rows), np.ones(len(limits.entry)))
    return _with_estimated_multipliers(state, limits, convexifier)


def _with_estimated_multipliers(state: State, limits: Limits, convexifier: Convexifier) -> State:
    point, n = state.point, state.point.model.size
    if not point.model.rows:
        return state
    zero = point.zero_hessian()
    kkt = convexifier.factor(zero, point.jacobian, np.ones(n), limits.moves[n:].astype(float))
    if not kkt:
        return state
    pull = limits.gathered(limits.sign * state.z)
    y = kkt.solve(pull[:n] - point.gradient, pull[n:]).multipliers
    return state._replace(y=y if largest(y) <= 1e3 else np.zeros(len(y)))


def _share(barrier: float) -> float:
    """Of the way to the limits that one step may go."""
    return min(max(0.99, 1 - barrier), 1 - 1e-8)


Move = tuple[Array, Direction, Array]  # the new slacks, the direction, the residual it aimed at


def _search(
    system: BarrierSystem, direction: Direction, barrier: float, progress: Filter
) -> Candidate[Move] | None:
    state, n, w = system.state, system.n, system.state.w

    def along(direction: Direction, residual: Array, length: float) -> Candidate[Move]:
        new = w + length * direction.w
        point = state.point.model.at(new[:n]) if length else state.point
        if length:
            new[n:] = system.limits.roomier(point.constraints, new[n:])
        violation = float(np.abs(point.constraints - new[n:]).sum())
        return Candidate(
            point,
            violation,
            system.value(point, new, barrier),
            length,
            (new[n:], direction, residual),
        )

    def corrected(trial: Candidate[Move]) -> Candidate[Move]:
        slacks, _, aimed_at = trial.move
        residual = trial.length * aimed_at + trial.point.constraints - slacks
        bent = system.direction(barrier, residual)
        return along(bent, residual, system.longest(bent, _share(barrier))[0])

    if not np.isfinite(direction.w).all():
        return None
    return progress.search(
        along(direction, state.residual, 0.0),
        system.slope(direction, barrier),
        lambda length: along(direction, state.residual, length),
        corrected,
        system.longest(direction, _share(barrier))[0],
    )


def _next_radius(
    radius: float, system: BarrierSystem, direction: Direction, barrier: float, length: float
) -> float:
    """A step that had to be cut shows curvature that the Hessian lacks, as for √(1 + x²).

    With constraints a cut more often has another cause, which the filter deals with.
    """
    if (
        system.state.point.model.rows
        or length > 0.3 * system.longest(direction, _share(barrier))[0]
    ):
        return 2 * radius
    return min(radius, 0.3 * length * largest(direction.w))


def _moved(system: BarrierSystem, taken: Candidate[Move], barrier: float) -> State:
    state, (slacks, direction, _) = system.state, taken.move
    z = state.z + system.longest(direction, _share(barrier))[1] * direction.z
    central = barrier / system.limits.gaps(np.append(taken.point.x, slacks))
    z = np.clip(z, central / 1e10, central * 1e10)
    return State(taken.point, slacks, state.y + taken.length * direction.y, z)


def _restored(
    system: BarrierSystem, barrier: float, progress: Filter, convexifier: Convexifier
) -> Generator[Iterate, None, State | None]:
    state, limits, n = system.state, system.limits, system.n
    progress.add(_violation(state), system.value(state.point, state.w, barrier))
    gap = min(FIRST_GAP, barrier)

    def centred(point: Point) -> State:
        slacks = limits.inside(np.append(point.x, point.constraints), gap)[n:]
        z = np.minimum(barrier / limits.gaps(np.append(point.x, slacks)), 1e3)
        return State(point, slacks, np.zeros(len(slacks)), z)

    def acceptable(point: Point) -> bool:
        new = centred(point)
        return progress.allows(_violation(new), system.value(point, new.w, barrier))

    point: Point | None = state.point
    # Where the slacks have merely jammed, centring them is restoration enough.
    if not (_violation(centred(state.point)) < 0.5 * _violation(state) and acceptable(state.point)):
        lower, upper = (limits.inside(each, gap / 100)[:n] for each in (limits.lower, limits.upper))
        box = np.minimum(state.point.x, lower), np.maximum(state.point.x, upper)
        point = yield from restore(state.point, acceptable, box)
    return _with_estimated_multipliers(centred(point), limits, convexifier) if point else None
