"""A short descent from beside a point whose quadratic model says too little.

In u³ + v⁴ the way down may be narrow and bent, so that every straight probe rises. But a method
that starts with u below 0 runs down it, and one of two opposite shakes makes u so.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np

from qnopt.arrays import DEAD_ENDS, Array, largest
from qnopt.methods.options import Options
from qnopt.methods.registry import METHODS
from qnopt.model.scaling import scaled_model

if TYPE_CHECKING:
    from qnopt.model.model import Model
    from qnopt.model.point import Point

SHAKE = 0.1  # of a typical size: u⁵ beside a constant is level for a tenth of that
MOST_STEPS = 30


def points_around(
    origin: Point, directions: list[Array], typical: Array, slight: float
) -> Iterator[Point]:
    """Those that the descents visit. Each ends where it expects to gain less than `slight`."""
    if not directions:
        return
    random = np.random.default_rng(0)
    shake = sum(random.uniform(0.5, 1) * d / largest(d / typical) for d in directions)
    # A little of every direction too, in case these all run along u = 0.
    shake = np.asarray(shake + random.uniform(-0.1, 0.1, len(typical)) * typical)
    shake *= SHAKE / largest(shake / typical)
    for side in (shake, -shake):
        starts = (origin.model.at(origin.x + share * side) for share in (1, 1e-2))
        if start := next((each for each in starts if each.is_defined), None):
            yield from _descent(start, slight)


def _descent(start: Point, slight: float) -> Iterator[Point]:
    model, loop = start.model, METHODS[_method_for(start.model)].loop
    with suppress(*DEAD_ENDS):
        for iterate in islice(loop(start.seen_by(scaled_model(start)), Options()), MOST_STEPS):
            point = iterate.point.seen_by(model)
            yield point
            if iterate.proposal is not None:
                step = iterate.point.model.in_own_units(iterate.proposal)
                if np.abs(point.gradient * step).sum() <= slight:
                    return


def _method_for(model: Model) -> str:
    if model.rows:
        return "oda-sqp" if model.is_dense else "interior-point"
    return "newton"
