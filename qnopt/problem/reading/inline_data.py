"""Reads an entry of `data` that is written out: numbers, a formula, or labels."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

from qnopt.errors import ProblemError
from qnopt.graph.scope import BUILT_IN
from qnopt.language.parser import parse_formula, parse_key
from qnopt.language.syntax import Name, Quantity, Subscript, Words, free_names, walk
from qnopt.problem.document import Declaration, Document
from qnopt.problem.formulas import mentioned_names, parts_of, used_as_labels
from qnopt.problem.reading.declarations import read_declaration
from qnopt.problem.reading.nodes import Items, Pair, Scalar, Strings
from qnopt.problem.reading.values import is_generator, words_of
from qnopt.problem.tables.cells import is_gap

INLINE = "<data>"  # stands for the table of the entries that are written out


def read_inline(entry: Pair, known: Collection[str]) -> Declaration:
    """`known` are the names that a formula may use here."""
    node = entry.value
    name, loop = parse_key(entry.key.text)
    if isinstance(node, Items) and not loop and (words := _labels(node, name, known)):
        return Declaration(name.name, name.span.place, None, words, INLINE)
    return replace(read_declaration(entry), table=INLINE)


def with_quantities_as_labels(document: Document, pairs: list[Pair]) -> tuple[Declaration, ...]:
    """Return the inline data, with text for a list such as [10 mg, 20 mg] that names groups."""
    data = list(document.data)
    for k, (entry, (_, node)) in enumerate(zip(document.data, pairs, strict=True)):
        has_quantities = any(isinstance(each, Quantity) for each in entry.formula.parts())
        is_plain_list = isinstance(node, Items) and all(isinstance(i, Scalar) for i in node.items)
        if not (has_quantities and is_plain_list and _serves_as_labels(entry.name, document)):
            continue
        assert isinstance(node, Items)
        cause = f"'{entry.name}' picks entries or is looped over, so it holds labels, not numbers"
        refusal = ProblemError(cause, entry.place, "list the quantities under 'parameters'")
        data[k] = replace(entry, formula=replace(words_of(node), refusal=refusal))
    return tuple(data)


def _serves_as_labels(name: str, document: Document) -> bool:
    picks = (part for part in parts_of(document) if isinstance(part, Subscript))
    indices = {use.name for pick in picks for each in pick.indices for use in free_names(each)}
    if name in indices or name not in mentioned_names(document):
        return True
    # The times of jumps are numbers, though a loop runs over them.
    is_in_odes = name in mentioned_names(Document("", "", odes=document.odes))
    return name in used_as_labels(document) and not is_in_odes


def _labels(node: Items, name: Name, known: Collection[str]) -> Words | None:
    items = [item for item in node.items if isinstance(item, Scalar) and item.string]
    if isinstance(node, Strings):
        return words_of(node)
    if not items or len(items) < len(node.items) or _is_generator(node):
        return None
    # Among numbers a word is more likely a slip, and is refused as one.
    if any(_is_plain_number(item.string) for item in items):
        return None
    distinct = {item.string: item for item in reversed(items)}
    word = next((each for each in reversed(distinct.values()) if _is_word(each, known)), None)
    if word is None or all(map(is_gap, distinct)):
        return None
    cause = f"'{name.name}' holds labels, not numbers: '{word.span.excerpt}' is not declared"
    hint = f"a label picks an entry, as in Vm[{name.name}], or is compared: "
    hint += f'{name.name} == "{word.span.excerpt}"'
    return replace(words_of(node), refusal=ProblemError(cause, word.place, hint))


def _is_generator(node: Items) -> bool:
    try:
        return is_generator(node)
    except ProblemError:  # a label may hold signs that no formula does
        return False


def _is_plain_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


def _is_word(item: Scalar, known: Collection[str]) -> bool:
    try:
        formula = parse_formula(item.text)
    except ProblemError:
        return True
    if any(isinstance(part, Words) for part in walk(formula)):
        return True
    return any(
        use.name not in known and use.name not in BUILT_IN for use in free_names(formula, None)
    )
