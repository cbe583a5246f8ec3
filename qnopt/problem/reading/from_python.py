"""Builds nodes from Python objects. The path of keys stands in for a place in a file."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral, Real

import numpy as np

from qnopt.errors import Place, ProblemError
from qnopt.graph.sizes import check_size
from qnopt.language.syntax import Span
from qnopt.language.text import PlainText
from qnopt.limits import MAX_NESTING, MAX_PYTHON_ITEMS
from qnopt.problem.reading.from_frame import copied_frame, headings_of, is_frame, strings_in
from qnopt.problem.reading.nodes import (
    Entries,
    FrameNode,
    Items,
    NumberArray,
    Pair,
    Scalar,
    Strings,
    YamlNode,
)

ROOT = "<mapping>"

# Where a data frame is a table. Anywhere else it is a matrix.
_TABLE_PATH = re.compile(r"data(\[\d+\])?((\..+)?\.file)?", re.IGNORECASE | re.DOTALL)
_LABELS_PATH = re.compile(r"(data|sets)[.\[]", re.IGNORECASE)


@dataclass(frozen=True, slots=True)
class KeyPath:
    """A value that was not written as text, so that it has no line and column."""

    string: str
    path: str

    def place(self, start: int, end: int) -> Place:
        return Place(self.path)


def nodes_from_python(value: object, path: str = ROOT) -> YamlNode:
    return _Converter().node(value, path, 0)


class _Converter:
    def __init__(self) -> None:
        self._count = 0
        self._frames: dict[int, FrameNode] = {}  # so that the entries of one frame line up

    def node(self, value: object, path: str, depth: int) -> YamlNode:
        self._count += 1
        if depth > MAX_NESTING:
            cause = f"this is nested more than {MAX_NESTING} deep, or holds itself"
            raise ProblemError(cause, Place(path[:60] + "..."))
        if self._count > MAX_PYTHON_ITEMS:
            cause = f"the problem has more than {MAX_PYTHON_ITEMS:,} separate items"
            raise ProblemError(cause, Place(path), "give numbers as NumPy arrays")
        if isinstance(value, Mapping):
            entries = [self._entry(key, item, path, depth) for key, item in value.items()]
            return Entries(KeyPath("{...}", path), entries)
        if isinstance(value, list | tuple | range):
            if path != "residuals":  # whose items need not be of one length
                _check_entries(value, path)
            if value and all(type(item) in (int, float, np.float64) for item in value):
                return _array(value, path)
            items = [self.node(item, f"{path}[{k}]", depth + 1) for k, item in enumerate(value)]
            return Items(KeyPath("[...]", path), items)
        if is_frame(value) and _TABLE_PATH.fullmatch(path):
            return self._frame(value, path)
        if _LABELS_PATH.match(path) and hasattr(value, "__array__") and not isinstance(value, str):
            return _vector_or_labels(value, path)
        return _leaf(value, path)

    def _frame(self, value: object, path: str) -> FrameNode:
        if id(value) not in self._frames:
            text = KeyPath(f"the data frame at {path}", path)
            self._frames[id(value)] = FrameNode(text, copied_frame(value))
        return self._frames[id(value)]

    def _entry(self, key: object, value: object, parent: str, depth: int) -> Pair:
        path = str(key) if parent == ROOT else f"{parent}.{key}"
        return Pair(Scalar(KeyPath(str(key), path)), self.node(value, path, depth + 1))


def _vector_or_labels(value: object, path: str) -> YamlNode:
    try:
        return _leaf(value, path)
    except ProblemError:
        _check_entries(value, path)
        if (strings := strings_in(value)) is None:
            raise
        distinct: dict[str, YamlNode] = {s: Scalar(KeyPath(s, path)) for s in set(strings)}
        return Strings(KeyPath("[...]", path), [distinct[each] for each in strings])


def _leaf(value: object, path: str) -> YamlNode:
    if isinstance(value, str | os.PathLike):
        return Scalar(PlainText(os.fsdecode(value), path))
    if value is None:
        return Scalar(KeyPath("", path))
    if isinstance(value, bool | np.bool_):
        return Scalar(KeyPath(str(value).lower(), path))
    if isinstance(value, Integral):
        if int(value).bit_length() > 1023:
            raise _too_large(path)
        return Scalar(KeyPath(str(int(value)), path))
    if isinstance(value, Real):
        return _number(float(value), path)
    if isinstance(value, complex) and np.isfinite(value):
        return Scalar(KeyPath(f"{float(value.real)!r} + {float(value.imag)!r}j", path))
    if hasattr(value, "__array__"):
        return _array(value, path)
    hint = "give a number, a list, a NumPy array or a formula as a string"
    raise ProblemError(f"a value of type {type(value).__name__} cannot be read", Place(path), hint)


def _number(value: float, path: str) -> Scalar:
    if math.isnan(value):
        raise ProblemError("a value cannot be NaN", Place(path))
    # YAML's spelling of infinity, since a declared name could hide `inf`.
    return Scalar(KeyPath(repr(value).replace("inf", ".inf"), path))


def _array(value: object, path: str) -> YamlNode:
    if isinstance(value, np.ndarray) and np.any(getattr(value, "mask", False)):
        raise ProblemError("this array has masked entries", Place(path), "drop or fill them")
    _check_entries(value, path)
    try:
        if not isinstance(value, list | tuple | range) and np.asarray(value).dtype.kind in "cSUMmV":
            raise TypeError
        values = np.array(value, dtype=float)  # a copy, as the caller may go on to change it
    except OverflowError:
        raise _too_large(path) from None
    except (TypeError, ValueError):
        hint = "labels are a vector of strings, with no gaps" if _LABELS_PATH.match(path) else None
        if getattr(getattr(value, "dtype", None), "kind", "") == "c":
            hint = "give its .real and its .imag as two arrays, and write re + 1j*im"
        raise ProblemError("this array must hold real numbers", Place(path), hint) from None
    if values.ndim == 0:
        return _number(float(values), path)
    if values.size == 0:
        raise ProblemError("this array is empty", Place(path))
    if np.isnan(values).any():
        position = ", ".join(map(str, np.argwhere(np.isnan(values))[0]))
        raise ProblemError("a value cannot be NaN", Place(f"{path}[{position}]"))
    return NumberArray(KeyPath("[...]", path), values, headings_of(value))


def _check_entries(value: object, path: str) -> None:
    """From the first row alone: a range, a view or a repeated row is cheap until it is copied."""
    entries = 1
    for _ in range(MAX_NESTING):
        if not isinstance(value, list | tuple | range) or not value:
            break
        if isinstance(value, range):
            value = value[: 2**62]  # len() overflows beyond
        entries, value = entries * len(value), value[0]
    if isinstance(value, np.ndarray):
        entries *= value.size
    check_size(entries, Span(KeyPath("", path), 0, 0))


def _too_large(path: str) -> ProblemError:
    return ProblemError("this number is too large: numbers end at 1.8e308", Place(path))
