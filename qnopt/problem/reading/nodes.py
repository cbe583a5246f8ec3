"""The tree of a problem file before its meaning is read. YAML and Python both give this tree."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from qnopt.arrays import Array
from qnopt.errors import Place
from qnopt.language.labels import Labels
from qnopt.language.syntax import Span, Text
from qnopt.problem.tables.options import FrameCopy


@dataclass(slots=True)
class YamlNode:
    text: Text  # of a scalar; for the others, something to point at

    @property
    def span(self) -> Span:
        return Span(self.text, 0, len(self.text.string))

    @property
    def place(self) -> Place:
        return self.span.place


@dataclass(slots=True)
class Scalar(YamlNode):
    """Always text: what YAML would take for a number or a truth value is left as written."""

    @property
    def string(self) -> str:
        return self.text.string.strip()


@dataclass(slots=True)
class Items(YamlNode):
    items: list[YamlNode]
    dashed: bool = False  # written with "- ", which may have been meant as a minus


class Pair(NamedTuple):
    key: Scalar
    value: YamlNode


@dataclass(slots=True)
class Entries(YamlNode):
    entries: list[Pair]


@dataclass(slots=True)
class NumberArray(YamlNode):
    values: Array
    headings: tuple[Labels | None, ...] = ()  # of a data frame or a series


@dataclass(slots=True)
class Strings(Items):
    """An array of strings from Python: labels, even those that would pass for formulas."""


@dataclass(slots=True)
class FrameNode(YamlNode):
    frame: FrameCopy


def is_empty(node: YamlNode) -> bool:
    return isinstance(node, Scalar) and node.string in ("", "~", "null")
