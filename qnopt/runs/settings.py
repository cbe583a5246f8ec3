"""The method and its options, from the file's `solver` section and the command line."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from qnopt.errors import ProblemError, did_you_mean, listed
from qnopt.methods.options import OPTIONS, Options
from qnopt.methods.registry import AUTO, METHODS, method_name, options_of

if TYPE_CHECKING:
    from qnopt.problem.document import Setting

DEFAULT_LEVEL = 0.95
GLOBAL_SECONDS = 60.0  # the time limit of a global search, unless one is given


class Settings(NamedTuple):
    method: str = AUTO
    options: Options = Options()
    level: float | None = None  # of the profile intervals, if they are wanted
    sensitivity: bool = False

    @property
    def takes_constraints(self) -> bool:
        return self.method == AUTO or METHODS[self.method].takes_constraints

    def with_options(self, **changes: Any) -> Settings:
        return self._replace(options=replace(self.options, **changes))

    def with_intervals(self, wanted: bool, level: str | float | None) -> Settings:
        if level is not None and not wanted:
            raise ProblemError("--level is for intervals", hint="add --intervals")
        try:
            value = OPTIONS["tolerance"].read(str(DEFAULT_LEVEL if level is None else level))
        except ValueError:
            cause = f"the level must be between 0 and 1, not '{level}'"
            raise ProblemError(cause, hint="0.95 means 95%") from None
        return self._replace(level=value if wanted else None)

    def with_sensitivity(self, wanted: object) -> Settings:
        if not (wanted is None or isinstance(wanted, int | np.bool_) and wanted in (0, 1)):
            hint = "it covers every parameter that is a single number and sets no size"
            raise ProblemError(f"'sensitivity' takes True or False, not {wanted!r}", hint=hint)
        return self._replace(sensitivity=bool(wanted))


def resolve_settings(solver: Mapping[str, Setting], given: Mapping[str, Setting]) -> Settings:
    """Lay what is given over the file's settings. Another method drops the options it lacks."""
    written = dict(solver)
    flags = {key.strip().lower().replace("-", "_"): setting for key, setting in given.items()}
    in_file = _method(written, AUTO)
    method = _method(flags, in_file)
    for key, setting in written.items():
        check_known(key, setting)
    if method != in_file:
        written = {key: each for key, each in written.items() if key in options_of(method)}
    if "line_search" in flags and flags["line_search"].value.lower() != "fixed":
        written.pop("step", None)
    settings = written | flags
    values = {key: _read(key, setting, method) for key, setting in settings.items()}
    if "step" in values and values.setdefault("line_search", "fixed") != "fixed":
        cause = (
            f"step is the length for line_search: fixed, but the search is {values['line_search']}"
        )
        raise ProblemError(cause, settings["step"].key_place)
    if values.pop("global", False):
        values = {"global_": True, "time_limit": GLOBAL_SECONDS} | values
    options = Options(**values)
    if options.c1 >= (c2 := options.c2 or float(OPTIONS["c2"].default)):
        place = settings["c1" if "c1" in settings else "c2"].value_place
        raise ProblemError(f"c1, {options.c1:g}, must be below c2, {c2:g}", place)
    return Settings(method, options)


def _method(settings: dict[str, Setting], default: str) -> str:
    setting = settings.pop("method", None)
    return method_name(setting.value, setting.value_place) if setting else default


def check_known(key: str, setting: Setting) -> None:
    if key not in OPTIONS:
        hint = did_you_mean(key, ["method", *OPTIONS]) or "'qnopt methods' lists the options"
        raise ProblemError(f"unknown option '{key}'", setting.key_place, hint)


def _read(key: str, setting: Setting, method: str) -> Any:
    check_known(key, setting)
    try:
        value = OPTIONS[key].read(setting.value.strip().lower())
    except (ValueError, KeyError):
        cause = f"{key} must be {OPTIONS[key].valid}, not '{setting.value}'"
        raise ProblemError(cause, setting.value_place) from None
    if key not in options_of(method) and value is not False:
        lacks = "textbook form" if key == "textbook" else f"option '{key}'"
        others = listed((name for name, each in METHODS.items() if key in each.options), most=9)
        raise ProblemError(
            f"{method} has no {lacks}", setting.key_place, f"methods that do: {others}"
        )
    return value
