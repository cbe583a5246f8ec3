"""From Python's keywords to what the flags of the same names come to."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np

from qnopt.errors import ProblemError
from qnopt.problem.document import Assignment, Overrides, Saved, Setting
from qnopt.problem.reader import assignment_from_python

if TYPE_CHECKING:
    from qnopt.graph.own.function import OwnFunction
    from qnopt.runs.request import Request

Values = Mapping[str, Any] | None
Functions = Mapping[str, Callable[..., Any]] | None

OF_THE_PROBLEM = ("set", "start", "fix", "from_", "relax", "functions")
OF_STARTS = ("multistart", "seed")
OF_ONE_RUN = ("intervals", "level", "fitted", "predict", "trajectory", "sensitivity")
OF_WORKERS = ("jobs", "scheduler")


def overrides_of(keywords: Mapping[str, Any]) -> Overrides:
    set_, start, fix = (_assignments(keywords.get(key), key) for key in ("set", "start", "fix"))
    saved, functions = _saved(keywords.get("from_")), _own(keywords.get("functions"))
    return Overrides(set_, start, fix, saved, bool(keywords.get("relax")), functions)


def request_of(keywords: Mapping[str, Any]) -> Request:
    """Any keyword that is none of ours is an option of the method."""
    from qnopt.runs.request import Request

    own = {key: keywords[key] for key in (*OF_STARTS, *OF_ONE_RUN, *OF_WORKERS) if key in keywords}
    switches = ("intervals", "fitted", "trajectory")
    _check_types(*map(own.get, ("multistart", *switches, "scheduler")))
    given = {
        "global" if key == "global_" else key: Setting(str(value))
        for key, value in keywords.items()
        if value is not None and key not in own and key not in OF_THE_PROBLEM
    }
    own.update({key: bool(own.get(key)) for key in switches})
    return Request(given, **own)


def refuse_keywords(function: str, keywords: Mapping[str, Any], *foreign: str) -> None:
    for key in foreign:
        if key in keywords:
            raise ProblemError(f"'{function}' does not take '{key}'", hint="'solve' does")


def range_text(over: object) -> str:
    """Return what --over would be given."""
    if isinstance(over, str):
        return over
    try:
        ((name, values),) = over.items()  # type: ignore[attr-defined]
        if isinstance(values, str):
            return f"{name}={values}"
        return f"{name}=" + ",".join(x if isinstance(x, str) else repr(float(x)) for x in values)
    except (AttributeError, TypeError, ValueError):
        hint = "over={'load': [1, 2, 5]} or over='load=1..5:9'"
        raise ProblemError("'over' takes one name and its values", hint=hint) from None


def _check_types(
    multistart: object, intervals: object, fitted: object, trajectory: object, scheduler: object
) -> None:
    """What the command line's parser sees to for the flags. Ranges are checked where used."""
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


def _assignments(values: Values, keyword: str) -> tuple[Assignment, ...]:
    if _is_unset(values):
        return ()
    if not isinstance(values, Mapping):
        raise ProblemError(f"'{keyword}' maps names to values", hint=f"{keyword}={{'x': 1}}")
    return tuple(assignment_from_python(name, value, keyword) for name, value in values.items())


def _own(functions: Functions) -> dict[str, OwnFunction] | None:
    if functions is None:
        return None
    from qnopt.graph.own.library import from_mapping

    return from_mapping(functions)


def _saved(result: Any) -> Saved | None:
    from qnopt.problem.saved_result import read_saved

    if result is None:
        return None
    if isinstance(result, str | PathLike):
        return read_saved(result)
    if not isinstance(getattr(result, "variables", None), Mapping):
        raise ProblemError("'from_' takes a result or its file", hint="values go in 'start'")
    multipliers, labels = (getattr(result, name, None) for name in ("multipliers", "labels"))
    return Saved(result.variables, multipliers, "from_", labels)
