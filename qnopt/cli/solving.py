"""Reads, solves and delivers one problem, and ends on time whatever the solve is busy with."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from qnopt.cli import exits
from qnopt.cli.timekeeper import Timekeeper
from qnopt.errors import ProblemError
from qnopt.output.delivery import Delivery
from qnopt.output.terminal.ticker import Ticker
from qnopt.problem.problem import Problem
from qnopt.runs import pipeline
from qnopt.runs.reporting import result_so_far
from qnopt.runs.request import Request
from qnopt.status import Status

Read = TypeVar("Read")


def read_in_time(
    read: Callable[[], Read], file: Path, request: Request, delivery: Delivery
) -> Read:
    def give_up() -> int:
        delivery.nothing_read(str(file))
        return exits.NOT_OPTIMAL

    with Timekeeper(request.given_time_limit, give_up):
        return read()


def solve_and_deliver(problem: Problem, request: Request, delivery: Delivery) -> int:
    """Return the exit code."""
    if problem.by:
        return _groups(problem, request, delivery)
    settings = request.settings_for(problem)
    rows = delivery.fitted_rows(problem)
    observer = delivery.observer(problem)

    def hand_in() -> int:
        result = result_so_far(problem, settings, observer)
        delivery.without_plot().result(problem, result, rows)
        return exits.after_runs([result.status])

    with Timekeeper(settings.options.time_limit, hand_in):
        result = pipeline.solve(problem, request, observer)
    delivery.result(problem, result, rows)
    return exits.after_runs([result.status])


def _groups(problem: Problem, request: Request, delivery: Delivery) -> int:
    from qnopt.runs.studies.groups import GroupedFit, GroupFitter

    if delivery.history or delivery.trajectory:
        cause = "--history and --trajectory write one run, and 'by' makes one for each group"
        raise ProblemError(cause, hint="--json has each group's history")
    fitter, rows = GroupFitter(problem, request), delivery.fitted_rows(problem)

    def hand_in(fit: GroupedFit, to: Delivery) -> int:
        to.groups(problem, fit, rows)
        return exits.after_problems([[run.status] for run in fit.runs], False, False)

    limit = fitter.settings.options.time_limit
    with Timekeeper(limit, lambda: hand_in(fitter.so_far(), delivery.without_plot())):
        fit = fitter.solve(Ticker())
    return hand_in(fit, delivery)


def rank_and_deliver(problems: list[Problem], request: Request, delivery: Delivery) -> int:
    """Return the exit code."""
    from qnopt.runs.studies.rank import rank

    rows = list(map(delivery.fitted_rows, problems))
    ranking = rank(problems, request, Ticker())
    delivery.ranking(problems, ranking, rows)
    return exits.after_problems([[run.status] for run in ranking.runs], False, False)


def trade_off_and_deliver(
    problem: Problem, points: int, request: Request, delivery: Delivery
) -> int:
    """Return the exit code."""
    from qnopt.runs.executors.opening import open_executor
    from qnopt.runs.studies.pareto import Front, FrontFinder

    def hand_in(front: Front, to: Delivery) -> int:
        to.front(problem, front)
        statuses = [*(run.status for run in front.runs), *filter(None, [front.stop])]
        return exits.after_problems([[each] for each in statuses] or [[]], False, False)

    def give_up() -> int:
        finder.stop = Status.TIME_LIMIT
        return hand_in(finder.so_far(), delivery.without_plot())

    settings = request.settings_for(problem)
    with open_executor(request.jobs, request.scheduler) as executor:
        finder = FrontFinder(problem, settings, executor, request.multistart, request.seed)
        with Timekeeper(settings.options.time_limit, give_up):
            front = finder.find(points, Ticker())
    return hand_in(front, delivery)
