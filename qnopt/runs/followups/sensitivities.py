"""How an optimum moves with each parameter, or why that cannot be said."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from qnopt import interrupts
from qnopt.arrays import DEAD_ENDS, quietly
from qnopt.budget import OutOfTime
from qnopt.errors import Notice, ProblemError, listed
from qnopt.model.model import Model
from qnopt.problem.parametric import Parametric, build_parametric
from qnopt.problem.problem import Problem
from qnopt.problem.scalar_parameters import scalar_parameters
from qnopt.rewrites.pieces import SmoothPiece
from qnopt.rewrites.states import LiftedStates
from qnopt.runs.result import Sensitivity
from qnopt.runs.solvers.solution import Solution
from qnopt.statistics.kinked_parametric import in_smooth_form
from qnopt.statistics.linearised_kkt import LinearisedKkt, Obstacle
from qnopt.statistics.sensitivity import MovingOptimum, Rates
from qnopt.status import Status
from qnopt.verdict.measures import Measures

NO_PARAMETERS = "there are no sensitivities: no parameter is a single number that sets no size"


@quietly
def sensitivities_of(solution: Solution) -> tuple[dict[str, Sensitivity], list[Notice]]:
    """Return the derivatives by each scalar parameter, and warnings for those that are NaN."""
    problem = solution.point.model.problem
    names, warnings = scalar_parameters(problem.reading), list[Notice]()
    found: dict[str, Rates] = {}
    why = "Ctrl-C came first"
    try:
        if solution.status is not Status.OPTIMAL or not solution.measures:
            found = dict.fromkeys(names, _nothing(problem, Obstacle.NO_OPTIMUM))
        elif names and not interrupts.was_pressed():
            with solution.point.model.uncounted():
                found.update(_rates(solution.measures, names, warnings))
    except KeyboardInterrupt:
        pass
    except OutOfTime:
        why = "the time is up"
    except (MemoryError, *DEAD_ENDS):
        why = "the KKT system is beyond the memory or the range of numbers"
    if not names:
        warnings.append(Notice("no_parameters", NO_PARAMETERS))
    if missing := tuple(name for name in names if name not in found):
        warnings.append(_not_computed(missing, why))
    for obstacle in Obstacle:
        if hit := tuple(name for name, rates in found.items() if rates.obstacle is obstacle):
            text = f"no derivative by {listed(hit)}: {obstacle.value}"
            warnings.append(Notice("no_sensitivity", text, hit))
    return {name: _named(problem, found.get(name) or _nothing(problem)) for name in names}, warnings


def _rates(
    measures: Measures, names: list[str], warnings: list[Notice]
) -> Iterator[tuple[str, Rates]]:
    problem, kkt = measures.point.model.problem.written, LinearisedKkt(measures)
    for group, built in _in_groups(measures.point.model, names):
        if isinstance(built, ProblemError):
            warnings.append(_not_computed(tuple(group), built.cause.partition(", but")[0]))
            yield group[0], _nothing(problem)
            continue
        optimum = MovingOptimum(kkt, built)
        for k, name in enumerate(group):
            yield name, optimum.rates(k, float(problem.reading.constants[name]))


def _in_groups(
    model: Model, names: list[str]
) -> Iterator[tuple[list[str], Parametric | ProblemError]]:
    """Yield groups of parameters, each with its graph or with why it has none.

    A group that is refused is halved, so that a parameter which must be constant spoils no other.
    """
    try:
        yield names, _parametric(model.problem, names)
    except ProblemError as refusal:
        if len(names) == 1:
            yield names, refusal
            return
        yield from _in_groups(model, names[: len(names) // 2])
        yield from _in_groups(model, names[len(names) // 2 :])


def _parametric(problem: Problem, names: list[str]) -> Parametric:
    """Return the graph with these parameters as unknowns, rewritten as the problem was."""
    if isinstance(rewrite := problem.origin, LiftedStates):
        return rewrite.of_parametric(_parametric(rewrite.old, names))
    if isinstance(rewrite, SmoothPiece):
        return in_smooth_form(_parametric(rewrite.old, names), rewrite)
    if problem.is_smooth_form:
        raise ProblemError("eigenvalues meet at this optimum")
    return build_parametric(problem, names)


def _not_computed(names: tuple[str, ...], why: str) -> Notice:
    text = f"the sensitivity to {listed(names)} was not computed: {why}"
    return Notice("sensitivity_not_computed", text, names)


def _nothing(problem: Problem, why: Obstacle | None = None) -> Rates:
    sizes = len(problem.start), problem.report_values.size
    return Rates(np.nan, np.full(sizes[0], np.nan), np.full(sizes[1], np.nan), why)


def _named(problem: Problem, rates: Rates) -> Sensitivity:
    return Sensitivity(
        rates.objective,
        {block.name: block.of(rates.variables) for block in problem.variables},
        {block.name: block.of(rates.report) for block in problem.report},
    )
