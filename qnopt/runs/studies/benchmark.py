"""Comparing methods over several problems: solved counts, and Dolan and Moré's (2002) profile."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from qnopt.errors import ProblemError
from qnopt.presentable import Presentable
from qnopt.problem.problem import Problem
from qnopt.runs.executors.executor import Executor
from qnopt.runs.executors.tasks import Failure, Source
from qnopt.runs.observer import Observer
from qnopt.runs.result import Result
from qnopt.runs.studies.compare import Given, MethodComparison, method_names, plan_comparison
from qnopt.status import Status


@dataclass(repr=False)
class Benchmark(Presentable):
    methods: list[str]
    comparisons: dict[str, MethodComparison] = field(default_factory=dict)  # by file
    refused: dict[str, str] = field(default_factory=dict)  # by file: why

    def taken(self, method: str) -> int:
        """Count the problems on which the method was run."""
        return sum(
            method in each.runs or method in each.failed for each in self.comparisons.values()
        )

    def solved(self, method: str) -> int:
        """Count the problems on which the method reached an optimum."""
        return sum(math.isfinite(ratio) for ratio in self.ratios("evaluations")[method])

    def ratios(self, cost: str) -> dict[str, list[float]]:
        """Return each method's cost on each file, over the least of any. Unsolved is infinite."""
        table: dict[str, list[float]] = {method: [] for method in self.methods}
        for comparison in self.comparisons.values():
            costs = {
                name: _cost(run, cost)
                for name, run in comparison.runs.items()
                if run.status == Status.OPTIMAL
            }
            for method, ratios in table.items():
                ratios.append(costs[method] / min(costs.values()) if method in costs else math.inf)
        return table


def _cost(run: Result, cost: str) -> float:
    return run.seconds.solve if cost == "seconds" else max(run.evaluations.objective, 1)


def benchmark(
    loaded: Mapping[str, Problem | ProblemError],
    wanted: Sequence[str] | None,
    given: Given,
    executor: Executor,
    observer: Observer,
) -> Benchmark:
    """Compare the methods on every problem. A file that is refused is listed and skipped."""
    found, plans = Benchmark(method_names(wanted, given)), {}
    for name, problem in loaded.items():
        try:
            if isinstance(problem, ProblemError):
                raise problem
            plans[name] = plan_comparison(Source(problem), found.methods, given)
        except Exception as error:
            found.refused[name] = Failure.of(error).reason
    tasks = [task for plan in plans.values() for task in plan.tasks]
    observer.expect_runs(len(tasks))
    done = list(executor.run(tasks, on_done=observer.run_done))
    for name, plan in plans.items():
        own = [(task, each) for task, each in done if task.source is plan.source]
        if own or not plan.tasks:
            found.comparisons[name] = plan.comparison(own)
    found.methods = [method for method in found.methods if wanted or found.taken(method)]
    return found
