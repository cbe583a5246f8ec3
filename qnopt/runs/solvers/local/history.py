"""The steps of an attempt, and the best point among them."""

from __future__ import annotations

import math

import numpy as np

from qnopt.arrays import Array, largest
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
        self._marks: list[Mark] = []  # of the steps, as they are shown
        self._origin = -1  # the row at which the next step begins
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
        mark, (free, projected) = Mark.of(point), _gradient_sizes(iterate, point)
        self._marks.append(mark if shown is point else Mark.of(shown))
        step = Step(
            iteration=len(self.steps),
            objective=problem.sign * shown.objective + 0.0,
            stationarity=free,
            feasibility=shown.violation,
            step=iterate.length,
            x=x.copy() if len(x) <= MOST_RECORDED_VARIABLES else None,
            details=iterate.details,
            uphill=bool(self.steps) and self._is_uphill(point),
            undone=len(self.steps) - 1 - self._origin,
            projected_gradient=projected,
        )
        self._origin = step.iteration
        if not self.steps or mark <= self._best_mark:
            self._best_x, self._best_mark = point.x, mark
            self._best = point if current_budget().is_limited else None
            if math.isfinite(shown.objective):
                self.observer.reached(BestPoint(mark.violation, shown.objective, x))
        self.steps.append(step)
        self.observer.step(step)

    def take_back(self, count: int) -> None:
        """Let the next step begin where the method was `count` steps ago. The rows stay."""
        for _ in range(count):
            self._origin -= 1 + self.steps[self._origin].undone

    def _is_uphill(self, point: Point) -> bool:
        """Tell whether the newest mark is worse than its origin in one way, and better in none."""
        old, new = self._marks[self._origin], self._marks[-1]
        rise = new.objective - old.objective
        if rise < 0 or new.violation < old.violation:
            return False
        with self.model.uncounted():
            return bool(new.violation > old.violation or (rise > 0 and not point.is_noise(rise)))

    def _with_its_kinks(self, point: Point) -> Point:
        """Return the point in the problem that a smooth form stands for, whose values are shown."""
        origin, model = self.model.problem.origin, self._kinked
        if not (origin and model):
            return point
        with model.uncounted():
            return model.at(model.fixed.forward(origin.back(self.model.fixed.back(point.x))))


def _gradient_sizes(iterate: Iterate, point: Point) -> tuple[float, float]:
    """Return the largest free entry of the Lagrangian's gradient, and of its projection."""
    gradient, scaling, model = point.gradient, iterate.point.model.scaling, point.model

    def unscaled(own: Array) -> Array:
        return own / (scaling.variables * scaling.objective) if scaling else own

    if iterate.multipliers is not None and model.rows:
        gradient = unscaled(iterate.point.lagrangian_gradient(iterate.multipliers))
    if not model.has_bounds:
        return (largest(gradient),) * 2
    projected = gradient.clip(point.x - model.upper, point.x - model.lower)
    if iterate.bound_forces is not None:
        gradient = gradient - unscaled(iterate.bound_forces)
    is_held = projected == 0  # on a bound, and pressed against it
    is_held &= (point.x <= model.lower) | (point.x >= model.upper)
    return largest(np.where(is_held, 0.0, gradient)), largest(projected)
