"""AMPL's .sol file, as in Gay, "Hooking Your Solver to AMPL" (1997). It is always text."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from qnopt.arrays import Array, Indices
from qnopt.graph.blocks import Block, flatten
from qnopt.problem.nl.build import NlProblem
from qnopt.problem.nl.header import Header
from qnopt.runs.result import Result, Value
from qnopt.status import Status
from qnopt.version import __version__

# AMPL reads the hundreds as solved, solved?, infeasible, unbounded, limit and failure. Pyomo takes
# "solved?" for optimal, so that is never used.
RESULT_CODES: dict[str, int] = {
    Status.OPTIMAL: 0,
    Status.INFEASIBLE: 200,
    Status.UNBOUNDED: 300,
    Status.ASYMPTOTIC: 301,
    Status.ITERATION_LIMIT: 400,
    Status.TIME_LIMIT: 401,
    Status.INTERRUPTED: 402,
    Status.STALLED: 500,
    Status.SADDLE: 501,
    Status.UNDEFINED: 502,
}
# Pyomo's appsi interface looks for IPOPT's words in the second line, and counts the lines after it.
IPOPTS_WORDS: dict[str, str] = {
    Status.OPTIMAL: "Optimal Solution Found",
    Status.INFEASIBLE: "Problem may be infeasible",
    Status.UNBOUNDED: "problem might be unbounded",
    Status.ASYMPTOTIC: "problem might be unbounded",
    Status.ITERATION_LIMIT: "Maximum Number of Iterations Exceeded",
    Status.TIME_LIMIT: "Maximum CPU Time Exceeded",
}
REAL_OF_VARIABLES = 4  # the kind of a suffix


def solution_sol(nl: NlProblem, result: Result) -> Iterator[bytes]:
    """AMPL's duals are our shadow prices: the objective's change per unit of the right side."""
    problem, columns = nl.problem, nl.variable_numbers
    x = _in_file_order(problem.variables, result.variables, columns)
    duals = _in_file_order(problem.constraints.blocks, result.multipliers, nl.constraint_numbers)
    prices = _in_file_order(problem.variables, result.bound_multipliers, columns)
    yield from _body(nl.header, result.status, result.message, duals, x)
    for name, side in (("ipopt_zU_out", -1), ("ipopt_zL_out", 1)):
        pressed = np.flatnonzero(side * problem.sign * prices > 0).tolist()
        yield _lines(f"suffix {REAL_OF_VARIABLES} {len(pressed)} {len(name) + 1} 0 0", name)
        yield _lines(*(f"{k} {float(prices[k])!r}" for k in pressed))


def verdict_sol(header: Header, status: Status, message: str) -> Iterator[bytes]:
    """Without a point."""
    return _body(header, status, message, np.empty(0), np.empty(0))


def _body(header: Header, status: str, message: str, duals: Array, x: Array) -> Iterator[bytes]:
    tolerance = [] if header.tolerance is None else [header.tolerance]
    message = " ".join(message.split()) + (
        f" ({words})" if (words := IPOPTS_WORDS.get(status)) else ""
    )
    yield _lines(" ", f"qnopt {__version__}: {status}; {message}", "", "Options")
    yield _lines(len(header.options) + 2 * len(tolerance), *header.options)
    yield _lines(header.constraints, len(duals), header.variables, len(x), *tolerance)
    yield _lines(*duals.tolist(), *x.tolist(), f"objno 0 {RESULT_CODES[status]}")


def _in_file_order(blocks: tuple[Block, ...], named: dict[str, Value], numbers: Indices) -> Array:
    """What is not known, such as a dual away from an optimum, is 0."""
    values = np.empty(len(numbers))
    values[numbers] = flatten(blocks, named)[: len(numbers)]  # ordered sets come last
    return np.nan_to_num(values)


def _lines(*items: object) -> bytes:
    return "".join(f"{item}\n" for item in items).encode("ascii", "backslashreplace")
