"""Starts from the JSON result of an earlier run."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import orjson

from qnopt.arrays import Array
from qnopt.errors import Place, ProblemError, listed
from qnopt.graph.tensors import describe
from qnopt.problem.build import build_problem
from qnopt.problem.problem import Problem
from qnopt.problem.reader import assignment_from_python

FORMAT = 1  # of results
_HINT = "--from takes a file that 'qnopt solve --output' wrote"


class Saved(NamedTuple):
    variables: Mapping[str, Any]
    multipliers: Mapping[str, Any] | None


def read_saved(path: str | os.PathLike[str]) -> Saved:
    place = Place(str(path))
    try:
        raw = Path(path).read_bytes()
        # PowerShell's > writes UTF-16, and editors add byte-order marks.
        saved = orjson.loads(
            raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        )
    except OSError as error:
        raise ProblemError(f"cannot read this file: {error.strerror}", place) from None
    except ValueError as error:
        raise ProblemError(f"this is not JSON: {error}", place, _HINT) from None
    if not (isinstance(saved, dict) and isinstance(variables := saved.get("variables"), dict)):
        raise ProblemError("this is not the result of one run", place, _HINT)
    if saved.get("format", FORMAT) != FORMAT:
        raise ProblemError(f"this result has format {saved['format']}", place, "upgrade qnopt")
    multipliers = saved.get("multipliers")
    return Saved(variables, multipliers if isinstance(multipliers, dict) else None)


def started_from(problem: Problem, saved: Saved, origin: str) -> Problem:
    """Variables are matched by name, so that a model can grow from a simpler one."""
    variables = saved.variables
    shared = [block for block in problem.variables if block.name in variables]
    if not shared:
        cause = f"this result has none of the problem's variables, only {listed(variables)}"
        raise ProblemError(cause, Place(origin))
    starts = []
    for block in shared:
        try:
            values = np.array(variables[block.name], float)
        except (TypeError, ValueError):
            values = np.array(np.nan)
        if values.shape != block.shape or not np.isfinite(values).all():
            cause = f"{block.name} must be {describe(block.shape)}, all finite, but is not so here"
            raise ProblemError(cause, Place(origin))
        starts.append(assignment_from_python(block.name, values, "--from"))
    starts += problem.overrides.start  # --start wins
    overrides = replace(
        problem.overrides, start=tuple(starts), is_resumed=True, prices=saved.multipliers
    )
    return build_problem(problem.document, overrides)


def saved_multipliers(problem: Problem) -> Array | None:
    """Each row's y from the shadow prices of a saved result, if it has them all."""
    prices, constraints = problem.overrides.prices, problem.constraints
    if prices is None:
        return None
    try:
        parts = [
            np.array(prices[block.name], float).reshape(block.shape) for block in constraints.blocks
        ]
    except (KeyError, TypeError, ValueError):
        return None
    y = -problem.sign * np.concatenate([np.empty(0), *parts], axis=None)[constraints.entry_of_row]
    limits = np.where(y > 0, constraints.rows.upper, constraints.rows.lower)
    return np.where(np.isfinite(limits), y, 0.0) if np.isfinite(y).all() else None
