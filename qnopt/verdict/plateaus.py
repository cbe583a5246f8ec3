"""The scan of variables that do not change the objective, in all blocks at once."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from qnopt.arrays import Array, Mask

if TYPE_CHECKING:
    from qnopt.model.model import Point
    from qnopt.verdict.block_values import BlockValues

GRID = 16  # intervals between the ends of a scan
DECADES = (1e-2, 1e-1, 1.0, 10.0, 1e2, 1e3, 1e6, 1e12, 1e30)  # in typical sizes


class Scan(NamedTuple):
    way_down: Point | None
    plateau: Mask  # the variables of blocks that never rise, though they might fall somewhere


def scan(values: BlockValues, idle: Mask) -> Scan:
    """Move the idle variables far and wide, and keep the lowest point of each block."""
    blocks, origin = values.blocks, values.origin
    if not (idle := idle & blocks.is_curved).any():
        return Scan(None, idle)
    lowest, least, is_level = origin.x, np.zeros(blocks.count), ~blocks.having(~idle)
    for x in _places(values):
        trial = values.model.at(np.where(idle, x, origin.x))
        changes = values.changes(trial)
        is_worse = np.abs(trial.excess) > np.abs(origin.excess)
        counts = ~values.misses(trial, trial.excess * is_worse) & np.isfinite(changes.value)
        is_lower = counts & changes.falls & (changes.value < least - changes.doubt)
        lowest = values.mixed(is_lower, trial.x, lowest)
        least = np.where(is_lower, changes.value, least)
        is_level &= ~(counts & changes.rises)
    if is_level.any():
        is_level &= values.most_gains() > values.threshold
    return Scan(values.if_lower(lowest), is_level[blocks.of_variable])


def _places(values: BlockValues) -> Iterator[Array]:
    """Yield a grid from the point to 0, another between the bounds, and then decades both ways."""
    model, x, typical = values.model, values.origin.x, values.measures.sizes.typical
    low = np.where(np.isfinite(model.lower), model.lower, x - 2 * typical)
    high = np.where(np.isfinite(model.upper), model.upper, x + 2 * typical)
    shares = np.linspace(1, 0, GRID + 1)
    if x.any():
        yield from (share * x for share in shares[1:])
    yield from (low + share * (high - low) for share in shares)
    yield from (x + side * length * typical for length in DECADES for side in (1, -1))
