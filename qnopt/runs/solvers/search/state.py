"""What all parts of a search share: the best whole point, the bound, and whether it is rigorous."""

from __future__ import annotations

import numpy as np

from qnopt.arrays import Array, Mask
from qnopt.model.model import Model, Point
from qnopt.rewrites.constants import with_held_parts_folded
from qnopt.runs.observer import BestPoint, Observer
from qnopt.runs.result import SearchReport, Step
from qnopt.runs.solvers.local.history import MOST_RECORDED_VARIABLES
from qnopt.runs.solvers.search.relaxations import FEASIBLE, NodeEnd, Relaxations, Relaxed
from qnopt.runs.solvers.search.tightening import Box, Tightener
from qnopt.verdict.sizes import FINEST, find_sizes, relative_violation

PROOF_GAP = 1e-6  # relative: a gap that counts as closed
CONFIRMED = 1e-5  # relative: a node may gain about so much from the tolerance on its rows
NEAR_ZERO = 1e-4  # of the objective at the relaxed optimum, or of 1: the least size for a gap
OFFSET = 1e3  # times what the objective is seen to vary: beyond that it holds a constant
MOST_REMEMBERED = 100_000  # choices that were tried


class SearchState:
    def __init__(self, relaxations: Relaxations, gap: float, observer: Observer) -> None:
        self.relaxations, self.form = relaxations, relaxations.form
        self.tightener, problem = Tightener(self.form), self.form.problem
        self.discrete = self.tightener.discrete
        self.box = Box(*self.discrete.inwards(problem.lower, problem.upper))
        self.wanted_gap, self.observer = gap, observer
        self.best: Relaxed | None = None
        self.nearly_feasible: Array | None = None  # an engine's last point that did not hold
        self.nodes, self.is_proved = 0, False
        self.estimate = -np.inf  # of the bound, from local optima
        self._bounds: dict[str | None, float] = {None: -np.inf}  # rigorous ones, by engine
        self.least_size, self.greatest_size = NEAR_ZERO, np.inf  # for a gap
        self.history: list[Step] = []
        self._tried: dict[bytes, Relaxed] = {}

    @property
    def objective(self) -> float:
        return self.best.objective if self.best else np.inf

    @property
    def engine(self) -> str | None:
        """The engine that has the best rigorous bound, or None for our own search."""
        return max(self._bounds, key=self._bounds.__getitem__)

    @property
    def bound(self) -> float:
        return self._bounds[self.engine]

    def raise_bound(self, bound: float, engine: str | None = None) -> None:
        self._bounds[engine] = max(bound, self._bounds.get(engine, -np.inf))

    def withdraw_bound(self, engine: str | None) -> None:
        self._bounds[engine] = -np.inf

    def prove(self, bound: float, engine: str | None = None) -> None:
        """End the search: the gap between this rigorous bound and the best point is closed."""
        self._bounds, self.is_proved = {engine: bound}, True

    @property
    def cutoff(self) -> float:
        """The least bound that closes a branch."""
        return self.objective - self.wanted_gap * self._size if self.best else np.inf

    @property
    def allowance(self) -> float:
        """The most that the objective may be when the best point is solved in full."""
        return self.objective + CONFIRMED * self._size

    @property
    def _size(self) -> float:
        return max(min(abs(self.objective), self.greatest_size), self.least_size)

    def set_gap_scale(self, root: Relaxed) -> None:
        """Measure gaps against the root's objective. Call it before any branch is closed."""
        objective = root.objective if root.end is NodeEnd.SOLVED else self.form.point.objective
        if abs(objective) > 0:
            self.least_size = min(self.least_size, NEAR_ZERO * abs(objective))
        # A constant in the objective must not widen the gap.
        start, mask = self.form.point, self.discrete.mask
        spread = max(abs(start.objective - objective), float(np.abs(start.gradient) @ mask))
        if 0 < spread < np.inf:
            self.greatest_size = max(OFFSET * spread, PROOF_GAP * abs(objective))

    def report(self, may_estimate: bool = True) -> SearchReport:
        """Return the nodes, the bound and the gap so far, in the user's sense of the objective."""
        is_rigorous = self.bound > -np.inf
        bound = min(
            self.bound if is_rigorous or not may_estimate else self.estimate, self.objective
        )
        size = max(abs(self.objective), self.least_size)
        gap = (self.objective - bound) / size if self.best else np.inf
        is_closed = gap <= CONFIRMED or not self.best or self.wanted_gap <= PROOF_GAP
        own, proved = self.form.problem.sign * bound, self.is_proved and is_closed
        return SearchReport(self.nodes, own, gap, proved, is_rigorous, self.engine)

    def tell(self, source: str | None = None) -> None:
        """Report the progress to the observer. `source` names what found a better point."""
        self.observer.searching(self.report(), self.form.problem.sign * self.objective, source)

    def box_holding(self, x: Array) -> Box:
        """Return the box with the whole variables fixed at their values in x."""
        return Box(*(np.where(self.discrete.mask, x, ends) for ends in self.box))

    def forget_doubtful_choices(self) -> None:
        """Forget what a run from one start found, which need not hold for another start."""
        self._tried = {key: found for key, found in self._tried.items() if found.is_sure}

    def try_choice(
        self, near: Array, source: str, y: Array | None = None, again: bool = False
    ) -> Relaxed:
        """Hold the nearest whole values, solve for the rest, and keep the point if it is the best.

        A choice that was tried before is solved anew only with `again`.
        """
        mask, x = self.discrete.mask, np.clip(self.discrete.nearest(near), *self.box)
        key = x[mask].tobytes()
        if key in self._tried and not again:
            return self._tried[key]
        box = self.box_holding(x)
        found = Relaxed(NodeEnd.INFEASIBLE, x, is_sure=True)
        if self.tightener.by_linear_rows(box) and self.form.meets_whole_rows(x):
            found = self.relaxations.solve(box, x, y)
        if len(self._tried) < MOST_REMEMBERED:
            self._tried[key] = found
        self._keep(found, source)
        return found

    def offer(self, near: Array, source: str) -> bool:
        """Keep the nearest whole point if it is the best, and tell whether it is feasible."""
        x = np.clip(self.discrete.nearest(near), self.form.problem.lower, self.form.problem.upper)
        model = self.relaxations.model(self.box_holding(x), x)
        point = model.at(model.start)
        holds = bool(np.isfinite(point.objective)) and self.form.meets_whole_rows(x)
        holds = holds and _is_feasible(point, self.discrete.mask)
        if holds:
            self._keep(Relaxed(NodeEnd.SOLVED, x, point.objective), source)
        else:
            self.nearly_feasible = x
        return holds

    def _keep(self, found: Relaxed, source: str) -> None:
        if not found.objective < self.objective:
            return
        is_news = found.objective < self.objective - PROOF_GAP * self._size or not self.best
        self.best, written = found, self.form.problem.written_point(found.x)
        self.observer.reached(BestPoint(0.0, found.objective, written))
        if is_news:
            objective = self.form.problem.sign * found.objective
            shown = written if len(written) <= MOST_RECORDED_VARIABLES else None
            self.history.append(Step(len(self.history), objective, np.nan, 0.0, None, shown))
            self.tell(source)


def _is_feasible(point: Point, held: Mask) -> bool:
    """Apply the verdict's own test, unless the violations are plainly rounding."""
    if not point.violation:
        return True
    if (np.abs(point.excess) <= FINEST * (abs(point.jacobian) @ np.abs(point.x))).all():
        return True
    point = Model(with_held_parts_folded(point.model.problem, held)).at(point.x)
    return relative_violation(point, find_sizes(point)) <= FEASIBLE
