"""Rival models of the same observations, by Akaike's criterion."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qnopt.arrays import Array
from qnopt.budget import Budget
from qnopt.errors import Place, ProblemError
from qnopt.graph.nodes import Constant
from qnopt.presentable import Presentable
from qnopt.problem.problem import Problem
from qnopt.runs import pipeline
from qnopt.runs.observer import Observer
from qnopt.runs.request import Request
from qnopt.runs.result import Result
from qnopt.status import CLAIMS, Status

SAME = 1e-12  # relative, between observations that were computed in two ways


@dataclass(frozen=True)
class Standing:
    problem: str
    aic: float  # NaN, like the others, for a model whose best fit was not found
    bic: float
    weight: float  # Akaike's: the chance that it is the best of these (Burnham and Anderson, 2002)


@dataclass(frozen=True, repr=False)
class Ranking(Presentable):
    """The least AIC comes first."""

    runs: list[Result]
    ranking: list[Standing]
    order: list[int]  # the place of each among the problems as they were given


def rank(problems: Sequence[Problem], request: Request, observer: Observer) -> Ranking:
    if len(problems) < 2:
        raise ProblemError("a ranking needs two or more models")
    first = _Evidence.of(problems[0])
    for problem in problems[1:]:
        if difference := first.difference_from(_Evidence.of(problem)):
            cause = (
                f"{problem.name} and {problems[0].name} fit different observations: {difference}"
            )
            hint = "put the same on the left of ~; lognormal(log(MODEL), sd) fits on a log scale"
            raise ProblemError(cause, _place(problem), hint)
    runs: list[Result] = []
    observer.expect_runs(len(problems))
    with Budget.of(request.given_time_limit).in_force():
        for problem in problems:
            runs.append(pipeline.solve(problem, request))
            observer.run_done()
            if runs[-1].status == Status.INTERRUPTED:
                break
    return _ranked(runs)


def _ranked(runs: list[Result]) -> Ranking:
    def criterion(name: str) -> Array:
        known = [each.statistics if each.status in CLAIMS else None for each in runs]
        return np.array([(each or {}).get(name, np.nan) for each in known])

    aic, bic = criterion("aic"), criterion("bic")
    order = np.argsort(aic, kind="stable").tolist()
    with np.errstate(invalid="ignore"):  # an exact fit has an AIC of -∞
        odds = np.where(aic == aic[order[0]], 1.0, np.exp((aic[order[0]] - aic) / 2))
        weights = odds / np.nansum(odds)
    standings = [
        Standing(runs[k].problem, *(float(each[k]) for each in (aic, bic, weights))) for k in order
    ]
    return Ranking([runs[k] for k in order], standings, order)


def _place(problem: Problem) -> Place:
    declared = problem.document.objective
    return declared.formulas[0].span.place if declared else Place(problem.document.file)


class _Evidence(NamedTuple):
    """What two likelihoods must share to be compared. The order of the rows does not matter."""

    values: Array
    is_count: Array
    is_censored: Array

    @staticmethod
    def of(problem: Problem) -> _Evidence:
        known = problem.observations
        if not (known and isinstance(known.observed, Constant)):
            cause = f"{problem.name} has no observations to compare"
            raise ProblemError(cause, _place(problem), "write fit: COLUMN ~ MODEL")
        if problem.by or problem.with_true_x or (problem.fit and problem.fit.loss):
            cause = (
                f"{problem.name} has 'by', 'loss' or 'sigma_x', and so no one likelihood to rank"
            )
            raise ProblemError(
                cause, _place(problem), "against outliers, use student(MODEL, scale, 4)"
            )
        values, samples = (
            known.observed.values,
            problem.likelihood.samples if problem.likelihood else (),
        )
        table = np.zeros((3, known.size))
        table[0] = values
        for sample, block in zip(samples, known.curves, strict=False):
            table[1, block.stretch] = sample.distribution.support.is_whole
            table[2, block.stretch] = sample.is_censored
        table = table[:, known.row_weights > 0]
        return _Evidence(*table[:, np.lexsort(table[::-1])])

    def difference_from(self, other: _Evidence) -> str | None:
        if len(self.values) != len(other.values):
            return f"there are {len(other.values):,} and {len(self.values):,}"
        if not np.allclose(self.values, other.values, rtol=SAME, atol=0):
            return "their values differ"
        if (self.is_count != other.is_count).any():
            return "one has the chances of counts, and the other a density"
        return "other rows are censored" if (self.is_censored != other.is_censored).any() else None
