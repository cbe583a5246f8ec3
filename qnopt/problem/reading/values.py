"""Reads one node as text, as a plain number, or as a formula."""

from __future__ import annotations

import re

import numpy as np

from qnopt.errors import ProblemError
from qnopt.language.labels import Labels
from qnopt.language.parser import has_trailing_loop, parse_formula, parse_generator
from qnopt.language.syntax import ArrayLiteral, Formula, Labelled, Number, Numbers, Words
from qnopt.language.text import JoinedText
from qnopt.language.tokens import NUMBER
from qnopt.limits import MAX_AXES, MAX_NESTING
from qnopt.problem.reading.nodes import (
    Entries,
    Items,
    NumberArray,
    Pair,
    Scalar,
    YamlNode,
    is_empty,
)
from qnopt.problem.reading.yaml_traps import dash_for_minus

_IS_PLAIN_NUMBER = re.compile(rf"[+-]?{NUMBER}").fullmatch
_MOST_DIMENSIONS = 32  # the most that NumPy broadcasts


def filled(entry: Pair) -> YamlNode:
    if is_empty(entry.value):
        raise ProblemError(f"'{entry.key.span.excerpt}' has no value", entry.key.place)
    return entry.value


def scalar_of(entry: Pair, what: str) -> Scalar:
    value = filled(entry)
    if isinstance(value, Scalar):
        return value
    refuse_dash_for_minus(value)
    raise ProblemError(f"'{entry.key.span.excerpt}' must be {what}", value.place)


def number_of(entry: Pair) -> float:
    formula = parse_formula(scalar_of(entry, "a number").text)
    if type(formula) is not Number:
        raise ProblemError(f"'{entry.key.string}' must be a plain number", formula.span.place)
    return formula.value


def formula_of(node: YamlNode, depth: int = 0) -> Formula:
    if isinstance(node, Scalar):
        return parse_formula(node.text)
    if isinstance(node, NumberArray):
        return Numbers(node.span, node.values, node.headings)
    if isinstance(node, Items):
        return _array_of(node, depth)
    hint = None
    if isinstance(node, Entries) and node.entries:
        hint = f"YAML reads '{node.entries[0].key.span.excerpt}' as a key: check colons and indents"
    raise ProblemError("a number, a list or a formula is needed here", node.place, hint)


def labelled_or_formula(node: YamlNode, depth: int = 0) -> Formula:
    """Where a mapping such as {oak: 30, pine: 12} may stand as well."""
    if not (isinstance(node, Entries) and node.entries):
        return formula_of(node)
    if depth >= MAX_AXES:
        raise ProblemError(f"an array can have at most {MAX_AXES} indices", node.place)
    labels, keys = Labels.of(key.string for key, _ in node.entries)
    if len(labels) < len(keys):
        repeated = node.entries[int((labels.positions(keys) != np.arange(len(keys))).argmax())].key
        raise ProblemError(f"the label '{repeated.string}' is given twice", repeated.place)
    items = tuple(labelled_or_formula(filled(entry), depth + 1) for entry in node.entries)
    return Labelled(node.span, labels, items)


def words_of(node: Items) -> Words:
    """A list of labels, written without quotes of their own."""
    if not node.items:
        raise ProblemError("this list is empty", node.place)
    for item in node.items:
        if not (isinstance(item, Scalar) and item.string):
            raise ProblemError("a label is needed here", item.place, "for example: [oak, pine]")
    return Words(node.span, *Labels.of(item.text.string for item in node.items))


def refuse_dash_for_minus(node: YamlNode) -> None:
    """Where no list can stand, a list of one item written with "- " was a negative formula."""
    if isinstance(node, Items) and node.dashed and len(node.items) == 1:
        place = node.place
        hint = dash_for_minus(place.text) + "; otherwise remove the dash"
        raise ProblemError("YAML reads '- ' as the start of a list", place, hint)


def _array_of(node: Items, depth: int) -> Formula:
    if not node.items:
        raise ProblemError("this list is empty", node.place)
    if depth >= MAX_NESTING:  # through aliases, which the file's own nesting does not count
        raise ProblemError(f"lists are nested more than {MAX_NESTING} deep", node.place)
    words = [item.text.string for item in node.items]
    if all(map(_IS_PLAIN_NUMBER, words)):  # much quicker than the parser, for a long list
        values = np.array(list(map(float, words)))
        if np.isfinite(values).all():
            return Numbers(node.span, values)
    if is_generator(node):
        return parse_generator(JoinedText([item.text for item in node.items]))
    items = [formula_of(item, depth + 1) for item in node.items]
    numbers = [item.value for item in items if type(item) is Number]
    if len(numbers) == len(items):
        return Numbers(node.span, np.array(numbers))
    rows = [item.values for item in items if isinstance(item, Numbers)]
    same_shape = len(rows) == len(items) and len({row.shape for row in rows}) == 1
    is_labelled = any(isinstance(item, Numbers) and item.headings for item in items)
    if same_shape and not is_labelled and rows[0].ndim < _MOST_DIMENSIONS:
        return Numbers(node.span, np.stack(rows))
    return ArrayLiteral(node.span, tuple(items))


def is_generator(node: Items) -> bool:
    """YAML reads `[f for i in 1..N, j in 1..M]` as a list, cut at the commas of the loop."""
    if node.dashed or not node.items or not all(isinstance(item, Scalar) for item in node.items):
        return False
    return has_trailing_loop(node.items[0].text)
