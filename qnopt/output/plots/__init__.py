"""Pictures of runs. Matplotlib takes half a second to import, so it waits for the first plot."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from qnopt.errors import ProblemError, listed
from qnopt.machine import warnings_ignored

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from qnopt.problem.problem import Problem
    from qnopt.runs.result import Result
    from qnopt.runs.studies.benchmark import Benchmark
    from qnopt.runs.studies.compare import MethodComparison
    from qnopt.runs.studies.groups import GroupedFit
    from qnopt.runs.studies.pareto import Front
    from qnopt.runs.studies.rank import Ranking
    from qnopt.runs.studies.sweep import Sweep

Warn = Callable[[str], None]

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


def picture(draw: Callable[[], Figure], suffix: str, warn: Warn) -> bytes:
    return saved(drawn(draw, warn), suffix)


def drawn(draw: Callable[[], Figure], warn: Warn) -> Figure:
    """Return the figure with the fonts that its labels need, and warn if none is installed."""
    with _quiet():
        from qnopt.output.plots.fonts import add_fallbacks

        figure = draw()
        lacking = add_fallbacks(figure)
    if lacking:
        codes = listed((f"{each} (U+{ord(each):04X})" for each in lacking), most=4)
        warn(f"no installed font has {codes}, so the plot shows boxes; the Noto fonts may help")
    return figure


def saved(figure: Figure, suffix: str) -> bytes:
    with _quiet():
        from qnopt.output.plots.canvas import encoded

        return encoded(figure, suffix)


def result_figure(problem: Problem, result: Result) -> Figure:
    from qnopt.output.plots.figures import of_result

    return of_result(problem, result)


def comparison_figure(problem: Problem, comparison: MethodComparison) -> Figure:
    from qnopt.output.plots.figures import of_comparison

    return of_comparison(problem, comparison)


def benchmark_figure(benchmark: Benchmark) -> Figure:
    from qnopt.output.plots.figures import of_benchmark

    return of_benchmark(benchmark)


def sweep_figure(problem: Problem, sweep: Sweep) -> Figure:
    from qnopt.output.plots.figures import of_sweep

    return of_sweep(problem, sweep)


def front_figure(problem: Problem, front: Front) -> Figure:
    from qnopt.output.plots.front import of_front

    return of_front(problem, front)


def groups_figure(problem: Problem, fit: GroupedFit) -> Figure:
    from qnopt.output.plots.many_fits import of_groups

    return of_groups(problem, fit)


def ranking_figure(problems: list[Problem], ranking: Ranking) -> Figure:
    from qnopt.output.plots.many_fits import of_ranking

    return of_ranking(problems, ranking)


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
