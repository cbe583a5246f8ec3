"""Reads the constraints, and names those that have no name."""

from __future__ import annotations

import re
from itertools import count

from qnopt.errors import ProblemError
from qnopt.language.parser import parse_constraint, parse_key
from qnopt.problem.document import ConstraintDeclaration
from qnopt.problem.reading.declarations import refuse_repeated_names
from qnopt.problem.reading.nodes import Entries, Items, Pair, Scalar, YamlNode, is_empty
from qnopt.problem.reading.values import refuse_dash_for_minus, scalar_of

# No formula refers to a constraint, so its name may be a few words.
_LABEL = re.compile(r"\w[\w .-]*")
_AS_A_LIST = "write 'name: x <= 1', or list constraints without names: [x <= 1, y <= 2]"


def read_constraints(section: Pair) -> tuple[ConstraintDeclaration, ...]:
    written = _one_by_one(section)
    named = [_named(each) for each in written if isinstance(each, Pair)]
    refuse_repeated_names((each.name, each.place) for each in named)
    taken = {each.name for each in named}
    free_names = (f"c{number}" for number in count(1) if f"c{number}" not in taken)
    in_order = iter(named)
    return tuple(
        next(in_order) if isinstance(each, Pair) else _unnamed(each, next(free_names))
        for each in written
    )


def _one_by_one(section: Pair) -> list[Pair | YamlNode]:
    node = section.value
    if is_empty(node):
        return []
    below_its_key = node.place.line > section.key.place.line > 0
    if isinstance(node, Scalar) and node.string.startswith("-") and below_its_key:
        hint = "start each constraint with a dash and a space: '- x <= 1', or '- -x <= 1'"
        raise ProblemError("this dash could be a minus or the start of a list", node.place, hint)
    written: list[Pair | YamlNode] = []
    for item in node.items if isinstance(node, Items) else [node]:
        written += item.entries if isinstance(item, Entries) else [item]
    return written


def _unnamed(node: YamlNode, name: str) -> ConstraintDeclaration:
    if not isinstance(node, Scalar) or is_empty(node):
        refuse_dash_for_minus(node)
        raise ProblemError("a constraint is needed here", node.place, "for example: x + y <= 1")
    relation, loop = parse_constraint(node.text)
    return ConstraintDeclaration(name, node.place, loop, relation)


def _named(entry: Pair) -> ConstraintDeclaration:
    key = entry.key
    if is_empty(entry.value) and re.search("[=<>≤≥]", key.string) and "[" not in key.string:
        raise ProblemError("this constraint stands where its name should", key.place, _AS_A_LIST)
    name, key_loop = key.string, None
    if not _LABEL.fullmatch(name):
        declared, key_loop = parse_key(key.text)
        name = declared.name
    relation, loop = parse_constraint(scalar_of(entry, "one relation, such as x <= 1").text)
    if key_loop and loop:
        hint = "put all the ranges in the name's brackets, or all after 'for'"
        raise ProblemError("this constraint has two loops", loop.span.place, hint)
    return ConstraintDeclaration(name, key.place, key_loop or loop, relation)
