"""The root of an equation g(u, c) = 0, with derivatives by the implicit function theorem."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qnopt.arrays import EPSILON, Array, quietly
from qnopt.calculus.inner import AtPoints, Inner
from qnopt.calculus.pointwise import InnerFunction, PointAnswer
from qnopt.graph.frames import Site
from qnopt.graph.nodes import Answer, Node

MOST_STEPS, ROUGH_STEPS = 200, 40  # from far away, an exponential loses one e-fold a step
LAST_STEP, ROUGH_STEP = 1e-9, 1e-6  # of u: Newton's next would be its square
LEAST_SHARE = 1e-12  # of Newton's step
RESIDUAL = 1e3 * EPSILON  # of the equation's terms
REACHES = 2.0 ** np.arange(-40, 80)  # of the guess: where a change of sign is looked for
BISECTIONS, REMEMBERED = 40, 24


class KnownRoots(NamedTuple):
    rows: Array
    roots: Array
    sides: Array  # the sign of ∂g/∂u, which is the same all along a branch


class Root(InnerFunction):
    """Its last operand is the guess, which the inner formula does not read."""

    __slots__ = ("known",)

    FAILURE, COST = "no root was found from its guess", 50

    def __init__(self, inner: Inner, operands: Sequence[Node], site: Site, points: int) -> None:
        super().__init__(inner, operands, site, points)
        self.known: deque[KnownRoots] = deque(maxlen=REMEMBERED)

    def with_operands(self, operands: Sequence[Node]) -> Root:
        other = super().with_operands(operands)
        other.known = deque(maxlen=REMEMBERED)
        return other

    def roughly(self, rows: Array) -> Array:
        return _newton(self.inner, rows, rows[:, -1], ROUGH_STEPS, ROUGH_STEP)

    @quietly
    def answer(self, x: Array) -> Answer:
        rows = x.reshape(self.points, -1)
        near = min(self.known, key=lambda each: _distance(each.rows, rows), default=None)
        if not (near and np.array_equal(near.rows, rows)):
            near = self._continued(rows.copy(), near)
            if np.isfinite(near.roots).any():
                self.known.append(near)
        return _AtTheRoot(self, near)

    def _continued(self, rows: Array, near: KnownRoots | None) -> KnownRoots:
        """Go on from the nearest known point, and from the guess where the branch is lost."""
        roots, sides = np.full((2, len(rows)), np.nan)
        if near:
            roots, sides = _checked(self.inner, rows, near.roots)
            roots[sides != near.sides] = np.nan
        for starts in (
            lambda own: own[:, -1],
            lambda own: _beside_a_change_of_sign(self.inner, own),
        ):
            if (lost := np.isnan(roots) & np.isfinite(rows).all(axis=1)).any():
                roots[lost], sides[lost] = _checked(self.inner, rows[lost], starts(rows[lost]))
        return KnownRoots(rows, roots, sides)


def _distance(one: Array, other: Array) -> float:
    relative = np.abs(one - other) / (np.abs(one) + np.abs(other))
    return float(np.where(one == other, 0.0, np.nan_to_num(relative, nan=1.0)).sum())


def _at(inner: Inner, rows: Array, u: Array) -> AtPoints:
    return inner.at(np.column_stack([u, rows]))


def _newton(inner: Inner, rows: Array, u: Array, most_steps: int, last_step: float) -> Array:
    """Newton's method at each point, with its step shortened until |g| falls."""
    here = _at(inner, rows, u)
    size, step = np.abs(here.values), -here.values / here.slope_along(0)
    step, shares = np.where(size == 0, 0.0, step), np.ones(len(u))
    for _ in range(most_steps):
        is_moving = (
            np.isfinite(step) & (np.abs(step) > last_step * np.abs(u)) & (shares > LEAST_SHARE)
        )
        if not is_moving.any():
            break
        tried = np.where(is_moving, u + shares * step, u)
        trial = _at(inner, rows, tried)
        onward = np.where(trial.values == 0, 0.0, -trial.values / trial.slope_along(0))
        is_better = (np.abs(trial.values) < size) & np.isfinite(onward)
        u, size, step = np.where(is_better, [tried, np.abs(trial.values), onward], [u, size, step])
        shares = np.where(is_better, np.minimum(4 * shares, 1.0), shares / 4)
    return np.where(np.abs(step) <= last_step * np.abs(u), u + step, u)


def _checked(inner: Inner, rows: Array, starts: Array) -> tuple[Array, Array]:
    """Return the roots from these starts, or NaN where g exceeds its rounding, and the sides."""
    u = _newton(inner, rows, starts, MOST_STEPS, LAST_STEP)
    there = _at(inner, rows, u)
    slopes = there.slope_along(0)
    is_root = np.isfinite(there.values) & (
        np.abs(there.values) <= RESIDUAL * np.nan_to_num(there.term_sizes)
    )
    is_root &= slopes != 0
    return np.where(is_root, u, np.nan), np.sign(slopes)


def _beside_a_change_of_sign(inner: Inner, rows: Array) -> Array:
    """Look to both sides of the guess, and bisect the nearest interval in which g changes sign."""
    guess = rows[:, -1:]
    unit = np.where(guess == 0, 1.0, np.abs(guess))
    grid = np.sort(
        np.hstack([guess + unit * REACHES, guess - unit * REACHES, guess * REACHES]), axis=1
    )
    g = _at(inner, np.repeat(rows, grid.shape[1], axis=0), grid.ravel()).values.reshape(grid.shape)
    signs, own = np.sign(g), np.arange(len(rows))
    far = np.where(
        signs[:, 1:] * signs[:, :-1] <= 0, np.abs(grid[:, 1:] + grid[:, :-1] - 2 * guess), np.inf
    )
    k = far.argmin(axis=1)
    low, high = grid[own, k], grid[own, k + 1]
    for _ in range(BISECTIONS if np.isfinite(far).any() else 0):
        middle = (low + high) / 2
        is_below = np.sign(_at(inner, rows, middle).values) == signs[own, k]
        low, high = np.where(is_below, middle, low), np.where(is_below, high, middle)
    is_pole = np.abs(_at(inner, rows, low).values) > np.abs(g[own, k])
    return np.where(np.isfinite(far[own, k]) & ~is_pole, low, np.nan)


class _AtTheRoot(PointAnswer):
    def __init__(self, node: Root, solved: KnownRoots) -> None:
        super().__init__(node, solved.rows)
        self.values = solved.roots

    @cached_property
    def _there(self) -> AtPoints:
        return _at(self.node.inner, self.rows, self.values)

    @cached_property
    def slopes(self) -> Array:  # type: ignore[override]
        return np.asarray(-self._there.slopes[:, 1 + self.varying] / self._there.slopes[:, :1])

    @cached_property
    def curvatures(self) -> Array:  # type: ignore[override]
        """−Tᵀ·∇²g·T/(∂g/∂u), where the columns of T are the tangents (∂u/∂cₖ, eₖ)."""
        second, count = self._there.hessians(np.append(0, 1 + self.varying)), len(self.varying)
        units = np.broadcast_to(np.eye(count), (len(self.rows), count, count))
        tangents = np.concatenate([self.slopes[:, None], units], axis=1)
        return np.asarray(-tangents.mT @ second @ tangents / self._there.slopes[:, :1, None])

    @property
    def term_sizes(self) -> Array:
        return np.asarray(
            np.abs(self.values) + self._there.term_sizes / np.abs(self._there.slopes[:, 0])
        )
