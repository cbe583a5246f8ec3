"""What a run gives back. The fields are those of the JSON document."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from qnopt.arrays import Array
from qnopt.errors import Notice
from qnopt.model.counts import Evaluations
from qnopt.presentable import Presentable
from qnopt.problem.saved_result import FORMAT

Value = float | Array  # NaN stands for what JSON writes as null


@dataclass(frozen=True)
class Step:
    """A row of the history: the point after `iteration` steps."""

    iteration: int
    objective: float
    stationarity: float  # the largest free entry of the Lagrangian's gradient
    feasibility: float  # the largest violation
    step: float | None  # the multiple of the method's direction that led here
    x: Array | None  # up to 100 variables
    details: dict[str, float] = field(default_factory=dict)  # shift, radius or barrier
    uphill: bool = False  # the objective or the violation got worse, and neither got better
    undone: int = 0  # so many rows before this one were given up; the step began before them
    # The gradient cut off at the distance to each bound. Unlike `stationarity` it does not jump
    # where a bound is reached, so progress is measured by it. It is not in the JSON.
    projected_gradient: float = np.nan

    @property
    def origin(self) -> int:
        """Return the row at which this step began."""
        return self.iteration - 1 - self.undone


@dataclass(frozen=True)
class Checks:
    """The verdict's measures. All are free of units."""

    stationarity: float
    feasibility: float
    complementarity: float
    curvature: str  # strict, flat, negative or unchecked


@dataclass(frozen=True)
class Seconds:
    compile: float
    solve: float


@dataclass(frozen=True)
class Attempt:
    method: str
    status: str
    objective: float
    iterations: int


@dataclass(frozen=True)
class Optimum:
    objective: float
    count: int  # of the starts that ended there
    variables: dict[str, Value]


@dataclass(frozen=True)
class Sensitivity:
    """The derivatives of the optimum by one parameter."""

    objective: float
    variables: dict[str, Value]
    report: dict[str, Value]


@dataclass(frozen=True)
class ActiveKink:
    formula: str
    count: int  # of its entries that are on the kink; for min or max of an array, that attain it
    entries: tuple[str, ...]  # up to 100 of them, such as "row 3" or "i = 2"


@dataclass(frozen=True)
class SearchReport:
    """How far a search over whole values, alternatives or all of the bounds has come."""

    nodes: int
    bound: float  # no point beats it, if it is rigorous
    gap: float  # between the objective and the bound, relative to the objective
    proved: bool
    rigorous: bool = False  # whether the bound is, and not an estimate
    engine: str | None = None  # whose bound it is, unless it is our own


@dataclass(repr=False)
class Result(Presentable):
    """A field that is None does not apply to this run, and is left out of the JSON."""

    problem: str
    method: str
    status: str
    message: str
    objective: float
    variables: dict[str, Value]
    report: dict[str, Value]
    constraints: dict[str, Value]
    active: dict[str, Value]  # of booleans
    multipliers: dict[str, Value]
    bound_multipliers: dict[str, Value]
    checks: Checks
    warnings: list[Notice]
    iterations: int
    evaluations: Evaluations
    seconds: Seconds
    history: list[Step]
    labels: dict[str, list[Sequence[str | float] | None]] | None = None  # along each axis
    units: dict[str, Any] | None = None  # the objective's; by name those of each section
    standard_errors: dict[str, Value] | None = None
    covariance: Array | None = None  # of all variables, in the order declared
    statistics: dict[str, Any] | None = None
    intervals: dict[str, Array] | None = None  # low and high along the last axis
    level: float | None = None  # of the intervals, and those of predictions
    fitted: dict[str, Any] | None = None  # each entry runs along the rows of the data
    predictions: dict[str, Any] | None = None  # each entry runs along the new rows
    trajectory: dict[str, Array] | None = None  # the time, states and named formulas, by row
    sensitivities: dict[str, Sensitivity] | None = None  # by parameter
    kinks: list[ActiveKink] | None = None  # those that the optimum lies on
    search: SearchReport | None = None
    diagnosis: Notice | None = None
    choice: str | None = None  # why `auto` picked the method
    attempts: list[Attempt] | None = None
    found_start: dict[str, Value] | None = None  # if one from the search beat the user's
    optima: list[Optimum] | None = None  # with several starts; the best first
    objectives: Array | None = None  # on a Pareto front: the value of each
    format: int = FORMAT
    global_: bool = False  # whether no better point exists anywhere; `global` in the JSON

    def warned(self, *warnings: Notice) -> Result:
        """Return a copy with these warnings too."""
        return replace(self, warnings=[*self.warnings, *warnings])


def point_of(run: Result | Optimum) -> Array:
    """Return all the variables, end to end."""
    return np.concatenate([np.ravel(value) for value in run.variables.values()])
