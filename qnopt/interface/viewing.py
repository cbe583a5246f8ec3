"""Lends each kind of outcome its view. Nothing that shows it is imported until it is shown."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache, partial
from typing import TYPE_CHECKING

from qnopt.errors import ProblemError
from qnopt.interface.views import OutlineView
from qnopt.problem.problem import Problem
from qnopt.runs.result import Result

if TYPE_CHECKING:
    from qnopt.runs.studies.benchmark import Benchmark
    from qnopt.runs.studies.compare import MethodComparison
    from qnopt.runs.studies.groups import GroupedFit
    from qnopt.runs.studies.pareto import Front
    from qnopt.runs.studies.rank import Ranking
    from qnopt.runs.studies.sweep import Sweep


def of_result(problem: Problem, result: Result) -> Result:
    return result.seen_through(_view(result, _uncompiled(problem)))


def of_groups(problem: Problem, fit: GroupedFit) -> GroupedFit:
    from qnopt.problem.groups import RowGroups

    groups = cache(partial(RowGroups, problem := _uncompiled(problem)))
    for k, run in enumerate(fit.runs):
        _lend(run, problem, partial(lambda k: groups().problem_of(k), k))
    return fit.seen_through(_view(fit, problem))


def of_ranking(problems: list[Problem], ranking: Ranking) -> Ranking:
    problems = list(map(_uncompiled, problems))
    for k, run in zip(ranking.order, ranking.runs, strict=True):
        _lend(run, problems[k])
    return ranking.seen_through(_view(ranking, *problems))


def of_comparison(problem: Problem, comparison: MethodComparison) -> MethodComparison:
    problem = _uncompiled(problem)
    for run in comparison.runs.values():
        _lend(run, problem)
    return comparison.seen_through(_view(comparison, problem))


def of_benchmark(loaded: Mapping[str, Problem | ProblemError], benchmark: Benchmark) -> Benchmark:
    problems = {name: _uncompiled(x) for name, x in loaded.items() if isinstance(x, Problem)}
    for name, comparison in benchmark.comparisons.items():
        of_comparison(problems[name], comparison)
    return benchmark.seen_through(_view(benchmark, *problems.values()))


def of_sweep(problem: Problem, sweep: Sweep) -> Sweep:
    from qnopt.runs.studies.sweep import problem_at

    problem = _uncompiled(problem)
    for value, run in zip(sweep.values, sweep.runs, strict=True):
        _lend(run, problem, partial(problem_at, problem, sweep.name, value))
    return sweep.seen_through(_view(sweep, problem))


def of_front(problem: Problem, front: Front) -> Front:
    """Its runs get no view, since each solved a problem of our own making."""
    return front.seen_through(_view(front, _uncompiled(problem)))


def _view(outcome: object, *problems: Problem) -> OutlineView:
    return OutlineView(outcome, lambda: problems, _inputs(*problems))


def _lend(run: Result, whole: Problem, own: Callable[[], Problem] | None = None) -> None:
    """Lend a view to one of many runs. Its own problem, if it has one, is built on demand."""
    run.seen_through(OutlineView(run, lambda: [own() if own else whole], _inputs(whole), True))


def _inputs(*problems: Problem) -> list[str]:
    return [file for each in problems for file in (each.document.file, *each.document.tables)]


def _uncompiled(problem: Problem) -> Problem:
    """A list of results must not keep a compiled tape alive for each."""
    return replace(problem, _structure=None)
