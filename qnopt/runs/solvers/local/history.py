"""The steps of an attempt, and the best point among them."""

from __future__ import annotations

import numpy as np

from qnopt.arrays import largest
from qnopt.budget import current_budget
from qnopt.methods.iterate import Iterate
from qnopt.model.model import Model, Point
from qnopt.runs.observer import BestPoint, Observer
from qnopt.runs.result import Step
from qnopt.runs.solvers.ranking import Mark

MOST_RECORDED_VARIABLES = 100


class History:
    """Records the steps, shows them to the observer, and remembers the best point."""

    def __init__(self, model: Model, observer: Observer) -> None:
        self.model, self.observer = model, observer
        self.steps: list[Step] = []
        self._best_x, self._best_mark = model.start, Mark(np.inf, np.inf)
        self._best: Point | None = None
        origin = model.problem.origin if model.problem.is_smooth_form else None
        self._kinked = origin and Model(origin.old, model.evaluations)

    @property
    def iterations(self) -> int:
        return len(self.steps) - 1

    def best(self) -> Point:
        """Return the best point. Its derivatives are only kept if the time may run out."""
        with self.model.uncounted():
            return self._best or self.model.at(self._best_x)

    def record(self, iterate: Iterate, point: Point) -> None:
        """Add the step to `point`, which is the iterate in the user's units.

        The first iterate of a restart has no length, and adds no step.
        """
        if self.steps and iterate.length is None:
            return
        problem, shown = self.model.problem, self._with_its_kinks(point)
        x = problem.written_point(self.model.fixed.back(point.x))
        step = Step(
            iteration=len(self.steps),
            objective=problem.sign * shown.objective + 0.0,
            stationarity=_stationarity(iterate, point),
            feasibility=shown.violation,
            step=iterate.length,
            x=x.copy() if len(x) <= MOST_RECORDED_VARIABLES else None,
            details=iterate.details,
        )
        mark = Mark.of(point)
        if not self.steps or mark <= self._best_mark:
            self._best_x, self._best_mark = point.x, mark
            self._best = point if current_budget().is_limited else None
            if np.isfinite(shown.objective):
                self.observer.reached(BestPoint(mark.violation, shown.objective, x))
        self.steps.append(step)
        self.observer.step(step)

    def _with_its_kinks(self, point: Point) -> Point:
        """Return the point in the problem that a smooth form stands for, whose values are shown."""
        origin, model = self.model.problem.origin, self._kinked
        if not (origin and model):
            return point
        with model.uncounted():
            return model.at(model.fixed.forward(origin.back(self.model.fixed.back(point.x))))


def _stationarity(iterate: Iterate, point: Point) -> float:
    gradient, scaling = point.gradient, iterate.point.model.scaling
    if iterate.multipliers is not None and point.model.rows:
        own = iterate.point.lagrangian_gradient(iterate.multipliers)
        gradient = own / (scaling.variables * scaling.objective) if scaling else own
    if point.model.has_bounds:  # the projected gradient
        gradient = np.clip(gradient, point.x - point.model.upper, point.x - point.model.lower)
    return largest(gradient)
