"""Reads the sections that concern a run and not the problem: starts, solver and expect."""

from __future__ import annotations

import math

from qnopt.errors import ProblemError, did_you_mean, listed
from qnopt.language.parser import parse_target
from qnopt.problem.document import Assignment, Expectation, Setting
from qnopt.problem.reading.declarations import read_declarations, refuse_repeated_names
from qnopt.problem.reading.keys import (
    by_standard_key,
    entries_of,
    first_seen,
    fixed_keys,
    standard_key,
)
from qnopt.problem.reading.nodes import Items, Pair, Scalar, YamlNode, is_empty
from qnopt.problem.reading.values import (
    filled,
    formula_of,
    labelled_or_formula,
    number_of,
    scalar_of,
)
from qnopt.status import Status

STATUSES = tuple(status.value for status in Status)


def read_starts(node: YamlNode) -> tuple[tuple[Assignment, ...], ...]:
    if is_empty(node):
        return ()
    if not isinstance(node, Items):
        hint = "give each start a line of its own: - {x: 1, y: 2}"
        raise ProblemError("'starts' must be a list of start points", node.place, hint)
    return tuple(map(_start, node.items))


def read_solver(section: Pair) -> dict[str, Setting]:
    node = section.value
    if isinstance(node, Scalar) and not is_empty(node) and ":" not in node.string:
        return {"method": Setting(node.string, section.key.place, node.place)}
    entries = by_standard_key(entries_of(node, "'solver'", "{method: bfgs}"))
    return {
        key: Setting(scalar_of(entry, "a single value").string, entry.key.place, entry.value.place)
        for key, entry in entries.items()
    }


def read_expectation(node: YamlNode) -> Expectation:
    entries = entries_of(node, "'expect'", "{objective: 1.5}")
    keys = fixed_keys(entries, ("status", "objective", "values", "tolerance"), "'expect'")
    values = read_declarations(keys["values"].value, "values") if "values" in keys else ()
    refuse_repeated_names((each.name, each.place) for each in values)
    return Expectation(
        status=_status(keys["status"]) if "status" in keys else Expectation.status,
        objective=formula_of(filled(keys["objective"])) if "objective" in keys else None,
        values=values,
        tolerance=_tolerance(keys["tolerance"]) if "tolerance" in keys else Expectation.tolerance,
    )


def _start(node: YamlNode) -> tuple[Assignment, ...]:
    entries = entries_of(node, "a start point", "- {x: 1, y: 2}")
    seen: dict[str, Scalar] = {}
    for key, _ in entries:
        first = seen.setdefault("".join(key.string.split()), key)
        if first is not key:
            raise ProblemError(f"'{key.string}' is given twice{first_seen(first.place)}", key.place)
    return tuple(
        Assignment(parse_target(entry.key.text), labelled_or_formula(filled(entry)))
        for entry in entries
    )


def _status(entry: Pair) -> str:
    written = scalar_of(entry, "the name of a status")
    status = standard_key(written)
    if status not in STATUSES:
        hint = did_you_mean(status, STATUSES) or f"there are {listed(STATUSES, len(STATUSES))}"
        raise ProblemError(f"'{written.span.excerpt}' is not a status", written.place, hint)
    return status


def _tolerance(entry: Pair) -> float:
    tolerance = number_of(entry)
    if not 0 <= tolerance < math.inf:
        raise ProblemError("the tolerance must be finite and not negative", entry.value.place)
    return tolerance
