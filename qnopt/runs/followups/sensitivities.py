"""Adds to a Result how its optimum moves with each parameter, or why that cannot be said."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from qnopt import interrupts
from qnopt.arrays import DEAD_ENDS, Array, quietly
from qnopt.errors import Notice, ProblemError, listed
from qnopt.model.model import Model
from qnopt.problem.overrides import resumed
from qnopt.problem.parametric import Parametric, build_parametric
from qnopt.problem.problem import Problem
from qnopt.problem.scalar_parameters import scalar_parameters
from qnopt.rewrites.pieces import SmoothPiece
from qnopt.runs.observer import Observer
from qnopt.runs.result import Result, Sensitivity
from qnopt.runs.settings import Settings
from qnopt.runs.solvers.attempts import best_attempt, run_attempts
from qnopt.runs.solvers.lifted import must_lift, states_of
from qnopt.statistics.kinked_parametric import in_smooth_form
from qnopt.statistics.linearised_kkt import LinearisedKkt, Obstacle
from qnopt.statistics.sensitivity import MovingOptimum, Rates
from qnopt.status import Status
from qnopt.verdict.budget import Budget
from qnopt.verdict.measures import Measures, Standard, measure

NO_PARAMETERS = "there are no sensitivities: no parameter is a single number that sets no size"


@quietly
def add_sensitivities(
    result: Result, model: Model, find_measures: Callable[[], Measures | None]
) -> None:
    problem = model.chain.source
    names = scalar_parameters(problem.reading)
    found: dict[str, Rates] = {}
    why = "Ctrl-C came first"
    try:
        if result.status != Status.OPTIMAL:
            found = dict.fromkeys(names, _nothing(problem, Obstacle.NO_OPTIMUM))
        elif names and not interrupts.was_pressed():
            why = "the point could not be measured"
            with model.uncounted():
                if measures := find_measures():
                    found.update(_rates(measures, names, result.warnings))
    except KeyboardInterrupt:
        why = "Ctrl-C came first"
    except (MemoryError, *DEAD_ENDS):
        why = "the KKT system is beyond the memory or the range of numbers"
    if not names:
        result.warnings.append(Notice("no_parameters", NO_PARAMETERS))
    if missing := tuple(name for name in names if name not in found):
        result.warnings.append(_not_computed(missing, why))
    for obstacle in Obstacle:
        if hit := tuple(name for name, rates in found.items() if rates.obstacle is obstacle):
            text = f"no derivative by {listed(hit)}: {obstacle.value}"
            result.warnings.append(Notice("no_sensitivity", text, hit))
    result.sensitivities = {
        name: _named(problem, found.get(name) or _nothing(problem)) for name in names
    }


def measured(result: Result, x: Array, model: Model, settings: Settings) -> Measures | None:
    """The verdict's measures again, for a result that may come from another process."""
    if result.kinks or must_lift(model, settings):  # those of another form have to be found again
        again = best_attempt(
            run_attempts(model, model.chain.forward(x), settings, np.inf, Observer())
        )
        return again.measures if again.verdict.status is Status.OPTIMAL else None
    y = resumed(model.chain.source, x, result.multipliers).multipliers
    offered = None if y is None else model.chain.multipliers_forward(y)
    standard = Standard.of(settings.options.tolerance, settings.options.textbook)
    return measure(model.at(model.chain.forward(x)), standard, Budget(), offered)


def _rates(
    measures: Measures, names: list[str], warnings: list[Notice]
) -> Iterator[tuple[str, Rates]]:
    problem, kkt = measures.point.model.chain.source, LinearisedKkt(measures)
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
    """All at once, or else by halves, so that one that must be constant spoils no other."""
    try:
        states = states_of(model)
        built = build_parametric(states.old if states else model.chain.source, names)
        built = states.of_parametric(built) if states else built
        rewrite = model.chain.links[0]
        yield names, in_smooth_form(built, rewrite) if isinstance(rewrite, SmoothPiece) else built
    except ProblemError as refusal:
        if len(names) == 1:
            yield names, refusal
            return
        yield from _in_groups(model, names[: len(names) // 2])
        yield from _in_groups(model, names[len(names) // 2 :])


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
