"""What a user asks of one solve, by flags or by keywords, and the refusal of what cannot be had."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from qnopt.errors import ProblemError, listed
from qnopt.methods.options import OPTIONS
from qnopt.methods.registry import AUTO, METHODS, method_name
from qnopt.model.model import Model
from qnopt.problem.document import Setting
from qnopt.problem.problem import Problem
from qnopt.runs.settings import Settings, resolve_settings


@dataclass(frozen=True)
class Request:
    given: Mapping[str, Setting] = field(default_factory=dict)  # they override the file's `solver`
    multistart: int = 0
    seed: int = 0
    intervals: bool = False
    level: str | float | None = None
    fitted: bool = False
    predict: object = None  # new rows
    trajectory: bool = False
    sensitivity: object = False
    has_plot: bool = False  # whose band takes the level too
    jobs: int | None = None
    scheduler: str | None = None

    @property
    def samples_starts(self) -> bool:
        """Whether either keyword of the sample is given. Sampling refuses a bad value."""
        return not all(isinstance(each, int) and not each for each in (self.multistart, self.seed))

    @property
    def given_time_limit(self) -> float:
        """The limit that is known before the problem is read. A bad one is refused later."""
        try:
            return float(OPTIONS["time_limit"].read(self.given["time_limit"].value))
        except (KeyError, ValueError):
            return math.inf

    def settings_for(self, problem: Problem) -> Settings:
        is_for_a_band = not self.intervals and (self.has_plot or self.predict is not None)
        settings = resolve_settings(problem.solver, self.given)
        settings = settings.with_intervals(self.intervals, None if is_for_a_band else self.level)
        return settings.with_sensitivity(self.sensitivity)


def refuse_many(problem: Problem) -> None:
    """Refuse a problem that stands for many runs."""
    if problem.goals:
        cause = f"this problem has {len(problem.goals)} objectives, and so no one optimum"
        hint = "'qnopt pareto' finds the trade-off between them; or add them up in one formula"
        declared = problem.read_from and problem.document.objective
        raise ProblemError(cause, declared.place if declared else None, hint)
    if problem.by:
        cause = f"'by: {problem.by}' makes a fit of each group, and this command takes a single one"
        raise ProblemError(cause, hint="use 'qnopt solve', or leave 'by' out")


def check_settings(model: Model, settings: Settings) -> None:
    """Refuse a method that cannot take the problem, and name those that can."""
    name, options = settings.method, settings.options
    refuse_many(model.problem)
    if settings.level:
        from qnopt.runs.followups.intervals import check_intervals

        check_intervals(model.problem)
    if name == AUTO or not (why := METHODS[name].refusal(model, options)):
        return
    able = [each.name for each in METHODS.values() if not each.refusal(model, options)]
    hint = (
        f"methods that can: {listed(able, most=len(METHODS))}" if able else "leave out --textbook"
    )
    written = model.problem.solver.get("method")
    from_file = written and written.value_place and method_name(written.value) == name
    raise ProblemError(
        f"{name} cannot take this problem: {why}",
        written.value_place if written and from_file else None,
        hint,
    )
