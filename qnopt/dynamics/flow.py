"""The rates in the present modes, and the modes that follow at a mark."""

from __future__ import annotations

import numpy as np

from qnopt.arrays import EPSILON, Array, Mask, largest
from qnopt.dynamics.compiled import AtPoint, Compiled
from qnopt.dynamics.surfaces import SLIDING, Surfaces

NUDGE = 1e-5  # of the states' sizes, for the rate at which a surface's term changes
ON_THE_SURFACE = 1e-11  # of the largest that its term has been
HELD = 1e-10  # of a rate: what sliding leaves of it by rounding, which LSODA would try to follow
STEADY, CANCELLED = 0.01, 1e-6  # of a rate, and of its terms
MOST_NESTING = 8  # of conditions within conditions


class Formulas:
    """What a Flow evaluates, compiled once for all variables."""

    def __init__(self, surfaces: Surfaces) -> None:
        odes, self.surfaces = surfaces.odes, surfaces
        outputs = [surfaces.rates, surfaces.blended_rates, surfaces.terms, surfaces.truths]
        compiled = {
            each: Compiled(each, odes.time, odes.state, surfaces.modes) for each in set(outputs)
        }
        self.compiled = [compiled[each] for each in outputs]


class Flow:
    """`sizes` are those below which a state counts as small, and `span` is the whole time."""

    def __init__(
        self, formulas: Formulas, variables: dict[str, Array], sizes: Array, span: float
    ) -> None:
        self.surfaces, self.sizes, self.span = formulas.surfaces, sizes, span
        given = {each: each.given(variables) for each in set(formulas.compiled)}
        plain, blended, terms, truths = (given[each] for each in formulas.compiled)
        self._plain: AtPoint = plain[0]
        self._in_batch, self._blended, self._terms, self._truths = (
            plain[1],
            blended[0],
            terms[0],
            truths[0],
        )
        self.has_surfaces = bool(self.surfaces.count)
        self.modes, self.extents = self.surfaces.sides_at_zero.copy(), np.zeros(self.surfaces.count)
        self.frozen: float | None = None  # the time at which the rates are taken, in a run-in

    def rates(self, time: float, y: Array) -> Array:
        time = time if self.frozen is None else self.frozen
        if not self.has_surfaces or self.modes.all():
            return self._plain(time, y, self.modes)
        rates, unheld = (
            self._blended(time, y, each) for each in (self.shares(time, y), self.modes)
        )
        return np.where(np.abs(rates) <= HELD * np.abs(unheld), 0.0, rates)

    def jacobian(self, time: float, y: Array) -> Array:
        """Return it by differences, with all states moved in one pass over the formulas."""
        steps = EPSILON**0.5 * np.maximum(np.abs(y), self.sizes)
        states = np.vstack([y, y + np.diag(steps)])
        if self.modes.all():
            rates = self._in_batch(time if self.frozen is None else self.frozen, states, self.modes)
        else:
            rates = np.array([self.rates(time, each) for each in states])
        return np.asarray(np.nan_to_num((rates[1:] - rates[0]).T / steps))

    def creeping(self, times: Array, states: Array) -> int | None:
        """Return a state whose rate is the same in the last two rows, and is no mere rounding.

        It is far from its rest, however little it has moved.
        """
        if not self.modes.all():
            return None
        before, rates = self.rates(times[-2], states[-2]), self.rates(times[-1], states[-1])
        is_steady = np.abs(rates - before) < STEADY * np.abs(rates)
        if is_steady.any():
            sizes = np.maximum(np.abs(states).max(axis=0), self.sizes)
            is_steady &= (
                np.abs(rates) > CANCELLED * np.abs(self.jacobian(times[-1], states[-1])) @ sizes
            )
        return int(is_steady.argmax()) if is_steady.any() else None

    def terms(self, time: float, y: Array) -> Array:
        terms = self._terms(time if self.frozen is None else self.frozen, y, self._sides)
        self.extents = np.fmax(self.extents, np.abs(terms))
        return terms

    def truths(self) -> Mask:
        """Mark the events whose conditions hold in the present modes."""
        return np.asarray(self._truths(0.0, self.sizes, self._sides) == 1)

    @property
    def _sides(self) -> Array:
        return np.where(self.modes == SLIDING, self.surfaces.sides_at_zero, self.modes)

    def margins(self, time: float, y: Array) -> tuple[Array, Mask]:
        margins, noise = self.modes * self.terms(time, y), ON_THE_SURFACE * self.extents
        if (slides := self.modes == SLIDING).any():
            shares = self.shares(time if self.frozen is None else self.frozen, y)
            margins[slides], noise[slides] = 1 - np.abs(shares[slides]), NUDGE**2
        return margins, margins < -noise

    def shares(self, time: float, y: Array) -> Array:
        """Return the modes, with those values in the sliding ones that hold their terms still."""
        sliding, modes = np.flatnonzero(self.modes == SLIDING), self.modes.copy()
        if len(sliding):
            moves = np.vstack([0 * modes, np.eye(len(modes))[sliding]])
            drifts = np.array([self._drifts(time, y, modes + each)[sliding] for each in moves])
            slopes = np.nan_to_num(drifts[1:] - drifts[0]).T
            modes[sliding] = np.linalg.lstsq(slopes, -np.nan_to_num(drifts[0]))[0]
        return modes

    def _drifts(self, time: float, y: Array, modes: Array) -> Array:
        """Return how fast each term changes, by central differences along the rates."""
        rates, sides = self._blended(time, y, modes), self._sides
        step = NUDGE / max(largest(rates / np.maximum(np.abs(y), self.sizes)), 1 / self.span)
        tick = step if self.frozen is None else 0.0
        after, before = (self._terms(time + s * tick, y + s * step * rates, sides) for s in (1, -1))
        return np.asarray((after - before) / (2 * step))

    def settle(self, time: float, y: Array, before: Array, is_open: Mask) -> None:
        """Choose the modes after a mark, at which the terms have moved from `before`.

        A surface that was not moved keeps its mode, unless that `is_open`: the solution is on it.
        """
        time = time if self.frozen is None else self.frozen
        for _ in range(MOST_NESTING):
            terms, old = self.terms(time, y), self.modes
            is_moved = ~(np.abs(terms - before) <= ON_THE_SURFACE * self.extents)
            self.modes = np.where(is_moved & (np.abs(terms) > 0), np.sign(terms), old)
            if np.array_equal(old, self.modes):
                break
        for k in np.flatnonzero(np.where(is_moved, terms == 0, is_open)).tolist():
            self.modes[k] = self._way_from_the_surface(time, y, k)

    def _way_from_the_surface(self, time: float, y: Array, k: int) -> float:
        kept, drifts = self._sides[k], []
        for side in (-1.0, 1.0):
            self.modes[k] = side
            drifts.append(self._drifts(time, y, self.shares(time, y))[k])
        below, above = drifts
        if below > 0 > above:
            return SLIDING
        return (
            float(np.sign(below + above)) if below * above >= 0 and below + above else float(kept)
        )
