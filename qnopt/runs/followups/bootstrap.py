"""The bootstrap (Efron, 1979): the scatter of the estimate over seeded resamples of the rows."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from qnopt.arrays import Array, Indices
from qnopt.budget import OutOfTime, current_budget
from qnopt.errors import Notice
from qnopt.graph import make
from qnopt.methods.together import newton_together
from qnopt.model.stacked import Stack, can_be_stacked
from qnopt.problem.objective import half_sum_of_squares
from qnopt.problem.observations import Fit
from qnopt.problem.problem import Problem
from qnopt.runs.settings import Settings
from qnopt.runs.solvers.job import Job, Solver
from qnopt.status import Status

# With B resamples a standard error is itself uncertain by 1/√(2B): 2% and 5% of it.
RESAMPLES, FEWER_RESAMPLES, FEWEST = 1000, 200, 50
MOST_ENTRIES, ENTRIES_AT_ONCE = 20_000_000, 100_000
CLOSE_ENOUGH, MOST_STEPS = 1e-3, 40  # in standard errors, and of Newton's method


def resampled(
    problem: Problem, x: Array, solver: Solver, settings: Settings
) -> tuple[Array | None, list[Notice]]:
    """Return the covariance of the free variables, or None if too few resamples gave an optimum."""
    assert problem.observations
    rows, random = np.flatnonzero(problem.observations.row_weights), np.random.default_rng(0)
    is_stacked = not problem.structure.own_calls and can_be_stacked(problem)
    wanted = RESAMPLES if is_stacked and RESAMPLES * len(rows) <= MOST_ENTRIES else FEWER_RESAMPLES
    samples = (random.choice(rows, len(rows)) for _ in range(wanted))
    estimates: list[Array] = []
    with suppress(OutOfTime):
        if is_stacked:
            estimates += _together(problem, x, samples, max(ENTRIES_AT_ONCE // len(rows), 1))
        else:
            estimates += _one_by_one(problem, x, samples, solver, settings)
    why = "the time is up" if current_budget().is_spent else "the others have no optimum nearby"
    text = f"{len(estimates):,} of {wanted:,} resamples were fitted, since {why}"
    if len(estimates) < FEWEST:
        return None, [Notice("bootstrap_unfinished", f"{text}: the errors are the sandwich's")]
    covariance = np.atleast_2d(np.cov(np.array(estimates)[:, problem.lower < problem.upper].T))
    return covariance, [Notice("bootstrap_unfinished", text)] * (len(estimates) < wanted)


def _together(
    problem: Problem, x: Array, samples: Iterator[Indices], count: int
) -> Iterator[Array]:
    while some := [each for _, each in zip(range(count), samples, strict=False)]:
        stack = Stack(problem, np.concatenate(some), np.repeat(np.arange(len(some)), len(some[0])))
        reached = newton_together(stack, np.tile(x, (len(some), 1)), CLOSE_ENOUGH, MOST_STEPS)
        yield from reached.point.x[reached.spectra.distance <= CLOSE_ENOUGH]


def _one_by_one(
    problem: Problem, x: Array, samples: Iterator[Indices], solver: Solver, settings: Settings
) -> Iterator[Array]:
    for rows in samples:
        if current_budget().is_spent:
            return
        solution = solver.solve(_of_rows(problem, rows), Job(x, settings))
        if solution.status is Status.OPTIMAL:
            yield solution.x


def _of_rows(problem: Problem, rows: Indices) -> Problem:
    if problem.likelihood:
        total = make.total(make.pick(problem.likelihood.terms, rows))
        return replace(problem, objective=make.add([total], [-1]))
    assert problem.fit
    residuals = make.pick(problem.fit.residuals, rows)
    return replace(problem, objective=half_sum_of_squares(residuals), fit=Fit(residuals, residuals))
