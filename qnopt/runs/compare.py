"""Running several methods on one compiled model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from qnopt.errors import ProblemError, did_you_mean, listed
from qnopt.methods.options import OPTIONS
from qnopt.methods.registry import AUTO, AUTO_OPTIONS, METHODS, method_name
from qnopt.model.model import Model
from qnopt.problem.document import Setting
from qnopt.runs.convergence import Convergence, observed_convergence
from qnopt.runs.optima import distinct_optima
from qnopt.runs.result import Result
from qnopt.runs.settings import Settings, resolve_settings
from qnopt.runs.solve import solve_model

Given = Mapping[str, Setting]

WARM_UP_TO = 200  # variables; beyond that a step costs more than the imports it would hide


@dataclass(frozen=True)
class Comparison:
    """Everything is keyed by the name of the method that was asked for."""

    runs: dict[str, Result]
    convergence: dict[str, Convergence | None]
    optima: list[list[str]]  # the methods that ended at each optimum, the best one first
    left_out: dict[str, str]  # why


def compare_methods(model: Model, wanted: Sequence[str] | None, given: Given) -> Comparison:
    """`given` options go to those of the methods that have them."""
    names = list(dict.fromkeys(method_name(text.strip()) for text in wanted or METHODS))
    _check_options(names, given)
    document = model.problem.document
    settings = {name: resolve_settings(document, _given_to(name, given)) for name in names}
    left_out = _left_out(model, settings, "textbook" in given)
    if len(left_out) == len(names):
        reasons = "; ".join(f"{name}: {reason}" for name, reason in left_out.items())
        hint = "leave out --methods to run all that fit" if wanted else None
        raise ProblemError(f"none of the methods can take this problem ({reasons})", hint=hint)
    runs: dict[str, Result] = {}
    for name in names:
        if name not in left_out:
            runs[name] = _run(model, settings[name])
            if runs[name].status == "interrupted":
                break
    convergence = {name: observed_convergence(run) for name, run in runs.items()}
    return Comparison(runs, convergence, distinct_optima(model.problem, runs), left_out)


def _options_of(name: str) -> tuple[str, ...]:
    return AUTO_OPTIONS if name == AUTO else METHODS[name].options


def _check_options(names: list[str], given: Given) -> None:
    for key in given:
        if key not in OPTIONS:
            hint = did_you_mean(key, OPTIONS) or "'qnopt methods' lists the options"
            raise ProblemError(f"there is no option '{key}'", hint=hint)
        if not any(key in _options_of(name) for name in names):
            raise ProblemError(f"'{key}' is not an option of {listed(names)}")


def _given_to(name: str, given: Given) -> dict[str, Setting]:
    own = {key: setting for key, setting in given.items() if key in _options_of(name)}
    return own | {"method": Setting(name)}


def _left_out(model: Model, settings: dict[str, Settings], mode_is_given: bool) -> dict[str, str]:
    """--textbook is asked even of the methods that have no such option, so that they decline."""
    textbook = mode_is_given and any(each.options.textbook for each in settings.values())
    reasons = {
        name: METHODS[name].refusal(model, replace(options, textbook=textbook or options.textbook))
        for name, options, _ in settings.values()
        if name != AUTO
    }
    return {name: reason for name, reason in reasons.items() if reason}


def _run(model: Model, settings: Settings) -> Result:
    """One untimed step goes first, or the first method to need an import would pay for it."""
    if model.size <= WARM_UP_TO:
        one_step = Settings(settings.method, replace(settings.options, max_iterations=1))
        if (trial := solve_model(model, one_step)).status == "interrupted":
            return trial
    return solve_model(model, settings)
