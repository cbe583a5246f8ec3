"""qnopt from Python. `load`, `solve` and `ProblemError` are all that is public.

The work is imported on first use, because the command line starts by importing this file.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from os import PathLike
from typing import TYPE_CHECKING, Any

from qnopt.errors import ProblemError
from qnopt.version import __version__ as __version__

if TYPE_CHECKING:
    from qnopt.graph.own.function import OwnFunction
    from qnopt.problem.document import Assignment, Saved
    from qnopt.problem.problem import Problem
    from qnopt.runs.result import Result

__all__ = ["ProblemError", "load", "solve"]

_Source = str | PathLike[str] | Mapping[str, Any]
_Values = Mapping[str, Any] | None
_Functions = Mapping[str, Callable[..., Any]] | None


def load(source: _Source, *, set: _Values = None, functions: _Functions = None) -> Problem:
    """Read and check a problem file, a mapping with the same sections, or a .nl file.

    `set` overrides parameters by name, and `functions` offers Python functions to the formulas.
    Bad input raises ProblemError.
    """
    from qnopt.problem.document import Overrides
    from qnopt.problem.loading import load_problem

    return load_problem(source, Overrides(_assignments(set, "set"), functions=_own(functions)))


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
    from qnopt.problem.build import with_overrides
    from qnopt.problem.document import Overrides, Setting
    from qnopt.problem.problem import Problem
    from qnopt.runs import pipeline
    from qnopt.runs.request import Request

    _check_types(multistart, intervals, fitted, trajectory, scheduler)
    if not isinstance(problem, Problem):
        problem = load(problem, functions=functions)
    elif functions:
        raise ProblemError("this problem is already loaded", hint="give 'functions' to 'load'")
    changes = _assignments(set, "set"), _assignments(start, "start"), _assignments(fix, "fix")
    problem = with_overrides(problem, Overrides(*changes, _saved(from_), bool(relax)))
    keywords = {"method": method, "global": global_, **options}
    given = {key: Setting(str(value)) for key, value in keywords.items() if value is not None}
    request = Request(
        given,
        multistart,
        seed,
        intervals=bool(intervals),
        level=level,
        fitted=bool(fitted),
        predict=predict,
        trajectory=bool(trajectory),
        sensitivity=sensitivity,
        jobs=jobs,
        scheduler=scheduler,
    )
    if problem.by:
        from qnopt.runs.observer import Observer
        from qnopt.runs.studies.groups import GroupFitter

        return GroupFitter(problem, request).solve(Observer())  # type: ignore[return-value]
    return pipeline.solve(problem, request)


def _check_types(
    multistart: object, intervals: object, fitted: object, trajectory: object, scheduler: object
) -> None:
    """What the command line's parser sees to for the flags. Ranges are checked where used."""
    import numpy as np

    if multistart is True:  # which Python would take for a single further start
        raise ProblemError("'multistart' takes a whole number, not True", hint="multistart=8")
    # The first release took any word or whole number for True. A level such as 0.9 gave 95%.
    intervals = bool(intervals) if isinstance(intervals, str | int) else intervals
    switches = (
        ("intervals", intervals, "their level goes in 'level'"),
        ("fitted", fitted, "the values are then in the result's 'fitted'"),
        ("trajectory", trajectory, "the values are then in the result's 'trajectory'"),
    )
    for keyword, value, hint in switches:
        if not (_is_unset(value) or isinstance(value, int | np.bool_) and value in (0, 1)):
            raise ProblemError(f"'{keyword}' takes True or False, not {value!r}", hint=hint)
    address = getattr(scheduler, "scheduler_address", scheduler)
    if not (_is_unset(address) or isinstance(address, str)):
        hint = "scheduler='tcp://HOST:8786'"
        raise ProblemError(f"'scheduler' takes an address, not {scheduler!r}", hint=hint)


def _is_unset(value: object) -> bool:
    """As `wanted and address` or an empty list leaves a keyword."""
    return value is None or isinstance(value, int | str | list | tuple) and not value


def _assignments(values: _Values, keyword: str) -> tuple[Assignment, ...]:
    from qnopt.problem.reader import assignment_from_python

    if _is_unset(values):
        return ()
    if not isinstance(values, Mapping):
        raise ProblemError(f"'{keyword}' maps names to values", hint=f"{keyword}={{'x': 1}}")
    return tuple(assignment_from_python(name, value, keyword) for name, value in values.items())


def _own(functions: _Functions) -> dict[str, OwnFunction] | None:
    if functions is None:
        return None
    from qnopt.graph.own.library import from_mapping

    return from_mapping(functions)


def _saved(result: Result | str | PathLike[str] | None) -> Saved | None:
    from qnopt.problem.document import Saved
    from qnopt.problem.saved_result import read_saved

    if result is None:
        return None
    if isinstance(result, str | PathLike):
        return read_saved(result)
    if not isinstance(getattr(result, "variables", None), Mapping):
        raise ProblemError("'from_' takes a result or its file", hint="values go in 'start'")
    multipliers, labels = (getattr(result, name, None) for name in ("multipliers", "labels"))
    return Saved(result.variables, multipliers, "from_", labels)
