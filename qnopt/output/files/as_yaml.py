"""The problem file of a one-line fit."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import yaml

from qnopt.language.syntax import Name
from qnopt.problem.problem import Problem


def fit_yaml(problem: Problem, sections: Mapping[str, str], file: Path) -> bytes:
    """Return a file that means what the command did, wherever it is run from."""
    document = problem.document
    try:
        table = os.path.relpath(os.path.realpath(document.file), os.path.realpath(file.parent))
    except ValueError:  # on another drive
        table = os.path.abspath(document.file)
    content = {
        "data": Path(table).as_posix(),
        "variables": _variables(problem),
        "fit": document.name,
        **sections,
    }
    text: str = yaml.safe_dump(
        content, sort_keys=False, allow_unicode=True, width=1000, default_flow_style=False
    )
    return text.encode(errors="backslashreplace")


def _variables(problem: Problem) -> dict[str, object]:
    """List each variable with what --start and --fix gave it."""
    given = {each.name: each for each in problem.variables}
    entries: dict[str, object] = {}
    for variable in problem.document.variables:
        block, key = given[variable.name], variable.name
        if variable.loop:
            columns = (
                part.name
                for each in variable.loop.ranges
                for part in each.parts()
                if isinstance(part, Name)
            )
            key += f"[{', '.join(f'label{k} in {name}' for k, name in enumerate(columns, 1))}]"
        start, lower, upper = (
            block.of(each) for each in (problem.start, problem.lower, problem.upper)
        )
        start = np.asarray(start).tolist()
        if np.any(lower == upper):
            entries[key] = {
                "start": start,
                "lower": np.asarray(lower).tolist(),
                "upper": np.asarray(upper).tolist(),
            }
        else:
            entries[key] = start if np.any(start) else 0
    return entries
