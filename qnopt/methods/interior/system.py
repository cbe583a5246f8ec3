"""The primal-dual equations of a barrier problem. Equations are Wächter and Biegler's (2006).

w = (x, s) holds the variables and a slack for every row, with c(x) - s = 0; an equality's slack
never moves. Each finite bound on w has a gap and a multiplier z, and gap·z = μ on the path.
Eliminating z and s leaves a KKT system with p = Σ(z/gap) on x and q = 1/Σ(z/gap) on s.
In restoration a row has three slacks, whose sum stands for s.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from qnopt.arrays import EPSILON, Array, Mask, add_up, largest
from qnopt.numerics import matrices
from qnopt.numerics.kkt.factoring import Convexifier
from qnopt.numerics.kkt.system import Kkt
from qnopt.numerics.matrices import Matrix

if TYPE_CHECKING:
    from qnopt.model.model import Point

DAMPING = 1e-5  # κd of section 3.7: without it the barrier drives w away from a one-sided bound
LARGE_MULTIPLIERS = 100.0  # s_max of eq. 5
DUAL_SHIFT, DUAL_POWER = 1e-8, 0.25  # δc = 1e-8·μ^κc, section 3.1
LEAST_RELATIVE_GAP = EPSILON / 4  # of a bound: less than the distance to the next double
LEAST_GAP = 1e-150  # at a bound of 0; its square does not underflow
LEAST_WEIGHT = 1e-20  # keeps q finite for a row that is far from its bounds


class Bounds:
    """The finite bounds on w, as a list: gap = sign·(w[entry] - value)."""

    def __init__(self, lower: Array, upper: Array, ignored: Mask | None = None) -> None:
        self.lower, self.upper, self.moves = lower, upper, lower < upper
        self.ignored = np.zeros(len(lower), bool) if ignored is None else ignored
        counts = self.moves & ~self.ignored
        below, above = (np.flatnonzero(np.isfinite(each) & counts) for each in (lower, upper))
        self.entry = np.concatenate([below, above])
        self.sign = np.repeat([1.0, -1.0], [len(below), len(above)])
        self.value = np.concatenate([lower[below], upper[above]])
        self.damping = DAMPING * np.isinf(upper - lower)[self.entry]
        self.least_gap = LEAST_RELATIVE_GAP * np.abs(self.value) + LEAST_GAP

    def gaps(self, w: Array) -> Array:
        """Never quite 0, which rounding would make them next to a large bound."""
        return np.asarray(np.maximum(self.sign * (w[self.entry] - self.value), self.least_gap))

    def gathered(self, values: Array) -> Array:
        return add_up(self.entry, values, len(self.lower))

    def barrier_terms(self, w: Array) -> float:
        """Per unit of μ."""
        gaps = self.gaps(w)
        return float(gaps @ self.damping - np.log(gaps).sum())

    def reset_slacks(self, values: Array, slacks: Array) -> Array:
        """A row's value as its slack, where that is further inside: both measures then improve."""
        lower, upper = (bound[len(bound) - len(slacks) :] for bound in (self.lower, self.upper))
        room, now = (np.minimum(each - lower, upper - each) for each in (values, slacks))
        return np.where(room > now, values, slacks)

    def margin(self, fraction: float) -> Array:
        """This fraction of each bound's size, or of the distance to its opposite."""
        width = (self.upper - self.lower)[self.entry]
        return np.asarray(fraction * np.minimum(np.maximum(1, np.abs(self.value)), width))

    def inside(self, w: Array, fraction: float) -> Array:
        w, least = np.clip(w, self.lower, self.upper), self.margin(fraction)
        is_close = self.sign * (w[self.entry] - self.value) < least
        w[self.entry[is_close]] = (self.value + self.sign * least)[is_close]
        return np.asarray(w)


class State(NamedTuple):
    point: Point
    w: Array
    y: Array
    z: Array

    @property
    def residual(self) -> Array:
        return residual_of(self.point, self.w)


def residual_of(point: Point, w: Array) -> Array:
    """c(x) - s, with 0 for rounding error, which a huge c(x) could never get below."""
    residual = point.constraints - _by_row(w, point.model.size, point.model.rows)
    return np.where(np.abs(residual) <= 2 * EPSILON * np.abs(point.constraints), 0.0, residual)


def _by_row(w: Array, n: int, m: int) -> Array:
    """The sum of each row's slacks."""
    return w[n:] if len(w) == n + m else np.asarray(w[n:].reshape(-1, m).sum(axis=0))


class Programme:
    """What is minimised over w: here, the model's own objective."""

    def __init__(self, bounds: Bounds) -> None:
        self.bounds = bounds

    def objective(self, point: Point, w: Array, barrier: float) -> float:
        return point.objective

    def gradient(self, state: State, barrier: float) -> Array:
        return np.append(state.point.gradient, np.zeros(state.point.model.rows))

    def hessian(self, state: State, barrier: float) -> tuple[Matrix, Array | float]:
        """Of the Lagrangian in x: a matrix, and what is added to its diagonal."""
        return matrices.finite_part(state.point.hessian(state.y)), self._pinning(state)

    def _pinning(self, state: State) -> Array | float:
        """A weight on each variable that an equation such as h[0] == 1 holds on its bound.

        The equation decides that variable's step, so the weight does not change it. Without it,
        that variable sets the scale of a row such as h[1] == h[0] + …, whose true pivot,
        gap/z of h[1], then drowns in the regularisation of the sparse factors.
        """
        model, bounds = state.point.model, self.bounds
        if model.is_dense or not bounds.ignored.any():
            return 0.0
        return bounds.ignored[: model.size] * largest(state.z / bounds.gaps(state.w))

    def reset_slacks(self, point: Point, w: Array) -> None:
        n = point.model.size
        w[n:] = self.bounds.reset_slacks(point.constraints, w[n:])


class Direction(NamedTuple):
    w: Array
    y: Array
    z: Array
    gaps: Array  # their change
    targets: float | Array  # for gap·z
    residual: Array  # the one that it removes


class Errors(NamedTuple):
    dual: float
    primal: float
    products: Array  # gap·z
    dual_scale: float

    def at(self, barrier: float) -> float:
        """Eq. 5."""
        return max(self.dual, self.primal, largest(self.products - barrier) / self.dual_scale)


class BarrierSystem:
    """The equations at one state. One factorisation serves every μ."""

    def __init__(self, state: State, programme: Programme, barrier: float) -> None:
        self.state, self.programme, self.bounds = state, programme, programme.bounds
        bounds, point = self.bounds, state.point
        self.n, self.m = point.model.size, point.model.rows
        self.gaps, self.residual = bounds.gaps(state.w), state.residual
        self.gradient = programme.gradient(state, barrier)
        self.dual = self.gradient.copy()
        if self.m:
            self.dual[: self.n] += state.y @ point.jacobian
            self.dual[self.n :] -= self._for_slacks(state.y)
            self.dual *= bounds.moves
        self.weights = bounds.gathered(state.z / self.gaps)
        self.inverse_weights = bounds.moves[self.n :] / np.maximum(
            self.weights[self.n :], LEAST_WEIGHT
        )

    def _for_slacks(self, by_row: Array) -> Array:
        return np.tile(by_row, (len(self.dual) - self.n) // (self.m or 1))

    def errors(self) -> Errors:
        state, bounds = self.state, self.bounds
        total, count = np.abs(state.y).sum() + state.z.sum(), len(state.y) + len(state.z)
        scale = max(1.0, total / (count or 1) / LARGE_MULTIPLIERS)
        dual = largest(self.dual - bounds.gathered(bounds.sign * state.z)) / scale
        return Errors(dual, largest(self.residual), self.gaps * state.z, scale)

    def gap(self) -> float:
        """Complementarity and the price of the violation, as a share of the Lagrangian's terms."""
        state = self.state
        gap = self.gaps @ state.z + np.abs(state.y) @ np.abs(self.residual)
        terms = abs(state.point.objective) + np.abs(self.gradient[: self.n]) @ np.abs(state.point.x)
        return float(gap / terms) if terms else np.inf

    def factor(self, convexifier: Convexifier, barrier: float, radius: float = np.inf) -> bool:
        """|slopeⱼ|/radius on the diagonal holds back just the variables that would overshoot."""
        self.hessian, diagonal = self.programme.hessian(self.state, barrier)
        p, q = self.weights[: self.n] + diagonal, _by_row(self.inverse_weights, 0, self.m)
        if radius < np.inf:
            p += np.abs(self.dual - self._barrier_descent(barrier))[: self.n] / radius
        jacobian = self.state.point.jacobian
        kkt = convexifier.factor(self.hessian, jacobian, p, q, DUAL_SHIFT * barrier**DUAL_POWER)
        if kkt:
            self.kkt: Kkt = kkt
        return kkt is not None

    def _barrier_descent(self, targets: float | Array) -> Array:
        """Minus the gradient of the barrier terms."""
        bounds = self.bounds
        return bounds.gathered(bounds.sign * targets * (1 / self.gaps - bounds.damping))

    def direction(self, targets: float | Array, residual: Array | None = None) -> Direction:
        """Newton's step towards gap·z = targets (eqs. 11 and 12)."""
        state, bounds, n = self.state, self.bounds, self.n
        right = self._barrier_descent(targets) - self.dual
        residual = self.residual if residual is None else residual
        dx, dy = self.kkt.solve(
            right[:n], _by_row(self.inverse_weights * right[n:], 0, self.m) - residual
        )
        ds = self.inverse_weights * (right[n:] + self._for_slacks(dy))
        if (loose := self.inverse_weights > 1).any():  # there ds magnifies dy's error: use J·dx
            unmet = state.point.jacobian @ dx + residual - _by_row(ds, 0, self.m)
            shares = self.inverse_weights / self._for_slacks(
                _by_row(self.inverse_weights, 0, self.m)
            )
            ds = np.where(loose, ds + shares * self._for_slacks(unmet), ds)
        dw = np.concatenate([dx, ds])
        change = bounds.sign * dw[bounds.entry]
        dz = (targets - state.z * change) / self.gaps - state.z
        return Direction(dw, dy, dz, change, targets, residual)

    def longest(self, direction: Direction, fraction: float) -> tuple[float, float]:
        """Primal and dual lengths that use at most this fraction of any gap or z (eq. 15)."""
        primal = -(direction.gaps / self.gaps).min(initial=-fraction)
        dual = -(direction.z / self.state.z).min(initial=-fraction)
        return float(fraction / primal), float(fraction / dual)

    def slope(self, direction: Direction, barrier: float) -> float:
        of_barrier = direction.gaps @ (self.bounds.damping - 1 / self.gaps)
        return float(self.gradient @ direction.w + barrier * of_barrier)

    def mean_product_after(self, direction: Direction) -> float:
        primal, dual = self.longest(direction, 1.0)
        gaps, z = self.gaps + primal * direction.gaps, self.state.z + dual * direction.z
        return float(gaps @ z) / len(z)
