"""Starts for a fit of differential equations, by a horizon that grows.

Over a long time an oscillating model falls out of step with the data, and the sum of squares has
many basins. Over a short time it has few. So guesses are fitted to the first readings, and the
best go on to twice as many, and so on.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

import numpy as np

from qnopt.arrays import DEAD_ENDS, Array, quietly
from qnopt.budget import current_budget
from qnopt.dynamics.trajectories import Trajectories
from qnopt.graph import make
from qnopt.graph.implicit import Implicit
from qnopt.graph.nodes import (
    Constant,
    Node,
    evaluate,
    in_order,
    substituted,
)
from qnopt.methods.options import Options
from qnopt.methods.registry import METHODS
from qnopt.model.model import Model, Point
from qnopt.model.residual_models import with_residuals
from qnopt.model.scaling import scaled_model
from qnopt.problem.problem import Problem

POOR_FIT = (
    0.3  # of a curve's variation: a fit that leaves more unexplained may be in the wrong basin
)
MOST_VARIABLES = 60
FEWEST_TIMES, PER_VARIABLE, MOST_HORIZONS = 5, 2, 5  # the first horizon has so many readings
GUESSES, DECADES = 24, 1.5  # of a round, and how far from the start they reach
KEPT = (4, 3, 2)  # at the first horizons; the last number holds for the rest
STEPS, SETTLED = 12, 1e-3  # of Gauss-Newton at one horizon, and the relative gain that ends them
MOST_ROUNDS = 4
BETTER = 0.9  # of the cost to beat


@quietly
def is_poor(point: Point) -> bool:
    fit = point.model.problem.fit
    if not (fit and fit.observed and fit.curve):
        return False
    values = evaluate([fit.observed, fit.curve], point.model.by_name(point.x))
    observed, misses = values[fit.observed], values[fit.curve] - values[fit.observed]
    # A curve that misses by less than the rest only varies little beside the noise.
    costs = point.residuals**2
    unexplained = [
        np.mean(misses[b.stretch] ** 2) / np.var(observed[b.stretch])
        for b in fit.curves
        if b.size > 2 and not costs[b.stretch].mean() < (1 - SETTLED) * costs.mean()
    ]
    return not all(share <= POOR_FIT or share == np.inf for share in unexplained)


def starts_by_horizon(model: Model, to_beat: float) -> Iterator[Array]:
    """Each beats the one before."""
    problem, random = model.problem, np.random.default_rng(0)
    if not (problem.fit and 0 < model.size <= MOST_VARIABLES):
        return
    stages = _shorter_fits(problem, problem.fit.residuals)
    centre = np.where(model.start == 0, 1.0, model.start)
    for number in range(MOST_ROUNDS if stages else 0):
        reach = DECADES * (1 + number / 2)
        guesses = centre * 10 ** random.uniform(-reach, reach, (GUESSES, model.size))
        kept = [model.start] if number == 0 else []
        beam = (
            kept
            + _cheapest([stages[number % len(stages)].at(x) for x in guesses])[
                : KEPT[0] - len(kept)
            ]
        )
        for k, stage in enumerate(stages[number % len(stages) :]):
            if current_budget().is_spent:
                return
            points = [_descended(stage.at(x)) for x in beam]
            beam = _cheapest(points)[: KEPT[min(k + 1, len(KEPT) - 1)]]
        if beam and (cost := stages[-1].at(beam[0]).objective) < BETTER * to_beat:
            to_beat = cost
            yield beam[0]


def _cheapest(points: list[Point]) -> list[Array]:
    """In order, and only one of those that end in the same place."""
    found: list[Point] = []
    for point in sorted((p for p in points if np.isfinite(p.objective)), key=lambda p: p.objective):
        if not found or point.objective > found[-1].objective * (1 + SETTLED):
            found.append(point)
    return [point.x for point in found]


def _descended(point: Point) -> Point:
    if not point.is_defined:
        return point
    best = point
    with suppress(*DEAD_ENDS):
        iterates = METHODS["gauss-newton"].loop(point.seen_by(scaled_model(point)), Options())
        for iterate in islice(iterates, 1, STEPS + 1):
            before, best = best, iterate.point.seen_by(point.model)
            if best.objective > (1 - SETTLED) * before.objective:
                break
    return best


def _shorter_fits(problem: Problem, residuals: Node) -> list[Model]:
    """The last has all the residuals. Only it has those at rest, or at times that may move."""
    times = _latest_readings(residuals)
    distinct = np.unique(times)
    if not np.isfinite(distinct).any():
        return []
    models, count = [with_residuals(problem, residuals)], int((distinct < np.inf).sum()) // 2
    while count >= FEWEST_TIMES and len(models) < MOST_HORIZONS:
        rows = np.flatnonzero(times <= distinct[count - 1])
        if len(rows) < PER_VARIABLE * len(problem.start):
            break
        shorter = _until(residuals, float(distinct[count - 1]))
        models.insert(0, with_residuals(problem, make.pick(shorter, rows)))
        count //= 2
    return models


def _latest_readings(output: Node) -> Array:
    """Return the latest time that each entry reads, which is infinite where it is not known."""
    latest: dict[Node, Array] = {}
    for node in in_order([output]):
        if isinstance(node, Implicit):
            system = node.system
            times = system.parts[node.part][1] if isinstance(system, Trajectories) else None
            latest[node] = (
                times.values if isinstance(times, Constant) else np.full(node.size, np.inf)
            )
        else:
            latest[node] = node.greatest_read([latest[each] for each in node.operands])
    return latest[output]


def _until(output: Node, horizon: float) -> Node:
    """Take later readings at the horizon, so that nothing is integrated beyond it."""
    systems: dict[int, Trajectories] = {}
    new: dict[Node, Node] = {}
    for node in in_order([output]):
        if isinstance(node, Implicit) and isinstance(old := node.system, Trajectories):
            system = systems.setdefault(id(old), Trajectories(old.odes, old.inputs))
            entries, times = old.parts[node.part]
            part = system.add_reading(entries, make.apply("min", times, make.constant(horizon)))
            new[node] = Implicit(system, part, node.size, node.site, node.operands)
    return substituted(output, new)
