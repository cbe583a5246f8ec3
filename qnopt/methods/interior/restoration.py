"""The restoration phase of the interior-point method (Wächter and Biegler, 2006, section 3.3).

    minimise  ρ·Σ(p - n) + ½√μ·‖D·(x - x₀)‖²  subject to  c(x) - s - p - n = 0,  p >= 0 >= n

That is the ℓ1 norm of the violation, near the point x₀ where the line search failed.
"""

from __future__ import annotations

from collections.abc import Callable, Generator

import numpy as np

from qnopt.arrays import Array, largest
from qnopt.methods.interior.barrier_parameter import Barrier
from qnopt.methods.interior.steps import Advance, BarrierLine, violation_of
from qnopt.methods.interior.system import BarrierSystem, Bounds, Programme, State
from qnopt.methods.iterate import Iterate
from qnopt.methods.steps.filter import Filter
from qnopt.model.model import Point
from qnopt.numerics import matrices
from qnopt.numerics.kkt.factoring import Convexifier
from qnopt.numerics.matrices import Matrix

PENALTY = 1e3  # ρ
CONVERGED = 1e-9  # times ρ: the error at which the violation is at a minimum


class RestorationProgramme(Programme):
    def __init__(self, bounds: Bounds, start: Point) -> None:
        m, self.n = start.model.rows, start.model.size
        zeros, endless = np.zeros(m), np.full(m, np.inf)
        lower = np.concatenate([bounds.lower, zeros, -endless])
        upper = np.concatenate([bounds.upper, endless, zeros])
        super().__init__(Bounds(lower, upper, np.append(bounds.ignored, np.zeros(2 * m, bool))))
        self.prices = np.repeat([0.0, PENALTY, -PENALTY], m)
        self.centre, self.metric = start.x, 1 / np.maximum(1.0, np.abs(start.x)) ** 2

    def objective(self, point: Point, w: Array, barrier: float) -> float:
        distance = self.metric @ (point.x - self.centre) ** 2
        return float(self.prices @ w[self.n :] + barrier**0.5 * distance / 2)

    def gradient(self, state: State, barrier: float) -> Array:
        return np.append(barrier**0.5 * self.metric * (state.point.x - self.centre), self.prices)

    def hessian(self, state: State, barrier: float) -> tuple[Matrix, Array | float]:
        return matrices.finite_part(state.point.hessian(state.y, 0.0)), barrier**0.5 * self.metric

    def reset_slacks(self, point: Point, w: Array) -> None:
        return

    def centred(self, point: Point, w: Array, barrier: float) -> State:
        """With the best p and n for this x and s (eqs. 33 and 34)."""
        w, half = w[: self.n + point.model.rows], barrier / (2 * PENALTY)
        residual = point.constraints - w[self.n :]
        small = half + half**2 / (np.hypot(half, residual / 2) + np.abs(residual) / 2)
        above, below = np.maximum(residual, 0) + small, np.minimum(residual, 0) - small
        w = np.concatenate([w, above, below])
        z = np.minimum(barrier / self.bounds.gaps(w), 2 * PENALTY)
        return State(point, w, np.zeros(len(residual)), z)


def restore(
    start: State, bounds: Bounds, barrier: float, is_acceptable: Callable[[Point, Array], bool]
) -> Generator[Iterate, None, Advance | None]:
    """Yields its steps. Returns the step to the first acceptable point, if it finds one."""
    programme, convexifier, size = (
        RestorationProgramme(bounds, start.point),
        Convexifier(),
        len(start.w),
    )
    parameter = Barrier(max(barrier, largest(start.residual)))
    state = programme.centred(start.point, start.w, parameter.value)
    filter_, is_stuck, has_failed = Filter(violation_of(state)), False, False
    while True:
        system = BarrierSystem(state, programme, parameter.value)
        if (errors := system.errors()).at(0) <= CONVERGED * PENALTY * min(
            1.0, largest(state.point.excess)
        ):
            return None
        if parameter.lower(errors, is_stuck):
            filter_.clear()
            system = BarrierSystem(state, programme, parameter.value)
        if not system.factor(convexifier, parameter.value):
            return None
        step = BarrierLine(system, parameter.value).search(
            system.direction(parameter.value), filter_
        )
        if not step:
            if has_failed:
                return None
            # p and n can always restore this problem's own constraints, so try that once.
            state, has_failed = programme.centred(state.point, state.w, parameter.value), True
            filter_.clear()
            continue
        if step.is_tiny and is_stuck:
            return None
        state, is_stuck, has_failed = step.state, step.is_tiny, False
        if is_acceptable(state.point, state.w[:size]):
            return step._replace(state=state._replace(w=state.w[:size]))
        yield Iterate(state.point, step.length, None, state.y, {"barrier": parameter.value})
