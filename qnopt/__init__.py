"""qnopt from Python. What `__all__` lists is all that is public.

The work is imported on first use, because the command line starts by importing this file.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from os import PathLike
from typing import TYPE_CHECKING, Any

from qnopt.errors import ProblemError
from qnopt.version import __version__ as __version__

if TYPE_CHECKING:
    from qnopt.problem.problem import Problem
    from qnopt.runs.result import Result
    from qnopt.runs.studies.pareto import Front
    from qnopt.runs.studies.rank import Ranking
    from qnopt.runs.studies.sweep import Sweep

__all__ = ["ProblemError", "compare", "fit", "load", "pareto", "rank", "solve", "sweep"]

_Source = str | PathLike[str] | Mapping[str, Any]
_Values = Mapping[str, Any] | None
_Functions = Mapping[str, Callable[..., Any]] | None


def load(source: _Source, *, set: _Values = None, functions: _Functions = None) -> Problem:
    """Read and check a problem file, a mapping with the same sections, or a .nl file.

    `set` overrides parameters by name, and `functions` offers Python functions to the formulas.
    Bad input raises ProblemError.
    """
    from qnopt.interface.keywords import overrides_of
    from qnopt.problem.loading import load_problem

    return load_problem(source, overrides_of({"set": set, "functions": functions}))


def solve(
    problem: Problem | _Source,
    method: str | None = None,
    *,
    set: _Values = None,
    start: _Values = None,
    fix: _Values = None,
    from_: Result | str | PathLike[str] | None = None,
    functions: _Functions = None,
    relax: bool = False,
    global_: bool | None = None,
    multistart: int = 0,
    seed: int = 0,
    intervals: bool = False,
    level: float | None = None,
    fitted: bool = False,
    predict: object = None,
    trajectory: bool = False,
    sensitivity: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
    **options: object,
) -> Result:
    """Solve a problem from `load`, or anything that `load` takes.

    `set`, `start` and `fix` map names to values, and `from_` is a result or its file; these and the
    keywords after them act like the flags of the same names. Other keywords are options of the
    method, such as `tolerance=1e-10`. A run that fails does not raise: see the result's `status`.

    `fitted=True` fills the result's `fitted`. `predict` takes new rows: a table's path, a mapping
    of columns or a data frame. `trajectory=True` fills the result's `trajectory`, for `odes`.
    """
    keywords = locals() | options  # first, while the arguments are all there is
    from qnopt.interface import calls

    del keywords["problem"], keywords["options"]
    return calls.solve(problem, keywords)  # type: ignore[return-value]


def fit(
    data: Any,
    *formulas: str,
    by: str | None = None,
    sigma: str | float | None = None,
    weights: str | None = None,
    loss: str | None = None,
    censored: str | None = None,
    errors: str | None = None,
    **keywords: Any,
) -> Any:
    """Fit 'COLUMN ~ MODEL' to a table's path, a mapping of columns or a data frame.

    Names that are no columns are the variables. It returns a result; with `by`, one for each
    group; and with several formulas, their ranking. Other keywords are those of `solve`.
    """
    from qnopt.interface import calls

    noise = {"sigma": sigma, "weights": weights, "loss": loss, "censored": censored}
    return calls.fit(data, formulas, {**noise, "by": by, "errors": errors}, keywords)


def rank(problems: Iterable[Problem | _Source], **keywords: Any) -> Ranking:
    """Fit rival models to the same observations, and rank them by AIC.

    The keywords are those of `solve`.
    """
    from qnopt.interface import calls

    return calls.rank(problems, keywords)


def compare(
    problems: Problem | _Source | Iterable[Problem | _Source],
    methods: str | Iterable[str] | None = None,
    **keywords: Any,
) -> Any:
    """Run these methods, or all that fit, on a problem, a list of problems or a folder.

    The keywords are those of `solve` that `qnopt compare` has as flags.
    """
    from qnopt.interface import calls

    return calls.compare(problems, methods, keywords)


def sweep(
    problem: Problem | _Source, over: str | Mapping[str, Iterable[Any]], **keywords: Any
) -> Sweep:
    """Solve along a parameter, given as {"load": [1, 2, 5]} or as "load=1..5:9".

    The keywords are those of `solve` that `qnopt sweep` has as flags.
    """
    from qnopt.interface import calls

    return calls.sweep(problem, over, keywords)


def pareto(problem: Problem | _Source, points: int = 11, **keywords: Any) -> Front:
    """Find so many points on the trade-off between the problem's objectives.

    The keywords are those of `solve` that `qnopt pareto` has as flags.
    """
    from qnopt.interface import calls

    return calls.pareto(problem, points, keywords)
