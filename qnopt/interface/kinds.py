"""The outline and the printed summary of each kind of outcome."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

from qnopt.output.export import many_runs
from qnopt.output.export.one_run import result_outline
from qnopt.output.export.outline import OutcomeOutline
from qnopt.output.terminal.comparison import print_comparison
from qnopt.output.terminal.front import print_front
from qnopt.output.terminal.many_fits import print_groups, print_ranking
from qnopt.output.terminal.many_runs import print_benchmark, print_sweep
from qnopt.output.terminal.summary import print_summary
from qnopt.problem.problem import Problem
from qnopt.runs.result import Result
from qnopt.runs.studies.benchmark import Benchmark
from qnopt.runs.studies.compare import MethodComparison
from qnopt.runs.studies.groups import GroupedFit
from qnopt.runs.studies.pareto import Front
from qnopt.runs.studies.rank import Ranking
from qnopt.runs.studies.sweep import Sweep

_KINDS: dict[type, tuple[Callable[..., OutcomeOutline], Callable[..., None]]] = {
    Result: (result_outline, print_summary),
    GroupedFit: (many_runs.groups_outline, print_groups),
    Ranking: (many_runs.ranking_outline, print_ranking),
    MethodComparison: (many_runs.comparison_outline, print_comparison),
    Benchmark: (many_runs.benchmark_outline, print_benchmark),
    Sweep: (many_runs.sweep_outline, print_sweep),
    Front: (many_runs.front_outline, print_front),
}


def ways_to_show(
    outcome: object, problems: Sequence[Problem]
) -> tuple[Callable[[], OutcomeOutline], Callable[[], None]]:
    """Return what makes the outcome's outline, and what prints its summary."""
    context: list[object] = [list(problems)] if isinstance(outcome, Ranking) else [*problems]
    arguments = [outcome] if isinstance(outcome, Benchmark) else [*context, outcome]
    outline, show = _KINDS[type(outcome)]
    return partial(outline, *arguments), partial(show, *arguments)
