"""Names a small set of constraints and bounds that cannot all be met."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from qnopt.arrays import Array, Indices, Mask, largest
from qnopt.errors import listed
from qnopt.graph.blocks import label
from qnopt.numerics import matrices
from qnopt.status import Status
from qnopt.verdict.sizes import find_sizes
from qnopt.verdict.verdict import Verdict

if TYPE_CHECKING:
    from qnopt.model.model import Point

SIGNIFICANT = 1e-6
MOST_NAMED = 8  # in the message
MOST_NAMES = 100  # rows and bounds in a conflict that is given whole
MOST_REDUCED = 500  # rows or columns of the dense system in which a smallest conflict is sought


def explain_conflict(point: Point, forces: Array, is_certified: bool = False) -> Verdict:
    """At a minimum of the violation, these forces on the rows cancel or press on bounds."""
    rows = np.abs(forces) > (0.0 if is_certified else SIGNIFICANT * largest(forces))
    bounds = _pressed(point, forces * rows)
    rows, bounds = _irreducible(point, forces, rows, bounds)
    if rows.sum() + bounds.sum() <= MOST_NAMES:
        text, names = _whole(point, rows, bounds)
        where = ""
        if point.model.fixed.has_fixed:
            text += " (with the fixed variables as they are)"
    else:
        text, where, names = _most_violated(point)
    if is_certified or _are_linear(point, rows):
        return Verdict(Status.INFEASIBLE, f"{text}: no point is feasible{where}", "conflict", names)
    advice = "A local method cannot rule out a feasible point elsewhere: try another start"
    return Verdict(Status.INFEASIBLE, f"{text} near here{where}. {advice}", "local_conflict", names)


def _row_names(point: Point, rows: Indices) -> list[str]:
    constraints = point.model.problem.constraints
    written = rows[rows < len(constraints.entry_of_row)]  # a rewrite may have added more
    entries = dict.fromkeys(map(int, constraints.entry_of_row[written]))
    return [label(constraints.blocks, entry) for entry in entries]


def _whole(point: Point, rows: Mask, bounds: Mask) -> tuple[str, tuple[str, ...]]:
    model, names = point.model, _row_names(point, np.flatnonzero(rows))
    bounds = bounds & (np.flatnonzero(model.free) < len(model.problem.written.start))
    is_lower = point.x - model.lower <= model.upper - point.x
    values = model.in_own_units(np.where(is_lower, model.lower, model.upper))
    parts = names + [
        f"the bound {name} {'>=' if low else '<='} {value:.6g}"
        for name, low, value in zip(
            model.labels(bounds), is_lower[bounds], values[bounds], strict=True
        )
    ]
    verb = "be met" if len(parts) == 1 else "all be met together"
    return f"{listed(parts, most=MOST_NAMED)} cannot {verb}", (*names, *model.labels(bounds))


def _most_violated(point: Point) -> tuple[str, str, tuple[str, ...]]:
    """Where a whole network takes part, the rows that give way are of more use than a proof."""
    excess = np.abs(point.excess)
    count = int((excess > SIGNIFICANT * largest(excess)).sum())
    names = _row_names(point, np.argsort(-excess, kind="stable")[: min(count, MOST_NAMED)])
    where = f". The least violation leaves {listed(names, most=MOST_NAMED)} unmet"
    if count > MOST_NAMED:
        where = f". The least violation leaves {count:,} unmet, most of all {listed(names, 9)}"
    return "the constraints cannot all be met", where, tuple(names)


def _pressed(point: Point, forces: Array) -> Mask:
    pull, model = forces @ point.jacobian, point.model
    matters = np.abs(pull) > SIGNIFICANT * (np.abs(forces) @ abs(point.jacobian))
    gaps = np.where(pull > 0, point.x - model.lower, model.upper - point.x)
    return np.asarray(matters & (gaps <= SIGNIFICANT * find_sizes(point).near))


def _irreducible(point: Point, forces: Array, rows: Mask, bounds: Mask) -> tuple[Mask, Mask]:
    """A basic solution of Farkas's alternative: Σ weight·normal = 0 with Σ weight·excess = 1."""
    model, count = point.model, int(rows.sum() + bounds.sum())
    columns = np.flatnonzero(rows.astype(float) @ abs(point.jacobian))
    if not model.is_dense and max(count, len(columns)) > MOST_REDUCED:
        return rows, bounds
    from scipy.optimize import nnls

    outwards = np.where(point.x - model.lower <= model.upper - point.x, -1.0, 1.0)
    slopes = matrices.block(point.jacobian, np.flatnonzero(rows), columns)
    of_bounds = (np.flatnonzero(bounds)[:, None] == columns) * outwards[columns]
    normals = np.vstack([slopes * np.sign(forces[rows])[:, None], of_bounds])
    excess = np.append(np.abs(point.excess[rows]) / largest(point.excess), np.zeros(bounds.sum()))
    system = np.vstack(
        [normals.T / np.maximum(matrices.row_maxima(normals.T), 1e-300)[:, None], excess]
    )
    try:
        weights, misfit = nnls(system, np.eye(len(system))[-1])
    except (RuntimeError, ValueError):  # out of iterations, or NaN
        return rows, bounds
    if misfit > SIGNIFICANT:
        return rows, bounds
    kept = np.append(rows, bounds)
    kept[kept] = weights > SIGNIFICANT * largest(weights)
    return kept[: len(rows)], kept[len(rows) :]


def _are_linear(point: Point, rows: Mask) -> bool:
    """Whether their slopes are the same at points far apart."""
    model, random = point.model, np.random.default_rng(0)
    weights = random.uniform(1, 2, model.rows) * rows
    slopes = weights @ point.jacobian
    for reach in (1.0, 1e3, -1e3):
        other = model.at(
            point.x + reach * random.uniform(0.5, 1, model.size) * (1 + np.abs(point.x))
        )
        if not np.allclose(
            weights @ matrices.scaled(other.jacobian, 1.0 * rows, np.ones(model.size)),
            slopes,
            rtol=1e-12,
            atol=0,
        ):
            return False
    return not matrices.row_maxima(point.hessian(weights, 0.0)).any()
