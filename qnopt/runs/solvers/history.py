"""The steps of an attempt, and the best point among them."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qnopt.arrays import largest
from qnopt.methods.iterate import Iterate
from qnopt.model.model import Model, Point
from qnopt.runs.observer import Observer
from qnopt.runs.result import Step

MOST_RECORDED_VARIABLES = 100
NEARLY_FEASIBLE = 1e-8  # of a row's terms, for ranking points only
REAL_GAIN = 1e-9  # of the objective: a restart that gains less is fruitless


class Mark(NamedTuple):
    """Orders points: feasibility first, then the objective."""

    violation: float  # 0 if it is negligible
    objective: float

    @staticmethod
    def of(point: Point) -> Mark:
        nearly = point.violation <= NEARLY_FEASIBLE * max(1.0, largest(point.constraints))
        if nearly and point.violation > NEARLY_FEASIBLE:  # a large row must not excuse a small one
            nearly = largest(point.excess / np.maximum(point.row_terms, 1.0)) <= NEARLY_FEASIBLE
        return Mark(0.0 if nearly else point.violation, point.objective)

    def improves_on(self, old: Mark) -> bool:
        """By enough to be worth another try."""
        lower = self.objective < old.objective - REAL_GAIN * abs(old.objective)
        return self.violation < old.violation / 2 or (lower and self.violation <= 2 * old.violation)


class History:
    def __init__(self, model: Model, observer: Observer) -> None:
        self.model, self.observer = model, observer
        self.steps: list[Step] = []
        self._best_x, self._best_mark = model.start, Mark(np.inf, np.inf)

    @property
    def iterations(self) -> int:
        return len(self.steps) - 1

    def best(self) -> Point:
        """Evaluated again, which is cheaper than keeping a large point's derivatives alive."""
        with self.model.uncounted():
            return self.model.at(self._best_x)

    def record(self, iterate: Iterate, point: Point) -> None:
        """`point` is the iterate's, in the user's units. A method's own start is no step."""
        if self.steps and iterate.length is None:
            return
        model, shown = self.model, point
        if written := model.as_written:
            with written.uncounted():
                shown = written.at(written.fixed.forward(model.chain.back(point.x)))
        is_small = len(shown.model.free) <= MOST_RECORDED_VARIABLES
        step = Step(
            iteration=len(self.steps),
            objective=model.problem.sign * shown.objective + 0.0,
            stationarity=_stationarity(iterate, point),
            feasibility=shown.violation,
            step=iterate.length,
            x=shown.model.chain.back(shown.x).copy() if is_small else None,
            details=iterate.details,
        )
        if not self.steps or Mark.of(point) <= self._best_mark:
            self._best_x, self._best_mark = point.x, Mark.of(point)
        self.append(step)

    def append(self, step: Step) -> None:
        if step.iteration != len(self.steps):  # it comes from a run that continues this one
            step = replace(step, iteration=len(self.steps))
        self.steps.append(step)
        self.observer.step(step)


def _stationarity(iterate: Iterate, point: Point) -> float:
    gradient, scaling = point.gradient, iterate.point.model.scaling
    if iterate.multipliers is not None and point.model.rows:
        own = iterate.point.lagrangian_gradient(iterate.multipliers)
        gradient = own / (scaling.variables * scaling.objective) if scaling else own
    if point.model.has_bounds:  # the projected gradient
        gradient = np.clip(gradient, point.x - point.model.upper, point.x - point.model.lower)
    return largest(gradient)
