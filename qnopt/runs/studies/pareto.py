"""The Pareto front of several objectives, by the ε-constraint method (Haimes, 1971).

Unlike a weighted sum, a limit reaches concave and broken parts of the front. Distances are
measured with each objective scaled by its range.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, field
from itertools import combinations, pairwise

import numpy as np

from qnopt.arrays import Array
from qnopt.budget import Budget, current_budget
from qnopt.errors import ProblemError
from qnopt.graph.nodes import BlackBox, in_order
from qnopt.presentable import Presentable
from qnopt.problem.problem import Problem
from qnopt.runs.executors.executor import Executor
from qnopt.runs.observer import Observer
from qnopt.runs.result import Result
from qnopt.runs.settings import Settings
from qnopt.runs.studies.goals import GoalSolver, units_of_goals
from qnopt.status import CUT_SHORT, Status

MOST_POINTS = 500
SAME = 1e-6  # the distance within which two points are one, and a gain is none
EXPLORED, MOST_TRIES = 2, 8  # points and solves while exploring, for each point that is wanted
SHORTEST = 1e-3  # of an edge that is worth a solve, unless there are whole choices
AT_THE_ENDS, BETWEEN = 16, 2  # sampled starts, for a small problem that may not be convex
MOST_SAMPLED = 30  # variables
STOPS: dict[str, str] = {
    Status.TIME_LIMIT: "the time is up",
    Status.INTERRUPTED: "stopped by Ctrl-C",
}


@dataclass(repr=False)
class Front(Presentable):
    """The runs go from the best of the first objective to its worst."""

    objectives: list[str]
    runs: list[Result] = field(default_factory=list)
    units: list[str] = field(default_factory=list)
    shortfall: str | None = None  # why there are fewer points than were asked for
    stop: str | None = None  # the status that cut it short


class _CutShort(Exception):
    pass


class FrontFinder:
    def __init__(
        self, problem: Problem, settings: Settings, executor: Executor, multistart: int, seed: int
    ) -> None:
        if not problem.goals:
            declared = problem.document.objective
            hint = "list several under 'minimize', or write both 'minimize' and 'maximize'"
            cause = "a trade-off needs two or more objectives"
            raise ProblemError(cause, declared.place if declared else None, hint)
        self.problem, self.multistart = problem, multistart
        self.solver = GoalSolver(problem, settings, executor, seed)
        self.found: list[Result] = []  # none dominates another
        self.failures: list[Result] = []  # of the ends
        self.stop: str | None = None
        self._wanted, self._observer = 0, Observer()
        nodes = in_order([*(each.node for each in problem.goals), problem.constraints.rows.body])
        is_cheap = len(problem.start) <= MOST_SAMPLED and not any(
            isinstance(each, BlackBox) for each in nodes
        )
        self._may_sample = is_cheap and not (problem.has_choices or settings.options.global_)
        # For each edge, by its ends: the stretch of it on which there may still be a point.
        self._open: dict[tuple[int, int], tuple[float, float]] = {}
        self._seen: list[Result] = []  # which keeps their identities apart

    def find(self, points: int, observer: Observer) -> Front:
        if not len(self.problem.goals) <= points <= MOST_POINTS:
            raise ProblemError(
                f"--points must be from {len(self.problem.goals)} to {MOST_POINTS}, not {points}"
            )
        self._observer, self._wanted = observer, points
        observer.expect_runs(EXPLORED * points)
        try:
            with Budget.of(self.solver.settings.options.time_limit).in_force(), suppress(_CutShort):
                self._find_the_ends()
                if not self.failures:
                    self._explore()
                    return self._front(self._evenly_spread())
        except KeyboardInterrupt:
            self.stop = Status.INTERRUPTED
        return self.so_far()

    def so_far(self) -> Front:
        return self._front(self.failures or self._far_apart([]))

    def _front(self, runs: list[Result]) -> Front:
        why = None
        if self.failures:
            why = "an objective has no optimum by itself, so the front has no end there"
        elif len(runs) < self._wanted:
            why = STOPS.get(self.stop or "", "no other point was found")
        runs = (
            runs if self.failures else sorted(runs, key=lambda each: tuple(self.solver.costs(each)))
        )
        texts = [each.text for each in self.problem.goals]
        return Front(texts, runs, units_of_goals(self.problem), why, self.stop)

    def _best(
        self, goal: int, limits: dict[int, float], near: list[Result], samples: int
    ) -> Result:
        """Sample further starts only where the first answer is not known to be global."""
        result = self.solver.best(goal, limits, near, self.multistart)
        if (
            samples
            and self._may_sample
            and not (self.multistart or result.global_ or result.status in CUT_SHORT)
        ):
            result = self.solver.best(
                goal, limits, [result] * (result.status == Status.OPTIMAL), samples
            )
        if result.status in CUT_SHORT or (self.found and current_budget().is_spent):
            self.stop = (
                Status.INTERRUPTED if result.status == Status.INTERRUPTED else Status.TIME_LIMIT
            )
            self.failures += [result] * (not self.found)
            raise _CutShort
        return result

    def _find_the_ends(self) -> None:
        ends = []
        for goal in range(len(self.problem.goals)):
            ends.append(self._best(goal, {}, [], AT_THE_ENDS))
            if ends[-1].status != Status.OPTIMAL:
                self.failures.append(ends[-1])
                return
            self.found = list(ends)
        costs, self.found = np.array([self.solver.costs(each) for each in ends]), []
        for goal, end in enumerate(ends):
            self._add(self.solver.without_ties(end, goal, _ranges(costs)))

    def _add(self, result: Result) -> bool:
        """Keep an optimum unless another is as good in everything, and drop those that it beats."""
        if (
            result.status != Status.OPTIMAL
            or not np.isfinite(own := self.solver.costs(result)).all()
        ):
            return False
        costs = np.array([own, *map(self.solver.costs, self.found)])
        gains = (costs[1:] - own) / _ranges(costs)
        if (gains <= SAME).all(axis=1).any():
            return False
        self._seen.append(result)
        self.found = [
            *(r for r, gain in zip(self.found, gains, strict=True) if gain.min() < -(SAME**2)),
            result,
        ]
        return True

    def _scaled(self) -> tuple[Array, Array, Array]:
        """Return the points, and the least costs and the ranges that scale them."""
        costs = np.array([self.solver.costs(each) for each in self.found])
        return (costs - costs.min(axis=0)) / _ranges(costs), costs.min(axis=0), _ranges(costs)

    def _stretch(self, i: int, j: int) -> tuple[float, float]:
        return self._open.get((id(self.found[i]), id(self.found[j])), (0.0, 1.0))

    def _explore(self) -> None:
        """Halve the longest edge between neighbours. If that gives no new point, half is empty."""
        shortest = SAME if self.problem.has_choices else SHORTEST
        for _ in range(MOST_TRIES * self._wanted):
            points = self._scaled()[0]
            lengths = {
                (i, j): float(np.linalg.norm(points[i] - points[j]) * np.ptp(self._stretch(i, j)))
                for i, j in _neighbours(points)
            }
            is_even = (
                points.shape[1] == 2
                and not self.problem.has_choices
                and max(lengths.values(), default=0) < sum(lengths.values()) / self._wanted
            )
            if (
                len(points) >= EXPLORED * self._wanted
                or max(lengths.values(), default=0) < shortest
                or is_even
            ):
                return
            i, j = max(lengths, key=lengths.__getitem__)
            (low, high), a, b = self._stretch(i, j), self.found[i], self.found[j]
            result = self._on_an_edge(i, j, middle := (low + high) / 2, BETWEEN)
            if not self._add(result):
                # The limit kept out one end, so the empty half is on the side of the other.
                steepest = np.abs(points[i] - points[j]).argmax()
                is_first_allowed = points[i, steepest] < points[j, steepest]
                self._open[id(a), id(b)] = (middle, high) if is_first_allowed else (low, middle)
            else:
                self._observer.run_done()

    def _on_an_edge(self, i: int, j: int, share: float, samples: int) -> Result:
        """Optimise the objective that differs second most along the edge, and limit the others."""
        points, least, ranges = self._scaled()
        target = least + ranges * (points[i] + share * (points[j] - points[i]))
        steepest, goal = np.argsort(-np.abs(points[i] - points[j]), kind="stable")[:2].tolist()
        limits = {
            k: float(target[k] + SAME * ranges[k] * (k != steepest))
            for k in range(len(least))
            if k != goal
        }
        near = [self.found[k] for k in sorted((i, j), key=lambda k: points[k, steepest])]
        return self.solver.without_ties(self._best(goal, limits, near, samples), goal, ranges)

    def _evenly_spread(self) -> list[Result]:
        """Of two objectives, solve again at equal distances along the curve that was explored."""
        points, placed = self._scaled()[0], []
        if points.shape[1] > 2 or self.problem.has_choices or len(points) < 2:
            return self._far_apart([])
        edges = _neighbours(points)
        lengths = np.array(
            [np.linalg.norm(points[i] - points[j]) * np.ptp(self._stretch(i, j)) for i, j in edges]
        )
        ends = np.cumsum(lengths)
        for distance in np.linspace(0, ends[-1], self._wanted)[1:-1]:
            k = int(ends.searchsorted(distance))
            (i, j), left = edges[k], (ends[k] - distance) / lengths[k]
            low, high = self._stretch(i, j)
            share = (
                high - left * (high - low)
                if points[i, 0] < points[j, 0]
                else low + left * (high - low)
            )
            placed.append(self._on_an_edge(i, j, share, 0))
        wanted = [self.solver.costs(each) for each in placed if each.status == Status.OPTIMAL]
        for each in placed:
            self._add(each)
        return self._far_apart(wanted)

    def _far_apart(self, wanted: list[Array]) -> list[Result]:
        """Choose the ends, the points nearest to those wanted, and then the farthest from all."""
        if not self.found:
            return []
        points, least, ranges = self._scaled()
        chosen = [
            int(np.lexsort(np.roll(points, -k, axis=1).T[::-1])[0]) for k in range(points.shape[1])
        ]
        chosen += [
            int(np.linalg.norm(points - (each - least) / ranges, axis=1).argmin())
            for each in wanted
        ]
        chosen = list(dict.fromkeys(chosen))
        while len(chosen) < min(self._wanted, len(points)):
            chosen.append(
                int(np.linalg.norm(points[:, None] - points[chosen], axis=2).min(axis=1).argmax())
            )
        return [self.found[k] for k in chosen]


def _ranges(costs: Array) -> Array:
    """An objective that does not vary is measured by its size."""
    spread, size = (
        np.nan_to_num(np.ptp(costs, axis=0), posinf=0.0),
        np.nan_to_num(np.abs(costs).min(axis=0), posinf=0.0),
    )
    return np.where(spread > SAME**2 * size, spread, np.where(size > 0, size, 1.0))


def _neighbours(points: Array) -> list[tuple[int, int]]:
    """List the pairs with no other point in the ball between them (Gabriel and Sokal, 1969)."""
    if points.shape[1] == 2:
        return [(min(edge), max(edge)) for edge in pairwise(np.argsort(points[:, 0]).tolist())]
    squares = ((points[:, None] - points) ** 2).sum(axis=2)
    is_edge = [(row[:, None] + squares).min(axis=0) >= row - SAME for row in squares]
    return [(i, j) for i, j in combinations(range(len(points)), 2) if is_edge[i][j]]
