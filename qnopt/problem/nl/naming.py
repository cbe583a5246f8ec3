"""Names from the .col and .row files, gathered into arrays where they differ by an index."""

from __future__ import annotations

import os
import re
from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np

from qnopt.arrays import Indices
from qnopt.errors import Notice
from qnopt.graph.axes import Axis
from qnopt.language.labels import Labels
from qnopt.limits import MAX_NL_BYTES
from qnopt.problem.files import read_bytes
from qnopt.problem.nl.header import printable
from qnopt.problem.tables.encoding import decoded_lines

DIGITS = re.compile(r"(\d{1,15})")


class Family(NamedTuple):
    """A scalar, or an array with one index."""

    name: str
    numbers: Indices  # of its entries in the .nl file
    axis: Axis | None = None


def read_names(path: str, count: int, warnings: list[Notice]) -> list[str] | None:
    """None if there are none, or if they repeat or are left over from another model."""
    if not os.path.isfile(path):
        return None
    lines = decoded_lines(read_bytes(path, "file of names", MAX_NL_BYTES, None))
    names = [(line if line.isprintable() else printable(line)).strip() for line in lines]
    while names and not names[-1]:
        names.pop()
    if len(names) != count or not all(names):
        fault = f"does not list {count:,} names"
    elif len(set(names)) < count:
        fault = f"has '{Counter(names).most_common(1)[0][0]}' more than once"
    else:
        return names
    name = printable(os.path.basename(path))
    warnings.append(Notice("names_ignored", f"{name} {fault}, and is not used", (name,)))
    return None


def families(names: list[str] | None, count: int, unnamed: str) -> list[Family]:
    """In the order of their first entries."""
    if names is None:
        return [Family(unnamed, np.arange(count), 1)] if count else []
    scalars, by_array = set(names), defaultdict[str, dict[str, int]](dict)
    for number, name in enumerate(names):
        array, _, index = name[:-1].rpartition("[")
        is_entry = name.endswith("]") and array and index.strip() and array not in scalars
        by_array[array if is_entry else name][index if is_entry else ""] = number
    return [each for name, entries in by_array.items() for each in _family(name, entries)]


def _family(name: str, entries: dict[str, int]) -> list[Family]:
    if "" in entries:
        return [Family(name, np.array([entries[""]]))]
    indices = sorted(entries, key=_in_natural_order)
    numbers = np.array([entries[each] for each in indices])
    first = int(indices[0]) if DIGITS.fullmatch(indices[0]) else 0
    if indices == [str(first + k) for k in range(len(indices))]:
        return [Family(name, numbers, first)]
    labels = Labels.of(map(_unquoted, indices))[0]
    if len(labels) == len(indices):
        return [Family(name, numbers, labels)]
    return [Family(f"{name}[{index}]", np.array([k])) for index, k in entries.items()]


def _in_natural_order(index: str) -> list[str | int]:
    return [int(part) if k % 2 else part for k, part in enumerate(DIGITS.split(index))]


def _unquoted(index: str) -> str:
    """AMPL writes x['Aix']."""
    return index[1:-1] if re.fullmatch(r"'[^']+'", index) else index
