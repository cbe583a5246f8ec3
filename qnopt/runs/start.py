"""A first point at which the formulas are defined."""

from __future__ import annotations

import numpy as np

from qnopt.analysis.undefined import explain_undefined
from qnopt.arrays import Array
from qnopt.errors import Notice
from qnopt.model.model import Model
from qnopt.model.point import Point


def defined_start(model: Model, start: Array, may_move: bool) -> tuple[Point, list[Notice]]:
    """A start of 0 is often just where a formula is undefined, as for log(x) or 1/x."""
    point = model.at(start)
    if point.is_defined or not may_move or not (near := _defined_nearby(point)):
        return point, []
    cause = explain_undefined(point)
    return near, [Notice("start_moved", f"{cause.message}; the run began close by", cause.names)]


def _defined_nearby(point: Point) -> Point | None:
    model, random = point.model, np.random.default_rng(0)
    size = np.where(point.x == 0, 1.0, np.abs(point.x))
    reach = np.minimum(size, (model.upper - model.lower) / 2)
    inwards = np.where(point.x >= model.upper, -1.0, 1.0)
    for share in (0.01, 1e-6, 0.5):
        for signs in (inwards, -inwards, *random.choice([-1.0, 1.0], (2, model.size))):
            near = model.at(point.x + share * signs * reach * random.uniform(0.5, 1, model.size))
            if near.is_defined:
                return near
    return None
