"""The figures that follow a verdict: standard errors, sensitivities and profile intervals."""

from __future__ import annotations

from contextlib import nullcontext
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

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
from qnopt.verdict.effort import Effort
from qnopt.verdict.measures import measure
from qnopt.verdict.sizes import Standard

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
            observations = solution.point.model.problem.observations
            is_long = observations and observations.errors == "bootstrap"
            with nullcontext() if is_long else interrupts.held():
                figures.uncertainty = _uncertainty(solution, settings, solver)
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


def _uncertainty(solution: Solution, settings: Settings, solver: Solver) -> Uncertainty:
    from qnopt.statistics.uncertainty import uncertainty

    problem, resampling = solution.point.model.problem, None
    if solution.status is Status.ASYMPTOTIC and (found := _of_the_other_groups(solution, settings)):
        return found
    if problem.observations and problem.observations.errors == "bootstrap":
        from qnopt.runs.followups.bootstrap import resampled

        resampling = partial(resampled, problem, solution.x, solver, settings)
    measures = solution.measures if solution.status is Status.OPTIMAL else None
    kinks = [each.formula for each in solution.kinks]
    return uncertainty(solution.point, measures, kinks, resampling)


def _of_the_other_groups(solution: Solution, settings: Settings) -> Uncertainty | None:
    """Where only some groups of a fit drift, the others are at their optimum."""
    from qnopt.statistics.design import in_the_groups_of
    from qnopt.statistics.uncertainty import of_the_other_groups

    problem, named = solution.point.model.problem, set(solution.ending.names)
    every = (block.label(k) for block in problem.variables for k in range(block.size))
    drifting = np.array([each in named for each in every])
    if not drifting.any() or (lost := in_the_groups_of(problem, drifting)) is None:
        return None
    standard = Standard.of(settings.options.tolerance, settings.options.textbook)
    measures = measure(solution.point, standard, Effort(), only_if_certified=True)
    return of_the_other_groups(measures, lost)
