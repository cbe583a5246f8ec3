"""Adaptive Gauss–Legendre quadrature of many integrals at once."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qnopt.arrays import Array, Indices, Mask, add_up
from qnopt.calculus.inner import Inner

ORDER = 16
NODES, WEIGHTS = np.polynomial.legendre.leggauss(ORDER)
# Samples to their two highest Legendre coefficients, whose size bounds the error generously.
HIGHEST = np.polynomial.legendre.legvander(NODES, ORDER - 1)[:, -2:] * WEIGHTS[:, None] * ORDER
TEN_DIGITS = 1e-10
NEGLIGIBLE = 1e-13  # of the integral of |f|
MOST_ROUNDS, MOST_PANELS = 300, 4000  # for one integral
AT_ONCE = 4096  # panels
EDGE_ROUNDS = 12  # in which a panel that is partly undefined must prove negligible
UNSEEN, SEARCH_ROUNDS, MOST_SEARCHED = 4.0, 40, 300  # times the samples' size; rounds; panels


class Panels(NamedTuple):
    owners: Indices  # the integral of each
    low: Array
    high: Array

    def take(self, which: Mask | slice) -> Panels:
        return Panels(self.owners[which], self.low[which], self.high[which])

    def halved(self) -> Panels:
        middle = (self.low + self.high) / 2
        return Panels(
            np.tile(self.owners, 2), np.append(self.low, middle), np.append(middle, self.high)
        )

    def in_parts(self) -> list[Panels]:
        return [self.take(slice(k, k + AT_ONCE)) for k in range(0, len(self.low), AT_ONCE)]

    def points(self, rows: Array) -> Array:
        """Return the inner formula's arguments at every node."""
        s = self.low[:, None] + (self.high - self.low)[:, None] * (1 + NODES) / 2
        return np.column_stack([s.ravel(), np.repeat(rows[self.owners], ORDER, axis=0)])

    def integrals(self, samples: Array) -> Array:
        """Integrate over each panel. The samples have the nodes along their first axis."""
        by_panel = samples.reshape(len(self.low), ORDER, *samples.shape[1:])
        return np.asarray(
            np.einsum("pn...,n,p->p...", by_panel, WEIGHTS, (self.high - self.low) / 2)
        )


class Integrals(NamedTuple):
    values: Array  # NaN where one diverges or could not be resolved
    sizes: Array  # of |f|
    panels: Panels


def integrate(
    inner: Inner, rows: Array, edges: Array, tolerance: float = TEN_DIGITS, is_open: bool = False
) -> Integrals:
    """Halve the panels between these edges until each is resolved.

    A formula may overflow where it has long been negligible. If the range `is_open`, its outermost
    panels stand for the tails, and must be negligible too.
    """
    count, first = len(rows), len(edges) - 1
    live = Panels(
        np.repeat(np.arange(count), first), np.tile(edges[:-1], count), np.tile(edges[1:], count)
    )
    values, sizes, used = np.zeros((3, count))
    has_failed, is_defined = np.asarray(~np.isfinite(rows).all(axis=1)), np.zeros(count, bool)
    done = [live.take(slice(0))]
    for number in range(MOST_ROUNDS):
        if not len((live := live.take(~has_failed[live.owners])).low):
            break
        samples = np.concatenate([inner.at(each.points(rows)).values for each in live.in_parts()])
        is_finite, owners = np.isfinite(samples).reshape(-1, ORDER), live.owners
        samples = np.nan_to_num(samples, posinf=0.0, neginf=0.0)
        size, by_panel, widths = (
            live.integrals(np.abs(samples)),
            samples.reshape(-1, ORDER),
            live.high - live.low,
        )
        whole = (sizes + add_up(owners, size, count))[owners]
        used += np.bincount(owners, minlength=count)
        is_defined[owners[is_finite.all(axis=1)]] = True
        is_rough = np.abs(by_panel @ HIGHEST).sum(axis=1) * widths / 2 > tolerance * whole
        matters = size > NEGLIGIBLE * whole
        is_edge = ~is_finite.all(axis=1) & matters
        is_edge |= is_open & ((live.low == edges[0]) | (live.high == edges[-1])) & matters
        is_split = is_rough | is_edge
        if tolerance <= TEN_DIGITS and number < SEARCH_ROUNDS:
            seen = np.maximum(UNSEEN * np.abs(by_panel).max(axis=1), tolerance * whole / widths)
            is_split |= _may_hide_more(inner, rows, live, seen) & (used[owners] < MOST_SEARCHED)
        has_failed[owners[is_edge & (number >= EDGE_ROUNDS)]] = True
        has_failed[owners[is_split & (used[owners] > MOST_PANELS)]] = True
        values += add_up(owners, live.integrals(samples) * ~is_split, count)
        sizes += add_up(owners, size * ~is_split, count)
        done.append(live.take(~is_split & is_finite.any(axis=1)))
        live = live.take(is_split).halved()
    has_failed[live.owners] = True
    panels = Panels(*map(np.concatenate, zip(*done, strict=True)))
    return Integrals(np.where(has_failed | ~is_defined, np.nan, values), sizes, panels)


def _may_hide_more(inner: Inner, rows: Array, panels: Panels, seen: Array) -> Mask:
    """Ask interval arithmetic for a peak between the nodes, which no sample could tell of."""
    low, high = (np.column_stack([end, rows[panels.owners]]) for end in (panels.low, panels.high))
    bound = inner.largest_within(low, high)
    return np.asarray(np.isfinite(bound) & (bound > seen))
