"""Approximations A of the inverse Hessian. The direction is -A·∇f.

s is the step and y the change of the gradient. With `guarded`, A₀ is scaled and a pair that
would spoil A is skipped; without, the formulas are the textbook's.
"""

from __future__ import annotations

from typing import Protocol

import numpy as np

from qnopt.arrays import EPSILON, Array, Mask, nearest_solution, norm
from qnopt.blocks import in_blocks
from qnopt.methods.steps.bounds import among, only, spread

LEAST_DENOMINATOR = 1e-8  # of the rank-one update: r of Nocedal and Wright's eq. 6.26
LEAST_CURVATURE = 0.2  # of sᵀBs, in Powell's damping: their eq. 18.15
FIRST_PAIRS, MOST_FIRST_PAIRS = 16, 64  # that L-BFGS has room for at first; the array then doubles


class Inverse(Protocol):
    def times(self, gradient: Array, free: Mask | None) -> Array: ...

    def update(self, s: Array, y: Array) -> None: ...


def _has_positive_curvature(s: Array, y: Array) -> bool:
    return bool(s.dot(y) > EPSILON * norm(s) * norm(y))


def _first_scale(gradient: Array, guarded: bool) -> float:
    """With no curvature known, the first step has length 1."""
    return 1 / (norm(gradient) or 1.0) if guarded else 1.0


class Steepest:
    """A = I/‖∇f‖; guarded, a multiple of I from the last step (Barzilai and Borwein)."""

    def __init__(self, guarded: bool) -> None:
        self.guarded, self.scale = guarded, 0.0

    def times(self, gradient: Array, free: Mask | None) -> Array:
        gradient = only(gradient, free)
        return spread(gradient * (self.scale or _first_scale(gradient, True)), free)

    def update(self, s: Array, y: Array) -> None:
        if self.guarded and _has_positive_curvature(s, y):
            self.scale = float(s @ y / (y @ y))


class _Stored:
    def __init__(self, guarded: bool) -> None:
        self.guarded = guarded
        self.matrix: Array | None = None

    def times(self, gradient: Array, free: Mask | None) -> Array:
        gradient, a = only(gradient, free), self.matrix
        if a is None:
            return spread(gradient * _first_scale(gradient, self.guarded), free)
        if free is None:
            return np.asarray(a.dot(gradient))
        # The inverse of the Hessian's free block is a Schur complement of A.
        coupling = a[np.ix_(~free, free)]
        held = nearest_solution(among(a, ~free), coupling @ gradient, EPSILON)
        return spread(among(a, free) @ gradient - held @ coupling, free)

    def _current(self, s: Array, y: Array) -> Array:
        if self.matrix is None:
            scale = s @ y / (y @ y) if self.guarded and _has_positive_curvature(s, y) else 1.0
            self.matrix = scale * np.eye(len(s))
        return self.matrix


class Bfgs(_Stored):
    def update(self, s: Array, y: Array) -> None:
        """(I - ρsyᵀ) A (I - ρysᵀ) + ρssᵀ, multiplied out so that it costs O(n²)."""
        if self.guarded and not _has_positive_curvature(s, y):
            return
        a, rho = self._current(s, y), 1 / y.dot(s)
        ay = a.dot(y)
        half = (rho * s)[:, None] * ((1 + rho * y.dot(ay)) / 2 * s - ay)
        a += half + half.T


class Sr1(_Stored):
    def times(self, gradient: Array, free: Mask | None) -> Array:
        product = super().times(gradient, free)
        return -product if self.guarded and product @ gradient < 0 else product

    def update(self, s: Array, y: Array) -> None:
        rank_one_update(self._current(s, y), y, s, self.guarded)


def rank_one_update(matrix: Array, given: Array, wanted: Array, guarded: bool = True) -> None:
    """M + rrᵀ/(rᵀ·given) with r = wanted - M·given, so that M·given becomes wanted."""
    r = wanted - matrix @ given
    if r.any() and (not guarded or abs(r @ given) > LEAST_DENOMINATOR * norm(r) * norm(given)):
        matrix += np.outer(r, r / (r @ given))


def damped_bfgs_update(hessian: Array, s: Array, y: Array) -> None:
    """Powell's update of the Hessian itself, which stays positive definite whatever y is."""
    bs = hessian @ s
    curvature = s @ bs
    if not curvature > 0:
        return
    if s @ y < LEAST_CURVATURE * curvature:
        y = bs + (y - bs) * (1 - LEAST_CURVATURE) * curvature / (curvature - s @ y)
    hessian += np.outer(y, y / (s @ y)) - np.outer(bs, bs / curvature)


class LimitedMemory:
    """The last pairs, in one array that is reused: rows 2k and 2k + 1 hold s and y.

    The two-loop recursion runs on their inner products, so a direction costs two passes of BLAS.
    """

    def __init__(self, size: int, memory: int | None, guarded: bool) -> None:
        self.memory, self.guarded = memory, guarded
        self.pairs = np.empty((2 * min(memory or FIRST_PAIRS, MOST_FIRST_PAIRS), size))
        self.products = np.zeros((len(self.pairs),) * 2)  # [i, j] = pairs[i]·pairs[j], j a y
        self.order: list[int] = []  # the rows of s, oldest first
        self.last_along: Array | None = None
        self.is_pending = False  # whether the newest pair is still missing from `products`

    def update(self, s: Array, y: Array) -> None:
        if self.guarded and not _has_positive_curvature(s, y):
            return
        row = self.order.pop(0) if len(self.order) == self.memory else 2 * len(self.order)
        if row == len(self.pairs):
            self.pairs = np.concatenate([self.pairs, np.empty_like(self.pairs)])
            self.products = np.pad(self.products, (0, row))
        self.order.append(row)
        self.pairs[row], self.pairs[row + 1] = s, y
        self.is_pending = True

    def times(self, gradient: Array, free: Mask | None) -> Array:
        used, gradient = 2 * len(self.order), only(gradient, free)
        pairs = only(self.pairs[:used], free)
        along = self._along(gradient) if free is None else pairs @ gradient
        products = self.products[:used, :used] if free is None else pairs @ pairs.T
        if free is not None:
            self.last_along = None
        order = [s for s in self.order if products[s, s + 1] > 0 or not self.guarded]
        if not order:
            return spread(gradient * _first_scale(gradient, self.guarded), free)
        # The vector of the recursion is scale·gradient + weights·pairs throughout.
        weights, alphas = np.zeros(used), {}
        for s in reversed(order):
            alphas[s] = (along[s] + products[s] @ weights) / products[s, s + 1]
            weights[s + 1] = -alphas[s]
        s = order[-1]
        scale = products[s, s + 1] / products[s + 1, s + 1] if self.guarded else 1.0
        weights *= scale
        for s in order:
            beta = (scale * along[s + 1] + weights @ products[:, s + 1]) / products[s, s + 1]
            weights[s] = alphas[s] - beta
        result = np.empty(len(gradient))

        def combine(block: slice) -> None:
            np.add(weights @ pairs[:, block], scale * gradient[block], out=result[block])

        in_blocks(len(gradient), combine)
        return spread(result, free)

    def _along(self, gradient: Array) -> Array:
        """pairs·gradient. Its change since the last call is pairs·y, which saves a pass."""
        used = 2 * len(self.order)
        along = _dots(self.pairs[:used], gradient)
        if self.last_along is None:
            self.products[:used, :used] = self.pairs[:used] @ self.pairs[:used].T
        elif self.is_pending:
            s = self.order[-1]
            with_y = along - np.pad(self.last_along, (0, used - len(self.last_along)))
            with_y[s : s + 2] = self.pairs[s : s + 2] @ self.pairs[s + 1]
            self.products[:used, s + 1] = self.products[s + 1, :used] = with_y
        self.last_along, self.is_pending = along, False
        return along


def _dots(rows: Array, vector: Array) -> Array:
    return np.asarray(sum(in_blocks(len(vector), lambda block: rows[:, block] @ vector[block])))
