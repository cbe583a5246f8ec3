"""A continuous linear program's optimum, or checked proof that it has none."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from qnopt.arrays import Array, add_up, quietly
from qnopt.engines import highs
from qnopt.engines.affine import Affine
from qnopt.engines.highs import Vertex
from qnopt.engines.program import Program
from qnopt.engines.running import EngineFailure
from qnopt.engines.scaling import scaled

CANCELLED = 1e-11  # of its terms: a smaller sum is taken for 0


@quietly
def optimum(program: Program, centre: Array | None = None) -> Vertex | None:
    """Return HiGHS's point and multipliers in the program's own units, unchecked."""
    own = scaled(program, centre)
    with suppress(EngineFailure):
        if found := highs.best_vertex(own.program):
            x = np.clip(own.back(found.x), program.lower, program.upper)
            for end, scaled_end in (
                (program.lower, own.program.lower),
                (program.upper, own.program.upper),
            ):
                x = np.where(found.x == scaled_end, end, x)
            return Vertex(x, found.y * own.objective_unit / own.row_units)
    return None


@quietly
def conflict(program: Program) -> Vertex | None:
    """Return a point of least violation, and weights that add the rows to a contradiction."""
    centre, (body, lower, upper, _), n = None, program.rows, program.width
    nothing = Affine.constant(np.zeros(1))
    for _ in range(2):  # the second time from the first point, in case the origin is far away
        own, count = scaled(replace(program, objective=nothing), centre), 2 * body.size
        slacks = Affine(
            np.arange(count) // 2,
            n + np.arange(count),
            np.resize([1.0, -1.0], count),
            np.zeros(body.size),
        )
        elastic = Program(
            np.append(own.program.lower, np.zeros(count)),
            np.append(own.program.upper, np.full(count, np.inf)),
            np.zeros(n + count, bool),
            Affine(np.zeros(count, int), slacks.columns, np.ones(count), np.zeros(1)),
            own.program.rows._replace(body=own.program.rows.body.plus(slacks)),
        )
        try:
            found = highs.best_vertex(elastic)
        except EngineFailure:
            return None
        if not found:
            return None
        centre, y = (
            np.clip(own.back(found.x[:n]), program.lower, program.upper),
            found.y / own.row_units,
        )
        y = np.where(
            np.isfinite(np.where(y > 0, upper, lower)) & (np.abs(found.y) > CANCELLED), y, 0.0
        )
        if _is_contradiction(program, y, centre):
            return Vertex(centre, y)
    return None


def _is_contradiction(program: Program, y: Array, x: Array) -> bool:
    """Check Farkas's certificate: no move from x within the bounds makes up y·(A·x - b)."""
    body, lower, upper, _ = program.rows
    terms, sides = y[body.rows] * body.slopes, np.where(y > 0, upper, np.where(y < 0, lower, 0.0))
    pull, sizes = (add_up(body.columns, each, program.width) for each in (terms, np.abs(terms)))
    room = np.where(pull > 0, x - program.lower, program.upper - x)
    gain = float((np.abs(pull) * room)[np.abs(pull) > CANCELLED * sizes].sum())
    return float(y @ (body.at(x) - sides)) - gain > CANCELLED * float(
        sizes @ np.abs(x) + np.abs(y) @ np.abs(sides)
    )


@quietly
def ray(program: Program) -> Array | None:
    """Return a direction that lowers the objective, and that no row and no bound ever stops."""
    own = scaled(program)

    def cone(lower: Array, upper: Array, reach: float) -> tuple[Array, Array]:
        return np.where(np.isfinite(lower), 0.0, -reach), np.where(np.isfinite(upper), 0.0, reach)

    body, lower, upper, _ = program.rows
    (low, high), (least, most) = cone(program.lower, program.upper, 1.0), cone(lower, upper, np.inf)
    rows = own.program.rows._replace(lower=least, upper=most)
    with suppress(EngineFailure):
        if found := highs.best_vertex(replace(own.program, lower=low, upper=high, rows=rows)):
            direction = own.units * found.x.clip(low, high)
            change, cost = body.at(direction), program.cost
            noise = CANCELLED * add_up(
                body.rows, np.abs(body.slopes * direction[body.columns]), body.size
            )
            is_free = ((least - noise <= change) & (change <= most + noise)).all()
            if is_free and cost @ direction < -CANCELLED * np.abs(cost) @ np.abs(direction):
                return np.asarray(direction)
    return None
