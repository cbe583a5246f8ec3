"""The primal-dual equations of the barrier problem.

w = (x, s) holds the variables and a slack for every row, with c(x) - s = 0; an equality's slack
never moves. Each finite limit on w has a gap and a multiplier z, and gap·z = μ on the path.
Eliminating z and s leaves the system of kkt.py with p = Σ(z/gap) on x and q = 1/Σ(z/gap) on s.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from qnopt.arrays import Array, add_up, largest
from qnopt.numerics.kkt import Convexifier, Kkt
from qnopt.numerics.matrices import Matrix

if TYPE_CHECKING:
    from qnopt.model.model import Model
    from qnopt.model.point import Point

DAMPING = 1e-5  # a slight pull towards a lone limit, or the barrier would push w to infinity


class Limits:
    """The finite limits on w, as a list: gap = sign·(w[entry] - value)."""

    def __init__(self, model: Model) -> None:
        self.lower = np.concatenate([model.lower, model.row_lower])
        self.upper = np.concatenate([model.upper, model.row_upper])
        self.moves = self.lower < self.upper
        below, above = (
            np.flatnonzero(np.isfinite(each) & self.moves) for each in (self.lower, self.upper)
        )
        self.entry = np.concatenate([below, above])
        self.sign = np.repeat([1.0, -1.0], [len(below), len(above)])
        self.value = np.concatenate([self.lower[below], self.upper[above]])
        self.is_lone = np.isinf(self.upper - self.lower)[self.entry]

    def gaps(self, w: Array) -> Array:
        """Never quite 0, which rounding would make them next to a large limit."""
        least = 1e-17 * np.abs(self.value) + 1e-150
        return np.asarray(np.maximum(self.sign * (w[self.entry] - self.value), least))

    def gathered(self, values: Array) -> Array:
        return add_up(self.entry, values, len(self.lower))

    def roomier(self, values: Array, slacks: Array) -> Array:
        """A row's value as its slack, where that is further inside: both measures then improve."""
        lower, upper = (limit[len(limit) - len(slacks) :] for limit in (self.lower, self.upper))
        room, now = (np.minimum(each - lower, upper - each) for each in (values, slacks))
        return np.where(room > now, values, slacks)

    def inside(self, w: Array, share: float) -> Array:
        """Moved off the limits, by this share of their size or of the distance between them."""
        width = self.upper - self.lower
        low, high = (
            np.where(np.isfinite(limit), share * np.minimum(np.maximum(1, np.abs(limit)), width), 0)
            for limit in (self.lower, self.upper)
        )
        return np.clip(w, self.lower + low, self.upper - high)


class State(NamedTuple):
    point: Point
    slacks: Array
    y: Array
    z: Array

    @property
    def w(self) -> Array:
        return np.concatenate([self.point.x, self.slacks])

    @property
    def residual(self) -> Array:
        return self.point.constraints - self.slacks


class Direction(NamedTuple):
    w: Array
    y: Array
    z: Array


class Errors(NamedTuple):
    dual: float
    primal: float
    products: Array  # gap·z
    dual_scale: float

    def at(self, barrier: float) -> float:
        return max(self.dual, self.primal, largest(self.products - barrier) / self.dual_scale)


class BarrierSystem:
    """The equations at one state. One factorisation serves every μ."""

    def __init__(self, state: State, limits: Limits) -> None:
        self.state, self.limits, self.gaps = state, limits, limits.gaps(state.w)
        self.n = state.point.model.size
        self.dual = (
            np.concatenate([state.point.lagrangian_gradient(state.y), -state.y]) * limits.moves
        )
        self.weights = limits.gathered(state.z / self.gaps)
        self.softness = np.where(limits.moves, 1 / np.maximum(self.weights, 1e-20), 0.0)[self.n :]

    def errors(self) -> Errors:
        state, limits = self.state, self.limits
        sizes = np.abs(np.concatenate([state.y, state.z]))
        scale = max(1.0, sizes.mean() / 100) if len(sizes) else 1.0  # for huge multipliers
        dual = largest(self.dual - limits.gathered(limits.sign * state.z)) / scale
        return Errors(dual, largest(state.residual), self.gaps * state.z, scale)

    def factor(
        self, hessian: Matrix, convexifier: Convexifier, barrier: float, radius: float
    ) -> bool:
        """|slopeⱼ|/radius on the diagonal holds back just the variables that would overshoot."""
        slopes = np.abs(self.dual - self._push(barrier))[: self.n]
        jacobian, p = self.state.point.jacobian, self.weights[: self.n] + slopes / radius
        kkt = convexifier.factor(hessian, jacobian, p, self.softness, 1e-8 * barrier**0.25)
        if kkt:
            self.kkt: Kkt = kkt
        return kkt is not None

    def _push(self, targets: float | Array) -> Array:
        """Minus the gradient of the barrier terms."""
        limits = self.limits
        return limits.gathered(limits.sign * targets * (1 / self.gaps - DAMPING * limits.is_lone))

    def direction(self, targets: float | Array, residual: Array | None = None) -> Direction:
        """Newton's step towards gap·z = targets."""
        state, limits, n = self.state, self.limits, self.n
        right = self._push(targets) - self.dual
        residual = state.residual if residual is None else residual
        dx, dy = self.kkt.solve(right[:n], self.softness * right[n:] - residual)
        ds = self.softness * (right[n:] + dy)
        loose = self.softness > 1  # there the line above magnifies the rounding of dy
        if loose.any():
            ds = np.where(loose, state.point.jacobian @ dx + residual, ds)
        dw = np.concatenate([dx, ds])
        dz = (targets - state.z * limits.sign * dw[limits.entry]) / self.gaps - state.z
        return Direction(dw, dy, dz)

    def longest(self, direction: Direction, share: float) -> tuple[float, float]:
        """The primal and dual lengths that use up at most this share of any gap or z."""
        shrink = -self.limits.sign * direction.w[self.limits.entry] / self.gaps
        primal, dual = shrink.max(initial=share), (-direction.z / self.state.z).max(initial=share)
        return float(share / primal), float(share / dual)

    def value(self, point: Point, w: Array, barrier: float) -> float:
        gaps = self.limits.gaps(w)
        return point.objective + barrier * float(
            DAMPING * gaps @ self.limits.is_lone - np.log(gaps).sum()
        )

    def slope(self, direction: Direction, barrier: float) -> float:
        along = self.state.point.gradient @ direction.w[: self.n]
        return float(along - self._push(barrier) @ direction.w)

    def products_after(self, direction: Direction) -> Array:
        primal, dual = self.longest(direction, 1.0)
        gaps = self.gaps + primal * self.limits.sign * direction.w[self.limits.entry]
        return np.asarray(gaps * (self.state.z + dual * direction.z))
