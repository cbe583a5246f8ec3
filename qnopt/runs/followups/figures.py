"""The figures that follow a verdict: standard errors, sensitivities and profile intervals."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from qnopt import interrupts
from qnopt.arrays import Array
from qnopt.budget import STOPS
from qnopt.errors import Notice
from qnopt.problem.problem import ESTIMATING
from qnopt.runs.result import Sensitivity
from qnopt.runs.settings import Settings
from qnopt.runs.solvers.job import Solver
from qnopt.runs.solvers.solution import Solution
from qnopt.status import Status

if TYPE_CHECKING:
    from qnopt.statistics.uncertainty import Uncertainty


@dataclass
class Figures:
    uncertainty: Uncertainty | None = None
    sensitivities: dict[str, Sensitivity] | None = None
    intervals: Array | None = None  # low and high for all variables, then for the report entries
    warnings: list[Notice] = field(default_factory=list)


def figures_of(solution: Solution, settings: Settings, solver: Solver) -> Figures:
    """Work out what is wanted, as far as the time and Ctrl-C allow. `solver` makes the profiles."""
    figures = Figures()
    try:
        if solution.point.model.problem.kind in ESTIMATING:
            with interrupts.held():
                figures.uncertainty = _uncertainty(solution)
                figures.warnings += figures.uncertainty.warnings
        if settings.sensitivity:
            from qnopt.runs.followups.sensitivities import sensitivities_of

            figures.sensitivities, warnings = sensitivities_of(solution)
            figures.warnings += warnings
        if settings.level and figures.uncertainty and not interrupts.was_pressed():
            from qnopt.runs.followups.intervals import profile_intervals

            found = profile_intervals(solution, figures.uncertainty, settings, solver)
            figures.intervals = found.ends
            figures.warnings += found.warnings
    except STOPS:
        figures.warnings.append(FIGURES_UNFINISHED)
    return figures


FIGURES_UNFINISHED = Notice(
    "figures_unfinished", "stopped before the figures that follow the verdict were worked out"
)


def _uncertainty(solution: Solution) -> Uncertainty:
    from qnopt.statistics.uncertainty import uncertainty

    measures = solution.measures if solution.status is Status.OPTIMAL else None
    return uncertainty(solution.point, measures, [each.formula for each in solution.kinks])
