"""Pictures of runs. Matplotlib takes half a second to import, so it waits for the first plot."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from qnopt.errors import ProblemError
from qnopt.machine import warnings_ignored

if TYPE_CHECKING:
    from qnopt.problem.problem import Problem
    from qnopt.runs.result import Result
    from qnopt.runs.studies.benchmark import Benchmark
    from qnopt.runs.studies.compare import MethodComparison
    from qnopt.runs.studies.groups import GroupedFit
    from qnopt.runs.studies.pareto import Front
    from qnopt.runs.studies.rank import Ranking
    from qnopt.runs.studies.sweep import Sweep

SUFFIXES = (".png", ".svg", ".pdf")

_one_at_a_time = threading.Lock()  # matplotlib's settings belong to the whole process


def check_plot(path: Path) -> None:
    """Refuse before the run what could not be drawn after it."""
    if path.suffix.lower() not in SUFFIXES:
        raise ProblemError(
            f"cannot tell the format of the plot '{path}'",
            hint="end its name with .png, .svg or .pdf",
        )
    if find_spec("matplotlib") is None:
        raise ProblemError("--plot needs matplotlib", hint="pip install matplotlib")


def plot_result(problem: Problem, result: Result, suffix: str) -> bytes:
    with _quiet():
        from qnopt.output.plots.canvas import encoded
        from qnopt.output.plots.figures import of_result

        return encoded(of_result(problem, result), suffix)


def plot_comparison(problem: Problem, comparison: MethodComparison, suffix: str) -> bytes:
    with _quiet():
        from qnopt.output.plots.canvas import encoded
        from qnopt.output.plots.figures import of_comparison

        return encoded(of_comparison(problem, comparison), suffix)


def plot_benchmark(benchmark: Benchmark, suffix: str) -> bytes:
    with _quiet():
        from qnopt.output.plots.canvas import encoded
        from qnopt.output.plots.figures import of_benchmark

        return encoded(of_benchmark(benchmark), suffix)


def plot_sweep(problem: Problem, sweep: Sweep, suffix: str) -> bytes:
    with _quiet():
        from qnopt.output.plots.canvas import encoded
        from qnopt.output.plots.figures import of_sweep

        return encoded(of_sweep(problem, sweep), suffix)


def plot_front(problem: Problem, front: Front, suffix: str) -> bytes:
    with _quiet():
        from qnopt.output.plots.canvas import encoded
        from qnopt.output.plots.front import of_front

        return encoded(of_front(problem, front), suffix)


def plot_groups(problem: Problem, fit: GroupedFit, suffix: str) -> bytes:
    with _quiet():
        from qnopt.output.plots.canvas import encoded
        from qnopt.output.plots.many_fits import of_groups

        return encoded(of_groups(problem, fit), suffix)


def plot_ranking(problems: list[Problem], ranking: Ranking, suffix: str) -> bytes:
    with _quiet():
        from qnopt.output.plots.canvas import encoded
        from qnopt.output.plots.many_fits import of_ranking

        return encoded(of_ranking(problems, ranking), suffix)


@contextmanager
def _quiet() -> Iterator[None]:
    """Matplotlib's remarks on its font cache, or on a glyph that it lacks, are not the run's."""
    import logging

    logger = logging.getLogger("matplotlib")
    with _one_at_a_time, warnings_ignored():
        level = logger.level
        logger.setLevel(logging.ERROR)
        try:
            yield
        finally:
            logger.setLevel(level)
