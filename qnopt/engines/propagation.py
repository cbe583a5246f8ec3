"""Bounds that linear rows imply, and the big Ms that those bounds allow."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qnopt.arrays import EPSILON, Array, Mask, add_up, quietly
from qnopt.engines.affine import Affine
from qnopt.engines.program import UNGUARDED, Inequalities, Program

MOST_ROUNDS = 12
ROUNDING = 32 * EPSILON  # of a row's terms: no feasible point may be cut off
CONFLICT = 1e-7  # of a row's terms: a smaller miss is left to the engine
NEARLY_WHOLE = 1e-9
WORTH_IT = 1e-3  # of a range: a smaller gain is not taken


def implied_ends(
    body: Affine, most: Array, lower: Array, upper: Array, slack: float, least_terms: float = 0.0
) -> tuple[Array, Array, Array]:
    """Return the bounds that body <= most implies, and each row's miss over its terms."""
    rows, columns, slopes, _ = body
    least = slopes * np.where(slopes > 0, lower[columns], upper[columns])
    is_open = np.isinf(least)
    finite = np.where(is_open, 0.0, least)
    terms = least_terms + add_up(rows, np.abs(finite), body.size) + np.abs(most)
    room, open_terms = most - add_up(rows, finite, body.size), add_up(rows, is_open, body.size)
    misses = np.where((room < 0) & (open_terms == 0), -room / terms, 0.0)
    ends = (
        np.where(open_terms[rows] > is_open, np.inf, (room + slack * terms)[rows] + finite) / slopes
    )
    lower, upper = lower.copy(), upper.copy()
    np.fmax.at(lower, columns[slopes < 0], ends[slopes < 0])
    np.fmin.at(upper, columns[slopes > 0], ends[slopes > 0])
    return lower, upper, misses


@quietly
def narrowed(program: Program, cutoff: float = np.inf) -> Program | None:
    """Return it with the bounds of all points up to the cutoff, or None if there are none."""
    lower, upper, is_whole = program.lower, program.upper, program.is_whole
    below = Inequalities.of(program.objective, -np.inf, cutoff, UNGUARDED)
    rows = Inequalities.joined([program.rows, below]).one_sided()
    for _ in range(MOST_ROUNDS):
        own = rows.where(np.append(lower, 1)[rows.guards] == 1)
        low, high, misses = implied_ends(own.body, own.upper, lower, upper, ROUNDING)
        if (misses > CONFLICT).any():
            return None
        low = np.where(is_whole, np.ceil(low - NEARLY_WHOLE), low)
        high = np.where(is_whole, np.floor(high + NEARLY_WHOLE), high)
        width = np.where(
            np.isfinite(upper - lower), upper - lower, np.maximum(np.abs(low), np.abs(high))
        )
        least_gain = np.where(is_whole | np.isinf(width), 0.0, WORTH_IT * width)
        if (low > high).any():  # by very little, so the bounds would only be noise
            break
        rises, falls = low > lower + least_gain, high < upper - least_gain
        if not (rises.any() or falls.any()):
            break
        lower, upper = np.where(rises, low, lower), np.where(falls, high, upper)
    # Each side keeps a range that is more than rounding, which no scaling could make sense of.
    is_noise = ~is_whole & (upper - lower < CONFLICT * np.abs(upper)) & (upper < np.inf)
    margin = np.where(is_noise, CONFLICT * np.abs(upper), 0.0)
    lower, upper = (
        np.maximum(lower - margin, program.lower),
        np.minimum(upper + margin, program.upper),
    )
    return replace(program, lower=lower, upper=upper)


def surplus(body: Affine, most: Array, program: Program) -> Array:
    """Return by how much each row can exceed its side. A big M meets the side first, to cancel."""
    rows, columns, slopes, _ = body
    ends = slopes * np.where(slopes > 0, program.upper[columns], program.lower[columns])
    is_whole: Mask = program.is_whole[columns]
    of_whole = add_up(rows, np.where(is_whole, ends, 0.0), body.size) - most
    return np.asarray(of_whole + add_up(rows, np.where(is_whole, 0.0, ends), body.size))


def with_slopes_cut(rows: Inequalities, which: Mask, most: Array, program: Program) -> Inequalities:
    """Cut these slopes of whole columns down to `most`, and keep the rows' tightest forms."""
    body = rows.body
    slopes = np.where(which, np.sign(body.slopes) * most, body.slopes)
    tight = np.where(
        which,
        np.where(body.slopes > 0, program.upper[body.columns], program.lower[body.columns]),
        0.0,
    )
    upper = rows.upper - add_up(body.rows, body.slopes * tight, body.size)
    upper += add_up(body.rows, slopes * tight, body.size)
    return rows._replace(body=body._replace(slopes=slopes).times(1.0), upper=upper)


@quietly
def tightened(rows: Inequalities, program: Program) -> Inequalities:
    """Drop the one-sided rows that always hold, and cut each big M (Savelsbergh, 1994)."""
    excess = surplus(rows.body, rows.upper, program)
    rows, excess = rows.where(~(excess <= 0)), excess[~(excess <= 0)]
    most = excess[rows.body.rows]
    is_big = program.is_whole[rows.body.columns] & (np.abs(rows.body.slopes) > most)
    return with_slopes_cut(rows, is_big, most, program)
