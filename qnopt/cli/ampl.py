"""`qnopt STUB -AMPL`: reads STUB.nl and writes STUB.sol, for Pyomo, AMPL and JuMP."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from qnopt import interrupts
from qnopt.cli import exits
from qnopt.cli.ampl_options import read_options
from qnopt.cli.timekeeper import Timekeeper
from qnopt.errors import Notice, ProblemError, listed
from qnopt.output.delivery import Delivery
from qnopt.output.files.as_sol import solution_sol, verdict_sol
from qnopt.output.files.writing import check_destination, write_atomically
from qnopt.output.terminal.console import Terminal, numbers_marked
from qnopt.problem.nl.build import EmptyRange, read_nl
from qnopt.runs import pipeline
from qnopt.runs.reporting import result_so_far
from qnopt.runs.request import Request
from qnopt.runs.result import Result
from qnopt.runs.settings import resolve_settings
from qnopt.status import Status

SHOWS_STEPS = 5  # the print level from which IPOPT does


def answer(program: str, words: Sequence[str]) -> int:
    """The verdict is in the .sol file: clients take any exit code but 0 for a crash."""
    if not words:
        raise ProblemError("-AMPL needs a .nl file", hint="qnopt STUB -AMPL")
    stub, options = words[0].removesuffix(".nl"), read_options(program, words[1:])
    file, sol, counts = f"{stub}.nl", Path(f"{stub}.sol"), options.counts
    settings = resolve_settings({}, options.settings)
    try:
        nl = read_nl(file)
    except EmptyRange as error:
        write_atomically(sol, verdict_sol(error.header, Status.INFEASIBLE, error.cause))
        return exits.SUCCESS
    check_destination(sol, [file])
    problem = replace(nl.problem, discrete=None) if counts["relax"] else nl.problem
    delivery = Delivery(quiet=counts["print_level"] < SHOWS_STEPS)
    request = Request(options.settings, counts["multistart"], counts["seed"])
    observer = delivery.observer(problem)

    def hand_in(result: Result) -> int:
        if options.ignored:
            text = f"options ignored: {listed(options.ignored, most=len(options.ignored))}"
            result = result.warned(Notice("ignored_options", text, options.ignored))
        message = "; ".join([result.message, *(each.text for each in result.warnings)])
        with interrupts.held():
            write_atomically(sol, solution_sol(nl, replace(result, message=message)))
        if counts["print_level"]:
            delivery.result(problem, result)
            Terminal().line(f"Number of Iterations....: {result.iterations}")
        return exits.SUCCESS

    limit = settings.options.time_limit
    with numbers_marked():
        with Timekeeper(limit, lambda: hand_in(result_so_far(problem, settings, observer))):
            result = pipeline.solve(problem, request, observer)
        return hand_in(result)
