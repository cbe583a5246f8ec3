"""From the text of flags to a problem and its settings."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

from qnopt import examples
from qnopt.errors import Place, ProblemError
from qnopt.problem.build import build_problem
from qnopt.problem.document import Assignment, Setting
from qnopt.problem.problem import Overrides, Problem
from qnopt.problem.reader import read_assignment, read_document
from qnopt.problem.saved_result import read_saved_variables, started_from

Repeated = list[str] | None


def load_problem(
    file: Path, sets: Repeated, starts: Repeated, fixes: Repeated, saved: Path | None = None
) -> Problem:
    if not file.exists() and str(file).removesuffix(".yaml") in examples.bundled():
        hint = f"'qnopt examples {file.stem}' copies the example of that name here"
        raise ProblemError("there is no such file", Place(str(file)), hint)
    overrides = Overrides(
        _assignments(sets, "--set"), _assignments(starts, "--start"), _assignments(fixes, "--fix")
    )
    problem = build_problem(read_document(file), overrides)
    return started_from(problem, read_saved_variables(saved), str(saved)) if saved else problem


def load_problems(
    files: Mapping[str, Path], sets: Repeated, starts: Repeated, fixes: Repeated
) -> dict[str, Problem | ProblemError]:
    loaded: dict[str, Problem | ProblemError] = {}
    for name, file in files.items():
        try:
            loaded[name] = load_problem(file, sets, starts, fixes)
        except ProblemError as error:
            loaded[name] = error
    return loaded


def given_settings(options: Repeated, textbook: bool, **flags: str | None) -> dict[str, Setting]:
    """The flags that override `solver:`. One with a name of its own wins over -O."""
    texts = dict(map(_key_and_value, options or ()))
    texts |= {key: text for key, text in flags.items() if text is not None}
    if textbook:
        texts["textbook"] = "true"
    return {key: Setting(text) for key, text in texts.items()}


def _assignments(texts: Repeated, flag: str) -> tuple[Assignment, ...]:
    return tuple(read_assignment(text, flag) for text in texts or ())


def _key_and_value(text: str) -> tuple[str, str]:
    key, _, value = (part.strip() for part in text.partition("="))
    if not key or not value:
        raise ProblemError(
            f"-O takes KEY=VALUE, not '{text}'", hint="such as -O line_search=armijo"
        )
    return key.lower().replace("-", "_"), value
