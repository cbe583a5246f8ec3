"""Reads, solves and delivers one problem, and ends on time whatever the solve is busy with."""

from __future__ import annotations

from pathlib import Path

from qnopt.cli import exits
from qnopt.cli.inputs import Loader
from qnopt.cli.timekeeper import Timekeeper
from qnopt.output.delivery import Delivery
from qnopt.runs import pipeline
from qnopt.runs.reporting import result_so_far
from qnopt.runs.request import Request
from qnopt.runs.result import Result


def solve_and_deliver(file: Path, loader: Loader, request: Request, delivery: Delivery) -> Result:
    def give_up_reading() -> int:
        delivery.nothing_read(str(file))
        return exits.NOT_OPTIMAL

    with Timekeeper(request.given_time_limit, give_up_reading):
        problem = loader.one(file, delivery)
    settings = request.settings_for(problem)
    rows = delivery.fitted_rows(problem) if problem.kind == "fit" else None  # else it is refused
    observer = delivery.observer(problem)

    def hand_in() -> int:
        result = result_so_far(problem, settings, observer)
        delivery.without_plot().result(problem, result, rows)
        return exits.after_runs([result.status])

    with Timekeeper(settings.options.time_limit, hand_in):
        result = pipeline.solve(problem, request, observer)
    delivery.result(problem, result, rows)
    return result
