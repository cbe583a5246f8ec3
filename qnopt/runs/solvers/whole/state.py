"""What all parts of a search share: the best whole point, the bound, and whether it is rigorous."""

from __future__ import annotations

import numpy as np

from qnopt.arrays import Array
from qnopt.runs.observer import BestPoint, Observer
from qnopt.runs.result import SearchReport, Step
from qnopt.runs.solvers.local.history import MOST_RECORDED_VARIABLES
from qnopt.runs.solvers.whole.relaxations import NodeEnd, Relaxations, Relaxed
from qnopt.runs.solvers.whole.tightening import Box, Tightener

PROOF_GAP = 1e-6  # relative: a gap that counts as closed
CONFIRMED = 1e-5  # relative: a node may gain about so much from the tolerance on its rows
NEAR_ZERO = 1e-4  # of the objective at the relaxed optimum, or of 1: the least size for a gap
MOST_REMEMBERED = 100_000  # choices that were tried


class SearchState:
    def __init__(self, relaxations: Relaxations, gap: float, observer: Observer) -> None:
        self.relaxations, self.form = relaxations, relaxations.form
        self.tightener, problem = Tightener(self.form), self.form.problem
        self.discrete = self.tightener.discrete
        self.box = Box(*self.discrete.inwards(problem.lower, problem.upper))
        self.wanted_gap, self.observer = gap, observer
        self.best: Relaxed | None = None
        self.bound, self.nodes, self.is_proved = -np.inf, 0, False
        self.least_size = NEAR_ZERO
        self.history: list[Step] = []
        self._tried: dict[bytes, Relaxed] = {}

    @property
    def objective(self) -> float:
        return self.best.objective if self.best else np.inf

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
        return max(abs(self.objective), self.least_size)

    def set_gap_scale(self, root: Relaxed) -> None:
        """Measure gaps against the root's objective. Call it before any branch is closed."""
        objective = root.objective if root.end is NodeEnd.SOLVED else self.form.point.objective
        if abs(objective) > 0:
            self.least_size = min(self.least_size, NEAR_ZERO * abs(objective))

    def report(self) -> SearchReport:
        """Return the nodes, the bound and the gap so far, in the user's sense of the objective."""
        bound = min(self.bound, self.objective)
        gap = (self.objective - bound) / self._size if self.best else np.inf
        is_closed = gap <= PROOF_GAP * 1.001 or not self.best
        return SearchReport(
            self.nodes, self.form.problem.sign * bound, gap, self.is_proved and is_closed
        )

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
        if found.objective < self.objective:
            is_news = found.objective < self.objective - PROOF_GAP * self._size or not self.best
            self.best, written = found, self.form.problem.written_point(found.x)
            self.observer.reached(BestPoint(0.0, found.objective, written))
            if is_news:
                objective = self.form.problem.sign * found.objective
                shown = written if len(x) <= MOST_RECORDED_VARIABLES else None
                self.history.append(Step(len(self.history), objective, np.nan, 0.0, None, shown))
                self.tell(source)
        return found
