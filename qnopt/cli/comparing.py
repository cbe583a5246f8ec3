"""The two forms of `qnopt compare`. Each returns the exit code."""

from __future__ import annotations

from qnopt.cli import exits
from qnopt.errors import ProblemError
from qnopt.output.delivery import Delivery
from qnopt.output.terminal.ticker import Ticker
from qnopt.problem.problem import Problem
from qnopt.runs.executors.executor import Executor
from qnopt.runs.executors.tasks import Source
from qnopt.runs.studies.benchmark import benchmark
from qnopt.runs.studies.compare import Given, MethodComparison, compare_methods


def compare_one(
    problem: Problem, wanted: list[str] | None, given: Given, executor: Executor, delivery: Delivery
) -> int:
    table = delivery.comparison_table(problem)
    add_row = table.add_row if table else None
    comparison = compare_methods(Source(problem), wanted, given, executor, Ticker(), add_row)
    delivery.comparison(problem, comparison, table)
    return exits.after_problems([_statuses(comparison)], False, executor.was_interrupted)


def compare_many(
    loaded: dict[str, Problem | ProblemError],
    wanted: list[str] | None,
    given: Given,
    executor: Executor,
    delivery: Delivery,
) -> int:
    found = benchmark(loaded, wanted, given, executor, Ticker())
    delivery.benchmark(found)
    statuses = [_statuses(comparison) for comparison in found.comparisons.values()]
    return exits.after_problems(statuses, bool(found.refused), executor.was_interrupted)


def _statuses(comparison: MethodComparison) -> list[str]:
    return [run.status for run in comparison.runs.values()]
