"""Decides when the entries of recurrences become variables, and gives the outcome back without."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from qnopt.arrays import Array, largest
from qnopt.errors import ProblemError
from qnopt.graph.kinks import Kink, find_kinks
from qnopt.graph.nodes import Node, substituted
from qnopt.graph.recurrent import Recurrent
from qnopt.methods.iterate import Iterate
from qnopt.methods.registry import AUTO, METHODS
from qnopt.model.model import Model, Point
from qnopt.rewrites.states import LiftedStates, recurrences_of
from qnopt.runs.observer import Observer
from qnopt.runs.settings import Settings
from qnopt.runs.solvers.history import History
from qnopt.runs.solvers.kinks.watch import KinkWatch
from qnopt.runs.solvers.solution import Outcome, winner
from qnopt.status import CLAIMS, CUT_SHORT, Status
from qnopt.verdict.undefined import explain_undefined
from qnopt.verdict.verdict import Verdict

FEW_INPUTS = 20  # variables that a recurrence reads: so many are never a reason to lift it
MOST_INPUTS, MOST_SLOPES = 200, 2_000_000  # beyond either, the lifted form is quicker
MOST_SLOPES_AT_ALL = 20_000_000  # for a method that takes no constraints
LEAST_STATE = 0.01  # of the largest in its array, at the start
SAME_VALUE = 1e-6  # of its terms: between a value as written and that of the lifted form

ON_A_KINK = Verdict(
    Status.STALLED, "the run ends on a kink inside a recurrence. Try --method auto", "kink"
)
UNSTABLE = Verdict(
    Status.STALLED,
    "the steps magnify rounding so much that stepping through them does not give the optimum "
    "that was found. Declare the states as variables, and write the steps as constraints",
)

Run = Callable[[Model, Array, Settings, KinkWatch | None], list[Outcome]]


def with_recurrences(model: Model, start: Array, settings: Settings, run: Run) -> list[Outcome]:
    systems = recurrences_of(model.problem)
    if must_lift(model, settings):
        return _lifted(model, start, settings, run)
    if settings.options.textbook or not (kinks := _inner_kinks(systems)):
        return run(model, start, settings, None)
    may_lift = _takes_constraints(settings)
    watch = KinkWatch(model.problem, {kink: np.ones(kink.node.size, bool) for kink in kinks})
    outcomes = run(model, start, settings, watch if may_lift else None)
    outcomes = [_doubted(each, watch) for each in outcomes]
    best = winner(outcomes)
    is_stuck = best.verdict.status in (Status.STALLED, Status.INFEASIBLE, Status.SADDLE)
    if is_stuck and may_lift and outcomes[-1].verdict.status not in CUT_SHORT:
        return _lifted(model, best.point.x, settings, run)
    return outcomes


def must_lift(model: Model, settings: Settings) -> bool:
    """Raises ProblemError where only that would do, and the method cannot."""
    for system in recurrences_of(model.problem):
        inputs = sum(each.size for each in system.inputs)
        slopes = inputs * (system.unknown.size + inputs)
        if inputs <= FEW_INPUTS or (inputs <= MOST_INPUTS and slopes <= MOST_SLOPES):
            continue
        if _takes_constraints(settings):
            return True
        if slopes > MOST_SLOPES_AT_ALL:
            cause = f"the recurrence for {system.blocks[0].name} reads {inputs:,} variables"
            hint = "use interior-point, which can take its steps as constraints"
            raise ProblemError(f"{settings.method} cannot take this problem: {cause}", None, hint)
    return False


def states_of(model: Model) -> LiftedStates | None:
    """The rewrite that this model came from, perhaps before its kinks were smoothed."""
    first = (model.as_written or model).chain.links[0]
    return first if isinstance(first, LiftedStates) else None


def _takes_constraints(settings: Settings) -> bool:
    return settings.method == AUTO or METHODS[settings.method].takes_constraints


def _inner_kinks(systems: list[Recurrent]) -> list[Kink]:
    """With their terms as functions of the variables alone."""
    new: dict[Node, Node] = {system.unknown: system.solution() for system in systems}
    kinks = find_kinks([system.right for system in systems])
    return [replace(kink, terms=substituted(kink.terms, new)) for kink in kinks]


def _doubted(outcome: Outcome, watch: KinkWatch) -> Outcome:
    """The verdict took the recurrence to be smooth."""
    point = outcome.point
    if outcome.verdict.status in CLAIMS and watch.near(point.model.fixed.back(point.x)):
        return outcome._replace(verdict=ON_A_KINK, measures=None, kinks=())
    return outcome


def _lifted(model: Model, start: Array, settings: Settings, run: Run) -> list[Outcome]:
    point = model.at(start)
    if not (np.isfinite(point.objective) and np.isfinite(point.constraints).all()):
        history = History(model, Observer())
        history.record(Iterate(point, None), point)
        return [Outcome(settings.method, explain_undefined(point), point, history)]
    lifted = Model(model.problem.started_at(model.fixed.back(start)), LiftedStates)
    lifted.evaluations = model.evaluations
    if settings.method != AUTO and (
        why := METHODS[settings.method].refusal(lifted, settings.options)
    ):
        cause = f"{settings.method} cannot take this problem with its recurrences as constraints"
        raise ProblemError(f"{cause}: {why}", None, "use interior-point")
    first = lifted.start if model.problem.is_resumed else _with_sizeable_states(lifted, model)
    outcomes = run(lifted, first, settings.with_options(multipliers=None), None)
    return [_in_users_terms(each, model) for each in outcomes]


def _with_sizeable_states(lifted: Model, model: Model) -> Array:
    """Methods take their units from the start, and a state that has died away would freeze."""
    x = lifted.problem.start.copy()
    for block in lifted.problem.variables[len(model.problem.variables) :]:
        states = x[block.stretch]
        least = LEAST_STATE * min(largest(states), 1.0)
        x[block.stretch] = np.sign(states) * np.maximum(np.abs(states), least)
    x = lifted.fixed.forward(x)
    return x if lifted.at(x).is_defined else lifted.start


def _in_users_terms(outcome: Outcome, model: Model) -> Outcome:
    """Its measures remain those of the lifted form."""
    found = outcome.point
    with model.uncounted():
        point = model.at(model.fixed.forward(found.model.chain.back(found.x)))
    verdict = outcome.verdict._replace(way_down=None)
    if verdict.status is Status.OPTIMAL and not _agree(point, found):
        return outcome._replace(verdict=UNSTABLE, point=point, measures=None, path=None, kinks=())
    return outcome._replace(verdict=verdict, point=point, path=None)


def _agree(written: Point, lifted: Point) -> bool:
    rows = written.model.rows
    own = np.append(written.objective, written.constraints)
    other = np.append(lifted.objective, lifted.constraints[:rows])
    sizes = np.append(lifted.objective_terms, lifted.row_terms[:rows])
    return bool((np.abs(own - other) <= SAME_VALUE * np.maximum(sizes, 1.0)).all())
