"""The work of each public function: read, run, and lend the outcome its view."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qnopt.errors import ProblemError
from qnopt.interface import viewing
from qnopt.interface.keywords import (
    OF_ONE_RUN,
    OF_STARTS,
    overrides_of,
    range_text,
    refuse_keywords,
    request_of,
)
from qnopt.problem.build import build_problem, with_overrides
from qnopt.problem.document import Document, Overrides
from qnopt.problem.loading import for_each_rival, load_problem
from qnopt.problem.problem import Problem
from qnopt.problem.reader import read_document, read_one_line_fit
from qnopt.runs import pipeline
from qnopt.runs.observer import Observer
from qnopt.runs.request import Request
from qnopt.runs.result import Result

if TYPE_CHECKING:
    from qnopt.runs.studies.benchmark import Benchmark
    from qnopt.runs.studies.compare import MethodComparison
    from qnopt.runs.studies.groups import GroupedFit
    from qnopt.runs.studies.pareto import Front
    from qnopt.runs.studies.rank import Ranking
    from qnopt.runs.studies.sweep import Sweep

Keywords = Mapping[str, Any]


def solve(source: Any, keywords: Keywords) -> Result | GroupedFit:
    request = request_of(keywords)
    return _solve(_problem(source, overrides_of(keywords)), request)


def fit(
    data: Any, formulas: Sequence[Any], sections: Keywords, keywords: Keywords
) -> Result | GroupedFit | Ranking:
    if len(formulas) == 1 and isinstance(formulas[0], list | tuple):
        formulas = formulas[0]
    if not (formulas and all(isinstance(each, str) for each in formulas)):
        raise ProblemError("a formula is a text", hint="fit(data, 'y ~ a*exp(-b*t)')")
    request, overrides = request_of(keywords), overrides_of(keywords)
    given = {key: str(value) for key, value in sections.items() if value is not None}
    documents = list(map(_fit_reader(data, given), formulas))
    problems = list(map(build_problem, documents, for_each_rival(overrides, documents)))
    return _solve(problems[0], request) if len(problems) == 1 else _rank(problems, request)


def rank(sources: Any, keywords: Keywords) -> Ranking:
    if not _is_many(sources):
        raise ProblemError("'rank' takes a list of problems", hint="rank(['a.yaml', 'b.yaml'])")
    request, sources = request_of(keywords), list(sources)
    documents = [x.document if isinstance(x, Problem) else read_document(x) for x in sources]
    shares = for_each_rival(overrides_of(keywords), documents)
    problems = [
        _problem(source, own) if isinstance(source, Problem) else build_problem(document, own)
        for source, document, own in zip(sources, documents, shares, strict=True)
    ]
    return _rank(problems, request)


def compare(sources: Any, methods: Any, keywords: Keywords) -> MethodComparison | Benchmark:
    from qnopt.runs.executors.opening import open_executor
    from qnopt.runs.executors.tasks import Source
    from qnopt.runs.studies.benchmark import benchmark
    from qnopt.runs.studies.compare import compare_methods

    refuse_keywords("compare", keywords, "method", *OF_STARTS, *OF_ONE_RUN)
    request, overrides = request_of(keywords), overrides_of(keywords)
    wanted = methods.split(",") if isinstance(methods, str) else methods
    if not (wanted is None or _is_many(wanted)):
        raise ProblemError("'methods' takes a list of names", hint="methods=['newton', 'bfgs']")
    names = None if wanted is None else list(map(str, wanted))
    with open_executor(request.jobs, request.scheduler) as executor:
        if _is_many(sources) or _is_folder(sources):
            loaded = _by_name(sources if _is_many(sources) else [sources], overrides)
            found = benchmark(loaded, names, request.given, executor, Observer())
            return viewing.of_benchmark(loaded, found)
        problem = _problem(sources, overrides)
        runs = compare_methods(Source(problem), names, request.given, executor, Observer())
    return viewing.of_comparison(problem, runs)


def sweep(source: Any, over: object, keywords: Keywords) -> Sweep:
    from qnopt.runs.executors.opening import open_executor
    from qnopt.runs.studies.multistart import Multistart
    from qnopt.runs.studies.sweep import sweep_along

    refuse_keywords("sweep", keywords, *OF_ONE_RUN)
    request, text = request_of(keywords), range_text(over)
    problem = _problem(source, overrides_of(keywords))
    settings = request.settings_for(problem)
    with open_executor(request.jobs, request.scheduler) as executor:
        starting = Multistart(pipeline.run, executor, request.multistart, request.seed)
        found = sweep_along(
            problem, text, lambda here: starting.solve(here, settings, Observer()), Observer()
        )
    return viewing.of_sweep(problem, found)


def pareto(source: Any, points: Any, keywords: Keywords) -> Front:
    from qnopt.runs.executors.opening import open_executor
    from qnopt.runs.studies.pareto import FrontFinder

    refuse_keywords("pareto", keywords, "from_", *OF_ONE_RUN)
    if not hasattr(points, "__index__"):
        raise ProblemError(f"'points' takes a whole number, not {points!r}")
    request, problem = request_of(keywords), _problem(source, overrides_of(keywords))
    settings = request.settings_for(problem)
    with open_executor(request.jobs, request.scheduler) as executor:
        finder = FrontFinder(problem, settings, executor, request.multistart, request.seed)
        return viewing.of_front(problem, finder.find(int(points), Observer()))


def _solve(problem: Problem, request: Request) -> Result | GroupedFit:
    if not problem.by:
        return viewing.of_result(problem, pipeline.solve(problem, request))
    from qnopt.runs.studies.groups import GroupFitter

    return viewing.of_groups(problem, GroupFitter(problem, request).solve(Observer()))


def _rank(problems: list[Problem], request: Request) -> Ranking:
    from qnopt.runs.studies.rank import rank as ranked

    return viewing.of_ranking(problems, ranked(problems, request, Observer()))


def _problem(source: Any, overrides: Overrides) -> Problem:
    if not isinstance(source, Problem):
        source = load_problem(source, Overrides(functions=overrides.functions))
    elif overrides.functions:
        raise ProblemError("this problem is already loaded", hint="give 'functions' to 'load'")
    return with_overrides(source, replace(overrides, functions=None))


def _fit_reader(data: Any, sections: Mapping[str, str]) -> Callable[[str], Document]:
    from qnopt.problem.reading.from_frame import copied_columns, is_frame

    if isinstance(data, str | PathLike):
        return partial(read_one_line_fit, os.fsdecode(data), flags=sections)
    if not (is_frame(data) or isinstance(data, Mapping)):
        kinds = "a path, a mapping of columns or a data frame"
        raise ProblemError(f"the data are {kinds}, not a {type(data).__name__}")
    table = data if is_frame(data) else copied_columns(data)
    return lambda text: read_document({"name": text, "data": table, "fit": text, **sections})


def _by_name(sources: Iterable[Any], overrides: Overrides) -> dict[str, Problem | ProblemError]:
    """Name a file by its path, and any other problem by its place in the list."""
    from qnopt.runs.studies.check import problem_files

    named: dict[str, Any] = {}
    for place, source in enumerate(sources, 1):
        is_path = isinstance(source, str | PathLike)
        named |= problem_files([Path(source)]) if is_path else {f"problem {place}": source}
    loaded: dict[str, Problem | ProblemError] = {}
    for name, source in named.items():
        try:
            loaded[name] = _problem(source, overrides)
        except ProblemError as error:
            loaded[name] = error
    return loaded


def _is_many(value: object) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping)


def _is_folder(source: object) -> bool:
    return isinstance(source, str | PathLike) and os.path.isdir(source)
