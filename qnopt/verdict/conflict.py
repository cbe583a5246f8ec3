"""Names a small set of constraints and bounds that cannot all be met."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from qnopt.arrays import Array, Mask, largest
from qnopt.errors import listed
from qnopt.numerics import matrices
from qnopt.problem.problem import label
from qnopt.verdict.status import Verdict

if TYPE_CHECKING:
    from qnopt.model.point import Point

SIGNIFICANT = 1e-6
MOST_NAMES = 100


def explain_conflict(point: Point) -> Verdict:
    """The point is a local minimum of the violation, so its excess weighs the rows to nothing."""
    model, excess = point.model, point.excess
    rows = np.abs(excess) > SIGNIFICANT * largest(excess)
    bounds = _pressed(point, excess * rows)
    if model.is_dense:
        rows, bounds = _irreducible(point, rows, bounds)
    problem = model.problem
    entries = np.unique(problem.constraints.entry_of_row[rows])[:MOST_NAMES]
    names = [label(problem.constraints.blocks, int(entry)) for entry in entries]
    limits = [
        f"{name} {'>=' if x == low else '<='} {x * unit:.6g}"
        for name, x, low, unit in zip(
            model.labels(bounds),
            point.x[bounds],
            model.lower[bounds],
            (model.scaling.variables if model.scaling else np.ones(model.size))[bounds],
            strict=False,
        )
    ]
    parts = listed([*names, *(f"the bound {limit}" for limit in limits)], most=8)
    text = f"{parts} cannot {'be met' if len(names) + len(limits) == 1 else 'all be met together'}"
    if len(model.fixed_values):
        text += ", with the fixed variables as they are"
    if _are_linear(point, rows):
        return Verdict(
            "infeasible",
            f"{text}: no point is feasible",
            "conflict",
            (*names, *model.labels(bounds)),
        )
    text += (
        " near here. A local method cannot rule out a feasible point elsewhere: try another start"
    )
    return Verdict("infeasible", text, "local_conflict", (*names, *model.labels(bounds)))


def _pressed(point: Point, weights: Array) -> Mask:
    pull, model = weights @ point.jacobian, point.model
    matters = np.abs(pull) > SIGNIFICANT * (np.abs(weights) @ abs(point.jacobian))
    return np.asarray(matters & np.where(pull > 0, point.x <= model.lower, point.x >= model.upper))


def _irreducible(point: Point, rows: Mask, bounds: Mask) -> tuple[Mask, Mask]:
    """A basic solution of Farkas's alternative: Σ weight·normal = 0 with Σ weight·excess = 1."""
    from scipy.optimize import nnls

    outwards = np.where(point.x <= point.model.lower, -1.0, 1.0)
    normals = np.vstack(
        [
            (matrices.dense(point.jacobian) * np.sign(point.excess)[:, None])[rows],
            np.diag(outwards)[bounds],
        ]
    )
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
