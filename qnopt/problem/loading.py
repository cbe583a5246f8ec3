"""A problem from any source: a YAML file, a mapping or a .nl file."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from typing import Any

from qnopt.errors import ProblemError
from qnopt.problem.build import NO_OVERRIDES, build_problem, with_overrides
from qnopt.problem.document import Document, Overrides
from qnopt.problem.names import target_of
from qnopt.problem.problem import Problem
from qnopt.problem.reader import Sections, read_document


def load_problem(
    source: str | PathLike[str] | Mapping[str, Any],
    overrides: Overrides = NO_OVERRIDES,
    flags: Sections | None = None,
) -> Problem:
    if isinstance(source, str | PathLike) and os.fspath(source)[-3:].lower() == ".nl":
        from qnopt.problem.nl.build import read_nl

        if flags:
            raise ProblemError(f"--{next(iter(flags))} is for a fit, which a .nl file is not")
        return with_overrides(read_nl(os.fspath(source)).problem, overrides)
    return build_problem(read_document(source, flags), overrides)


def for_each_rival(overrides: Overrides, documents: Sequence[Document]) -> Iterator[Overrides]:
    """Give each the assignments to its own names. A name that none has is refused later."""
    names = [
        {v.name for v in d.variables} | {e.name for e in (*d.parameters, *d.data, *d.sets)}
        for d in documents
    ]
    for own in names:
        foreign = set().union(*names) - own
        lists = {
            key: tuple(each for each in getattr(overrides, key) if target_of(each) not in foreign)
            for key in ("set", "start", "fix")
        }
        yield replace(overrides, **lists)  # type: ignore[arg-type]
