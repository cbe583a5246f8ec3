"""What a solver returns: a point, how the work ended, and the evidence for the judge."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from qnopt.arrays import Array, Mask
from qnopt.errors import Notice
from qnopt.model.model import Model, Point
from qnopt.rewrites.rewrite import Rewrite
from qnopt.runs.result import ActiveKink, Attempt, SearchReport, Step
from qnopt.status import Status
from qnopt.verdict.measures import Measures
from qnopt.verdict.path import RunPath
from qnopt.verdict.verdict import Verdict


class Duals(NamedTuple):
    """∇f + Jᵀ·rows + bounds = 0 at a solution, over all variables, fixed or not."""

    rows: Array
    bounds: Array
    is_row_active: Mask  # whatever its multiplier

    @staticmethod
    def of(measures: Measures) -> Duals:
        point, active, model = measures.point, measures.active, measures.point.model
        bounds = model.fixed.among(active.z, 0.0)
        if model.fixed.has_fixed:
            slopes = point.evaluation.adjoint(1.0, active.y)[: len(model.free)]
            bounds = np.where(model.free, bounds, -slopes)
        return Duals(active.y, bounds, active.touching[model.size :])


class SearchEvidence(NamedTuple):
    """What a search over whole values has established."""

    report: SearchReport
    is_rigorous: bool  # whether every branch was closed for a sure reason
    has_point: bool
    allowance: float  # the most that the objective may be, if the closed branches are to stay so
    stop: Status | None  # the limit that ended it early
    runaway: Status | None  # if whole values improve without end
    has_failures: bool  # whether some choices could not be solved
    is_gap_open: bool
    is_relaxation_at_fault: bool  # whether the ending is that of the relaxed problem
    rows_of_whole_values: Mask  # those in which no other variable has a part
    hindrance: str | None = None  # why no engine gave a proof, unless it lacked the time


@dataclass(frozen=True)
class Solution:
    """All but `measures` is in the variables and rows of the problem that was passed in."""

    method: str
    ending: Verdict  # the solver's own account; only the judge makes a claim of it
    point: Point
    steps: Sequence[Step] = ()  # in the user's own terms, as they were shown
    duals: Duals | None = None
    measures: Measures | None = None  # of the smooth problem in which the point was examined
    path: RunPath | None = None
    warnings: Sequence[Notice] = ()
    found_start: Array | None = None  # where it began, if a search chose that
    choice: str | None = None  # why `auto` picked the first method
    attempts: Sequence[Attempt] = ()  # if there were several
    kinks: Sequence[ActiveKink] = ()
    is_confirmed: bool = False  # whether an independent integrator agrees
    search: SearchEvidence | None = None

    @property
    def status(self) -> Status:
        return self.ending.status

    @property
    def x(self) -> Array:
        """All the variables, fixed or not."""
        return self.point.model.fixed.back(self.point.x)

    @property
    def multipliers(self) -> Array | None:
        return self.duals.rows if self.duals else None

    @property
    def iterations(self) -> int:
        return max(len(self.steps) - 1, 0)

    def after(self, earlier: Sequence[Step]) -> Solution:
        """Return this solution with the steps that led to its start before its own."""
        steps = [*earlier, *self.steps[1:]]
        return replace(self, steps=[replace(step, iteration=k) for k, step in enumerate(steps)])

    def ended(self, ending: Verdict) -> Solution:
        return replace(self, ending=ending)

    def withdrawn(self, ending: Verdict) -> Solution:
        """Return the solution with this ending, and without the evidence that did not hold."""
        return replace(self, ending=ending, duals=None, measures=None, kinks=())

    def inverted(self, rewrite: Rewrite) -> Solution:
        """Return this solution of a rewritten problem as one of the problem before."""
        model, duals, found = Model(rewrite.old, self.point.model.evaluations), None, None
        with model.uncounted():
            point = model.at(model.fixed.forward(rewrite.back(self.x)))
        if self.duals:
            duals = Duals(
                rewrite.multipliers_back(self.duals.rows),
                rewrite.bound_multipliers_back(self.duals.bounds),
                self.duals.is_row_active[: model.rows],
            )
        if self.found_start is not None:
            found = rewrite.back(self.found_start)
        ending = self.ending._replace(way_down=None)
        return replace(self, ending=ending, point=point, duals=duals, path=None, found_start=found)
