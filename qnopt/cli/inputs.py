"""From the text of flags to a problem and its settings."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from qnopt.errors import Place, ProblemError
from qnopt.problem import examples
from qnopt.problem.build import build_problem
from qnopt.problem.document import Assignment, Overrides, Setting
from qnopt.problem.loading import for_each_rival, load_problem
from qnopt.problem.problem import Problem
from qnopt.problem.reader import read_assignment, read_document, read_one_line_fit
from qnopt.problem.saved_result import read_saved

if TYPE_CHECKING:
    from qnopt.graph.own.function import OwnFunction
    from qnopt.output.delivery import Delivery

Repeated = list[str] | None

MOST_SEARCHED = 2**24  # bytes of a refused file


class Loader(NamedTuple):
    """Reads problems as the flags change them, and sees that no output would replace an input."""

    sets: Repeated
    starts: Repeated
    fixes: Repeated
    saved: Path | None = None
    new_rows: Path | None = None
    relax: bool = False
    sections: Mapping[str, str] | None = None  # what flags such as --by stand for
    functions: Path | None = None

    def read(self, file: Path) -> Problem:
        if not file.exists() and str(file).removesuffix(".yaml") in examples.bundled():
            hint = f"'qnopt examples {file.stem}' copies the example of that name here"
            raise ProblemError("there is no such file", Place(str(file)), hint)
        return load_problem(file, self.overrides(), self.sections)

    def overrides(self) -> Overrides:
        return Overrides(
            _assignments(self.sets, "--set"),
            _assignments(self.starts, "--start"),
            _assignments(self.fixes, "--fix"),
            read_saved(self.saved) if self.saved else None,
            self.relax,
            self._own_functions(),
        )

    def _own_functions(self) -> dict[str, OwnFunction] | None:
        if not self.functions:
            return None
        from qnopt.cli.own_functions import read_functions

        return read_functions(self.functions)

    def one(self, file: Path, delivery: Delivery) -> Problem:
        return self._checked(self.read(file), file, delivery)

    def one_line_fits(self, table: Path, formulas: list[str], delivery: Delivery) -> list[Problem]:
        documents = [read_one_line_fit(str(table), each, self.sections or {}) for each in formulas]
        problems = map(build_problem, documents, for_each_rival(self.overrides(), documents))
        return [self._checked(each, table, delivery) for each in problems]

    def rivals(self, files: list[Path], delivery: Delivery) -> list[Problem]:
        documents = [read_document(each, self.sections) for each in files]
        problems = map(build_problem, documents, for_each_rival(self.overrides(), documents))
        return [self._checked(*each, delivery) for each in zip(problems, files, strict=True)]

    def _checked(self, problem: Problem, file: Path, delivery: Delivery) -> Problem:
        delivery.check(
            [
                file,
                *problem.document.tables,
                *filter(None, [self.saved, self.new_rows, self.functions]),
            ]
        )
        return problem

    def many(
        self, files: Mapping[str, Path], delivery: Delivery
    ) -> dict[str, Problem | ProblemError]:
        loaded: dict[str, Problem | ProblemError] = {}
        inputs: list[str | Path] = [*files.values(), *filter(None, [self.functions])]
        for name, file in files.items():
            try:
                loaded[name] = problem = self.read(file)
                inputs += problem.document.tables
            except ProblemError as error:
                loaded[name] = error
                inputs += _named_in(file, delivery.paths)
        delivery.check(inputs)
        return loaded

    def spare(self, files: Mapping[str, Path], delivery: Delivery) -> None:
        """Check the outputs against files that are not read yet, and the tables that they name."""
        named = [path for file in files.values() for path in _named_in(file, delivery.paths)]
        delivery.check([*files.values(), *named, *filter(None, [self.functions])])


def _named_in(file: Path, paths: list[Path]) -> list[Path]:
    """A refused file cannot list its tables, so any name in its text counts as one."""
    try:
        if not (paths and file.is_file()):
            return []
        with file.open("rb") as stream:
            text = stream.read(MOST_SEARCHED)
    except OSError:
        return []
    return [path for path in paths if os.fsencode(path.name) in text]


def given_settings(
    method: str | None,
    tolerance: str | None,
    max_iterations: str | None,
    time_limit: str | None,
    textbook: bool,
    options: Repeated,
    global_: bool = False,
) -> dict[str, Setting]:
    """The flags that override `solver:`. One with a name of its own wins over -O."""
    flags = {
        "method": method,
        "tolerance": tolerance,
        "max_iterations": max_iterations,
        "time_limit": time_limit,
    }
    texts = dict(map(_key_and_value, options or ()))
    texts |= {key: text for key, text in flags.items() if text is not None}
    if textbook:
        texts["textbook"] = "true"
    if global_:
        texts["global"] = "true"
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
