"""Running several methods on one compiled model."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from qnopt.errors import ProblemError, listed
from qnopt.methods.registry import AUTO, ITERATIONS, METHODS, method_name, options_of
from qnopt.model.model import Model
from qnopt.presentable import Presentable
from qnopt.problem.document import Setting
from qnopt.runs.executors.executor import Executor
from qnopt.runs.executors.tasks import Done, Failure, Order, Source, Task
from qnopt.runs.observer import Observer
from qnopt.runs.request import refuse_many
from qnopt.runs.result import Result
from qnopt.runs.settings import Settings, check_known, resolve_settings
from qnopt.runs.studies.convergence import Convergence, observed_convergence
from qnopt.runs.studies.optima import distinct_optima
from qnopt.runs.studies.tasks import solve_timed

Given = Mapping[str, Setting]


@dataclass(frozen=True, repr=False)
class MethodComparison(Presentable):
    """The runs of several methods on one problem, keyed by the names that were asked for."""

    runs: dict[str, Result]
    convergence: dict[str, Convergence | None]
    optima: list[list[str]]  # the methods that ended at each optimum, the best one first
    left_out: dict[str, str]  # why
    failed: dict[str, str]  # why a run gave no result


class PlannedComparison(NamedTuple):
    """A problem's part in a comparison, before it is run."""

    source: Source
    tasks: list[Task]
    left_out: dict[str, str]

    def comparison(self, done: Iterable[tuple[Task, Done]]) -> MethodComparison:
        by_name = {task.order.settings.method: each for task, each in done}
        runs = {name: each for name, each in by_name.items() if isinstance(each, Result)}
        failed = {name: each.reason for name, each in by_name.items() if isinstance(each, Failure)}
        convergence = {name: observed_convergence(run) for name, run in runs.items()}
        optima = distinct_optima(self.source.problem, runs)
        asked = (task.order.settings.method for task in self.tasks)
        not_begun = {name: "not begun before Ctrl-C" for name in asked if name not in by_name}
        return MethodComparison(runs, convergence, optima, self.left_out | not_begun, failed)


def method_names(wanted: Sequence[str] | None, given: Given) -> list[str]:
    names = list(dict.fromkeys(method_name(text.strip()) for text in wanted or METHODS))
    _check_options(names, given)
    return names


def plan_comparison(source: Source, names: list[str], given: Given) -> PlannedComparison:
    """Make a task for each method that can take the problem, with the options that it has."""
    written = source.problem.solver
    settings = {name: resolve_settings(written, _given_to(name, given)) for name in names}
    left_out = _left_out(Model(source.problem), settings, "textbook" in given)
    fitting = [_limited(each) for name, each in settings.items() if name not in left_out]
    return PlannedComparison(
        source, [Task(source, Order(each, solve_timed)) for each in fitting], left_out
    )


def compare_methods(
    source: Source,
    wanted: Sequence[str] | None,
    given: Given,
    executor: Executor,
    observer: Observer,
    on_result: Callable[[str, Result], None] | None = None,
) -> MethodComparison:
    """Run the wanted methods, or all, on the problem. Refuse it if none can take it."""
    refuse_many(source.problem)
    plan = plan_comparison(source, method_names(wanted, given), given)
    if not plan.tasks:
        reasons = "; ".join(f"{name}: {reason}" for name, reason in plan.left_out.items())
        hint = "leave out --methods to run all that fit" if wanted else None
        raise ProblemError(f"none of the methods can take this problem ({reasons})", hint=hint)
    observer.expect_runs(len(plan.tasks))
    finished = []
    for task, done in executor.run(plan.tasks, on_done=observer.run_done):
        try:
            finished.append((task, done))
            if on_result and isinstance(done, Result):
                on_result(task.order.settings.method, done)
        except KeyboardInterrupt:  # the runs so far are still handed in
            executor.was_interrupted = True
    return plan.comparison(finished)


def _limited(settings: Settings) -> Settings:
    """Give all textbook methods one limit, or steepest descent would take most of the time."""
    if settings.options.textbook and settings.options.max_iterations is None:
        return settings.with_options(max_iterations=ITERATIONS)
    return settings


def _check_options(names: list[str], given: Given) -> None:
    for key, setting in given.items():
        check_known(key, setting)
        if not any(key in options_of(name) for name in names):
            raise ProblemError(f"'{key}' is not an option of {listed(names)}")


def _given_to(name: str, given: Given) -> dict[str, Setting]:
    own = {key: setting for key, setting in given.items() if key in options_of(name)}
    return own | {"method": Setting(name)}


def _left_out(model: Model, settings: dict[str, Settings], mode_is_given: bool) -> dict[str, str]:
    """Return the reason of each method that refuses the problem.

    --textbook is put even to the methods that have no such option, so that they decline.
    """
    textbook = mode_is_given and any(each.options.textbook for each in settings.values())
    reasons = {
        name: METHODS[name].refusal(model, replace(options, textbook=textbook or options.textbook))
        for name, options, *_ in settings.values()
        if name != AUTO
    }
    return {name: reason for name, reason in reasons.items() if reason}
