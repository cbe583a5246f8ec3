"""What a solver is, and what it is given besides the problem."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, NamedTuple, Protocol

from qnopt.arrays import Array
from qnopt.methods.options import Options
from qnopt.methods.registry import METHODS, Method
from qnopt.model.counts import Evaluations
from qnopt.model.model import Model
from qnopt.problem.problem import Problem
from qnopt.rewrites.rewrite import Rewrite
from qnopt.runs.observer import Observer
from qnopt.runs.settings import Settings
from qnopt.runs.solvers.solution import Solution
from qnopt.verdict.path import RunPath

if TYPE_CHECKING:
    from qnopt.runs.solvers.kinks.watch import KinkWatch


class Solver(Protocol):
    """It may hold other solvers, and never calls the one that holds it."""

    def solve(self, problem: Problem, job: Job) -> Solution:
        """Return a solution in this problem's own variables and rows, within the budget."""


class Plan(NamedTuple):
    """The method of one attempt."""

    method: Method
    options: Options
    path: RunPath | None = None  # of the attempt that it continues, in which a drift shows


@dataclass(frozen=True)
class Job:
    start: Array  # all the variables, fixed or not
    settings: Settings = Settings()
    multipliers: Array | None = None  # of the rows, for a warm start
    observer: Observer = field(default_factory=Observer)
    evaluations: Evaluations = field(default_factory=Evaluations)  # counted over all solvers
    may_search: bool = False  # for a better start
    watches: tuple[KinkWatch, ...] = ()  # of the outer solvers that take over at a kink
    chosen: Plan | None = None  # by `auto`

    @property
    def plan(self) -> Plan:
        return self.chosen or Plan(METHODS[self.settings.method], self.settings.options)

    def model(self, problem: Problem) -> Model:
        return Model(problem, self.evaluations)

    def starting(self, start: Array, multipliers: Array | None = None) -> Job:
        """Return the job from another start, which no search is to replace."""
        return replace(self, start=start, multipliers=multipliers, may_search=False)

    def forward(self, rewrite: Rewrite) -> Job:
        """Return the same job for the rewritten problem."""
        y = None if self.multipliers is None else rewrite.multipliers_forward(self.multipliers)
        return self.starting(rewrite.forward(self.start), y)
