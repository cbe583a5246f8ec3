"""Holds the solution of differential equations against an independent integrator's."""

from __future__ import annotations

from collections.abc import Sequence

from qnopt.graph.implicit import AGREEMENT, System, joined
from qnopt.runs.observer import Observer
from qnopt.runs.settings import Settings
from qnopt.runs.solvers.attempts import best_attempt, run_attempts
from qnopt.runs.solvers.local.driver import INTERRUPTED
from qnopt.runs.solvers.solution import Outcome
from qnopt.status import CLAIMS, Status
from qnopt.verdict.verdict import Verdict

UNCONFIRMED = Verdict(
    Status.STALLED,
    "an independent integrator does not confirm the solution of the equations here. They may be "
    "chaotic or unstable, or a rate may jump when a state crosses a threshold",
    "unconfirmed",
)


def confirm_best(
    outcomes: list[Outcome],
    systems: Sequence[System],
    settings: Settings,
    deadline: float,
    observer: Observer,
) -> list[Outcome]:
    """Where they differ, the mesh is refined and the run goes on. If that fails, no claim stays."""
    allowed = max(AGREEMENT, settings.options.tolerance)
    try:
        while (best := best_attempt(outcomes)).verdict.status in CLAIMS:
            model, x = best.point.model, best.point.x
            values = model.by_name(x)
            doubted = [
                system
                for system in systems
                if allowed
                < system.disagreement(joined(values[each.name] for each in system.inputs))
            ]
            if not doubted:
                break
            if not all([system.tighten() for system in doubted]):  # noqa: C419
                return [best._replace(verdict=UNCONFIRMED, measures=None)]
            observer.note("the check by another integrator differs: refining the mesh")
            outcomes = run_attempts(
                model, x, settings.with_options(multipliers=None), deadline, observer
            )
    except KeyboardInterrupt:
        return [best_attempt(outcomes)._replace(verdict=INTERRUPTED)]
    return outcomes
