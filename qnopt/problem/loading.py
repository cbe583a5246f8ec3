"""A problem from any source: a YAML file, a mapping or a .nl file."""

from __future__ import annotations

import os
from collections.abc import Mapping
from os import PathLike
from typing import Any

from qnopt.problem.build import NO_OVERRIDES, build_problem, with_overrides
from qnopt.problem.document import Overrides
from qnopt.problem.problem import Problem
from qnopt.problem.reader import read_document


def load_problem(
    source: str | PathLike[str] | Mapping[str, Any], overrides: Overrides = NO_OVERRIDES
) -> Problem:
    if isinstance(source, str | PathLike) and os.fspath(source)[-3:].lower() == ".nl":
        from qnopt.problem.nl.build import read_nl

        return with_overrides(read_nl(os.fspath(source)).problem, overrides)
    return build_problem(read_document(source), overrides)
