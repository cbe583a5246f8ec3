"""Reads `{file: F, ...}`, and opens the table that it names."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from qnopt.errors import ProblemError
from qnopt.language.quantities import parse_unit
from qnopt.language.units import Unit
from qnopt.problem.reading.keys import fixed_keys
from qnopt.problem.reading.nodes import Entries, FrameNode, Pair, Scalar
from qnopt.problem.reading.table_options import OPTION_KEYS, read_options
from qnopt.problem.reading.values import scalar_of
from qnopt.problem.tables.cells import as_header
from qnopt.problem.tables.options import TableRequest


class Mention(NamedTuple):
    file: Scalar | FrameNode
    column: Scalar | None
    keys: Mapping[str, Pair]

    @property
    def name(self) -> str:
        return self.file.text.string.strip()

    @property
    def sheet(self) -> str | None:
        entry = self.keys.get("sheet")
        return entry.value.text.string.strip() if entry else None

    @property
    def unit(self) -> Unit | None:
        entry = self.keys.get("unit")
        return parse_unit(scalar_of(entry, "a unit, such as kN").text) if entry else None

    def source(self, folder: str) -> object:
        """The same for all mentions of one file or frame."""
        if isinstance(self.file, FrameNode):
            return self.file.frame
        return os.path.normcase(os.path.abspath(os.path.join(folder, self.name)))


def read_mention(node: Entries, own_keys: tuple[str, ...]) -> Mention:
    keys = fixed_keys(node.entries, (*own_keys, *OPTION_KEYS), "a table")
    if "file" not in keys:
        raise ProblemError("'file' is missing", node.place, "write {file: table.csv, column: y}")
    file = keys["file"].value
    if not isinstance(file, FrameNode):
        file = scalar_of(keys["file"], "the path of a table, so it is no name for an entry")
    column = scalar_of(keys["column"], "a header, or a number from 1") if "column" in keys else None
    return Mention(file, column, keys)


def request_for(mentions: list[Mention], names: Iterable[str], folder: str) -> TableRequest:
    file, options = mentions[0].file, read_options(each.keys for each in mentions)
    sought = frozenset(map(as_header, names))
    if isinstance(file, FrameNode):
        return TableRequest(mentions[0].name, file.place, options, sought, file.frame)
    return TableRequest(os.path.join(folder, file.string), file.place, options, sought)
