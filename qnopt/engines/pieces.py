"""Kinks, comparisons, choices and products with binaries, as linear rows with guards."""

from __future__ import annotations

import numpy as np

from qnopt.arrays import Array, Mask
from qnopt.engines.affine import Affine, interleaved
from qnopt.engines.builder import Builder
from qnopt.graph.slopes import Monotonicity


def maximum(builder: Builder, a: Affine, b: Affine, gains: Monotonicity, least: Array) -> Affine:
    """Where nothing gains from a larger value, w >= a and w >= b are enough."""
    (a_low, a_high), (b_low, b_high) = builder.range_of(a), builder.range_of(b)
    is_a = a_low >= b_high
    is_b, is_open = ~is_a & (b_low >= a_high), ~is_a & ~(b_low >= a_high)
    known = [a.where(is_a), b.where(is_b)]
    a, b, is_exact = a.where(is_open), b.where(is_open), gains.up[is_open]
    low = np.maximum(np.maximum(a_low, b_low), least)
    w = builder.new(low[is_open], np.maximum(a_high, b_high)[is_open])
    takes_a = builder.binaries(int(is_exact.sum()))
    for operand, is_taken in ((a, takes_a), (b, takes_a.taken_from(1.0))):
        builder.require(w.minus(operand), 0.0, np.inf)
        builder.require(w.minus(operand).where(is_exact), -np.inf, 0.0, builder.guards_of(is_taken))
    return interleaved([*known, w], [np.flatnonzero(each) for each in (is_a, is_b, is_open)])


def is_negative(builder: Builder, difference: Affine, or_zero: bool) -> Affine:
    """Return 1 where it is below 0. A continuous one may count either way at 0: a relaxation."""
    steps, edge = difference._replace(offset=np.zeros(difference.size)), -difference.offset
    last, is_whole = (
        np.floor(edge) if or_zero else np.ceil(edge) - 1,
        builder.has_whole_steps(steps),
    )
    truth = builder.binaries(difference.size)
    builder.require(steps, -np.inf, np.where(is_whole, last, edge), truth.columns)
    otherwise = builder.guards_of(truth.taken_from(1.0))
    builder.require(steps, np.where(is_whole, last + 1, edge), np.inf, otherwise)
    return truth


def is_zero(builder: Builder, difference: Affine) -> Affine:
    truth = is_negative(builder, difference, True).minus(is_negative(builder, difference, False))
    return Affine.of_columns(builder.guards_of(truth))


def chosen(builder: Builder, truth: Affine, yes: Affine, no: Affine, is_needed: Mask) -> Affine:
    ranges = builder.range_of(yes), builder.range_of(no)
    w = builder.new(np.minimum(*(r.low for r in ranges)), np.maximum(*(r.high for r in ranges)))
    for branch, is_taken in ((yes, truth), (no, truth.taken_from(1.0))):
        guards = builder.guards_of(is_taken.where(is_needed))
        builder.require(w.minus(branch).where(is_needed), 0.0, 0.0, guards)
    return w


def times_binaries(builder: Builder, binaries: Affine, other: Affine) -> Affine:
    """Return (c + Σ aⱼ·yⱼ)·e as c·e + Σ aⱼ·(e if yⱼ else 0)."""
    count = len(binaries.rows)
    factors, zeros = Affine.of_columns(binaries.columns), Affine.constant(np.zeros(count))
    terms = chosen(builder, factors, other.picked(binaries.rows), zeros, np.ones(count, bool))
    total = terms.times(binaries.slopes).grouped(binaries.rows, binaries.size)
    return total.plus(other.times(binaries.offset))


def kept_apart(builder: Builder, entries: Affine) -> Affine:
    """Give 1 - y a column of its own, so that M·(1 - y) costs the row's constant no digits."""
    is_shifted = (entries.offset != 0) & builder.has_whole_steps(entries) & ~entries.is_constant
    if not is_shifted.any():
        return entries
    low, high = builder.range_of(entries)
    is_slack = is_shifted & ((low == 0) | (high == 0))
    signs = np.where(low == 0, 1.0, -1.0)[is_slack]
    own = Affine.of_columns(builder.as_columns(entries.where(is_slack).times(signs))).times(signs)
    places = [np.flatnonzero(is_slack), np.flatnonzero(~is_slack)]
    return interleaved([own, entries.where(~is_slack)], places)
