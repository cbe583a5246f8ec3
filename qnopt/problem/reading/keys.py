"""Reads mappings: those with a fixed set of keys, and those whose keys are the user's names."""

from __future__ import annotations

from collections.abc import Collection, Mapping

from qnopt.errors import Place, ProblemError, did_you_mean, listed
from qnopt.problem.reading.nodes import Entries, Pair, Scalar, YamlNode, is_empty

_ALIASES = {"minimise": "minimize", "maximise": "maximize", "subject_to": "constraints"}

# Words of other tools, which no spelling distance would lead to ours.
_SYNONYMS = {
    "minimize": "objective min cost",
    "maximize": "max",
    "loglikelihood": "likelihood",
    "parameters": "constants params",
    "variables": "vars unknowns",
    "define": "definitions let where expressions",
    "constraints": "equations st s.t.",
    "solver": "method options tolerance max_iterations",
    "name": "title",
    "fit": "model",
    "start": "initial init value guess x0",
    "lower": "min lb lo bounds",
    "upper": "max ub hi",
    "file": "path",
}


def standard_key(key: Scalar) -> str:
    spelling = "_".join(key.string.lower().replace("-", " ").split())
    return _ALIASES.get(spelling, spelling)


def entries_of(node: YamlNode, where: str, example: str) -> list[Pair]:
    if isinstance(node, Entries):
        return node.entries
    if is_empty(node):
        return []
    hint = f"for example: {example}"
    if isinstance(node, Scalar) and ":" in node.string:
        hint = "put a space after each colon"
    raise ProblemError(f"{where} must hold 'key: value' entries", node.place, hint)


def by_standard_key(entries: list[Pair]) -> dict[str, Pair]:
    found: dict[str, Pair] = {}
    for entry in entries:
        first = found.setdefault(standard_key(entry.key), entry)
        if first is not entry:
            cause = f"'{entry.key.string}' is given twice{first_seen(first.key.place)}"
            raise ProblemError(cause, entry.key.place, "keep one, or merge the two")
    return found


def fixed_keys(entries: list[Pair], known: Collection[str], where: str) -> Mapping[str, Pair]:
    found = by_standard_key(entries)
    for spelling, (key, _) in found.items():
        if spelling not in known:
            cause = f"'{key.span.excerpt}' is not a key of {where}"
            raise ProblemError(cause, key.place, _nearest_key(spelling, known))
    return found


def first_seen(place: Place) -> str:
    return f", first in line {place.line}" if place.line else f", first as {place.file}"


def _nearest_key(spelling: str, known: Collection[str]) -> str:
    if ":" in spelling:
        return "put a space after the colon"
    if spelling[:1].isdigit():
        return "if this is part of a number, write it with a point: 1.5, not 1,5"
    if "file" in known and spelling in ("where", "filter", "rows", "subset"):
        return "to fit only some rows, write beside 'fit': weights: if(step == 5, 1, 0)"
    for key in known:
        if spelling in _SYNONYMS.get(key, "").split():
            return f"did you mean '{key}'?"
    return did_you_mean(spelling, known) or f"the keys are {listed(known, len(known))}"
