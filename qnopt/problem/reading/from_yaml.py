"""Builds nodes from YAML's events.

PyYAML's own composer recurses, and in C that ends the process on a deeply nested file.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import yaml

from qnopt.errors import ProblemError, out_of_memory
from qnopt.limits import MAX_ALIAS_EXPANSION, MAX_NESTING
from qnopt.problem.reading import yaml_traps
from qnopt.problem.reading.nodes import Entries, Items, Pair, Scalar, YamlNode
from qnopt.problem.reading.source import SourceFile, SourceMark, SourceText


def nodes_from_yaml(source: SourceFile) -> YamlNode:
    composer, line = _Composer(source), 0
    try:
        for event in yaml_traps.events(source.content):
            line = event.start_mark.line
            composer.take(event)
        return composer.root()
    except yaml.MarkedYAMLError as error:
        raise yaml_traps.explain(source, error) from None
    except MemoryError:
        del composer  # the refusal needs memory too
    raise out_of_memory(source.place(line, 0))


@dataclass
class _Collection:
    """A list or mapping that is still open."""

    start: Any  # its event
    size_before: int
    children: list[YamlNode] = field(default_factory=list)


class _Composer:
    def __init__(self, source: SourceFile) -> None:
        self._source = source
        self._documents: list[YamlNode] = []
        self._open: list[_Collection] = []
        self._anchors: dict[str, tuple[YamlNode, int]] = {}  # each with its size
        self._size = 0  # in characters, with the aliases written out
        self._size_of_aliases = 0

    def take(self, event: Any) -> None:
        if getattr(event, "tag", None):
            hint = "remove the word that starts with '!', or put the text in quotes"
            raise self._refusal(event, "YAML tags are not read", hint)
        if isinstance(event, yaml.ScalarEvent):
            self._scalar(event)
        elif isinstance(event, yaml.CollectionStartEvent):
            if len(self._open) >= MAX_NESTING:
                raise self._refusal(event, yaml_traps.TOO_DEEP)
            self._open.append(_Collection(event, self._size))
            self._size += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            closed = self._open.pop()
            self._add(self._collection(closed), closed.start.anchor, closed.size_before)
        elif isinstance(event, yaml.AliasEvent):
            self._alias(event)

    def root(self) -> YamlNode:
        written = [node for node in self._documents if node.text.string]
        if len(written) > 1:
            hint = "remove the line '---', or give each problem a file of its own"
            raise ProblemError("a second YAML document starts here", written[1].place, hint)
        return written[0] if written else Scalar(SourceText("", self._source, 0, 0, 0))

    def _add(self, node: YamlNode, anchor: str | None, size_before: int) -> None:
        if anchor:
            self._anchors[anchor] = node, self._size - size_before
        (self._open[-1].children if self._open else self._documents).append(node)

    def _scalar(self, event: Any) -> None:
        value, mark, style = event.value, event.start_mark, event.style or ""
        in_brackets = self._open and self._open[-1].start.flow_style
        if in_brackets and not style and value.count("(") > value.count(")"):
            yaml_traps.refuse_split_formula(self._source, mark.line, mark.column)
        size_before = self._size
        self._size += len(value) + 1
        text = SourceText(value, self._source, mark.line, mark.column, event.end_mark.line, style)
        self._add(Scalar(text), event.anchor, size_before)

    def _alias(self, event: Any) -> None:
        if event.anchor not in self._anchors:
            cause = f"YAML reads '*{event.anchor}' as an alias, and no such anchor ends before it"
            raise self._refusal(event, cause, "a formula cannot start with '*'")
        node, size = self._anchors[event.anchor]
        self._size += size
        self._size_of_aliases += size
        if self._size_of_aliases > MAX_ALIAS_EXPANSION:
            cause = f"the aliases stand for more than {MAX_ALIAS_EXPANSION:,} characters"
            raise self._refusal(event, cause, "name what is repeated under 'parameters'")
        self._add(node, None, 0)

    def _collection(self, closed: _Collection) -> YamlNode:
        mark, children = closed.start.start_mark, closed.children
        is_list = isinstance(closed.start, yaml.SequenceStartEvent)
        text = SourceMark("[...]" if is_list else "{...}", self._source, mark.line, mark.column)
        if is_list:
            return Items(text, children, dashed=not closed.start.flow_style)
        return Entries(text, _merged(list(map(_entry, children[::2], children[1::2]))))

    def _refusal(self, event: Any, cause: str, hint: str | None = None) -> ProblemError:
        mark = event.start_mark
        return ProblemError(cause, self._source.place(mark.line, mark.column), hint)


def _entry(key: YamlNode, value: YamlNode) -> Pair:
    if not isinstance(key, Scalar):
        raise ProblemError("a key must be a single name", key.place, "declare one name at a time")
    return Pair(key, value)


def _merged(entries: list[Pair]) -> list[Pair]:
    """Apply YAML's `<<: *defaults`, which adds the keys that the mapping lacks."""
    own = [entry for entry in entries if entry.key.string != "<<"]
    if len(own) == len(entries):
        return own
    present = set(map(_spelling, own))
    for key, value in entries:
        if key.string != "<<":
            continue
        for defaults in value.items if isinstance(value, Items) else [value]:
            if not isinstance(defaults, Entries):
                raise ProblemError("'<<' takes a mapping, or the alias of one", key.place)
            own += [entry for entry in defaults.entries if _spelling(entry) not in present]
            present.update(map(_spelling, defaults.entries))
    return own


def _spelling(entry: Pair) -> str:
    """`Start` and `start` are one key of a variable, while `A` and `a` are two names."""
    key = entry.key.string
    return key.lower() if key.lower() in ("start", "lower", "upper") else key
