"""The steps of an attempt, and the best point among them."""

from __future__ import annotations

import numpy as np

from qnopt.arrays import largest
from qnopt.methods.iterate import Iterate
from qnopt.model.model import Point
from qnopt.runs.observer import Observer
from qnopt.runs.result import Step

MOST_RECORDED_VARIABLES = 100
NEARLY_FEASIBLE = 1e-8  # of the largest constraint value, for ranking points only


class History:
    def __init__(self, observer: Observer) -> None:
        self.observer = observer
        self.steps: list[Step] = []
        self.best: Point
        self._rank = (np.inf, np.inf)

    @property
    def iterations(self) -> int:
        return len(self.steps) - 1

    def record(self, iterate: Iterate, point: Point) -> None:
        """`point` is the iterate's, in the user's units. A method's own start is no step."""
        if self.steps and iterate.length is None:
            return
        model = point.model
        step = Step(
            iteration=len(self.steps),
            objective=model.problem.sign * point.objective + 0.0,
            stationarity=_stationarity(iterate, point),
            feasibility=point.violation,
            step=iterate.length,
            x=model.all_variables(point.x).copy()
            if len(model.free) <= MOST_RECORDED_VARIABLES
            else None,
            details=iterate.details,
        )
        if not self.steps or rank(point) <= self._rank:
            self.best, self._rank = point, rank(point)
        self.steps.append(step)
        self.observer.step(step)


def rank(point: Point) -> tuple[float, float]:
    """Feasibility first, then the objective."""
    nearly = point.violation <= NEARLY_FEASIBLE * max(1.0, largest(point.constraints))
    return 0.0 if nearly else point.violation, point.objective


def _stationarity(iterate: Iterate, point: Point) -> float:
    gradient, scaling = point.gradient, iterate.point.model.scaling
    if iterate.multipliers is not None and point.model.rows:
        own = iterate.point.lagrangian_gradient(iterate.multipliers)
        gradient = own / (scaling.variables * scaling.objective) if scaling else own
    if point.model.has_bounds:  # the projected gradient
        gradient = np.clip(gradient, point.x - point.model.upper, point.x - point.model.lower)
    return largest(gradient)
