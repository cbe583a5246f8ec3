"""Copies a pandas or Polars data frame, or an array of strings, without importing either."""

from __future__ import annotations

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from qnopt.arrays import Array
from qnopt.errors import ProblemError
from qnopt.language.labels import Labels, as_headings
from qnopt.problem.tables.options import FrameCopy

_FRAMES = {("pandas", "DataFrame"), ("polars", "DataFrame")}
_GAP_TYPES = ("NoneType", "NAType", "NaTType")


def is_frame(value: object) -> bool:
    return isinstance(value, FrameCopy) or _is_of_kind(value, _FRAMES)


def _is_of_kind(value: object, wanted: set[tuple[str, str]]) -> bool:
    kinds = type(value).__mro__
    return any((kind.__module__.partition(".")[0], kind.__name__) in wanted for kind in kinds)


def copied_frame(frame: Any) -> FrameCopy:
    """pandas' index follows the columns, unless it only numbers the rows."""
    if isinstance(frame, FrameCopy):
        return frame
    is_polars = hasattr(type(frame), "get_columns")
    named = [(each.name, each) for each in frame.get_columns()] if is_polars else [*frame.items()]
    width, taken = len(named), {name for name, _ in named}
    for level, name in enumerate([] if is_polars else frame.index.names):
        values = frame.index.get_level_values(level)
        if name not in taken and (name is not None or values.dtype.kind not in "iu"):
            named.append(("" if name is None else name, values))
    headers = tuple(_header(name) for name, _ in named)
    return FrameCopy(headers, tuple(_column(values) for _, values in named), len(named) - width)


def copied_columns(columns: Mapping[Any, Any]) -> FrameCopy:
    """Read a mapping of columns as a data frame of them would be read."""
    copies: list[Array | list[str]] = []
    for name, given in columns.items():
        cells = np.asarray(given, None if hasattr(given, "dtype") else object)
        if cells.ndim != 1:
            raise ProblemError(f"the column {name!r} must be a list, with a value for each row")
        if copies and len(cells) != len(copies[0]):
            first = f"{next(iter(columns))!r} has {len(copies[0]):,}"
            raise ProblemError(f"the column {name!r} has {len(cells):,} rows, and {first}")
        is_numbers = cells.dtype.kind in "biuf" or all(isinstance(x, Real | None) for x in cells)
        copies.append(cells.astype(float) if is_numbers else list(map(_written, cells)))
    if not copies:
        raise ProblemError("the data have no columns")
    return FrameCopy(tuple(map(_header, columns)), tuple(copies), 0)


def headings_of(value: Any) -> tuple[Labels | None, ...]:
    """Return the labels along each axis of a frame or a series, or nothing if it has none."""
    if is_frame(value):
        axes = [getattr(value, "index", None), value.columns]
    else:
        axes = [value.index] if _is_of_kind(value, {("pandas", "Series")}) else []
    headings = tuple(map(_headings, axes))
    return headings if any(headings) else ()


def _headings(index: Any) -> Labels | None:
    """Whole numbers are labels only under a name: without one they are left from counting rows."""
    if getattr(index, "name", None) is not None and index.dtype.kind in "iu":
        return as_headings(list(map(str, index)))
    return as_headings(strings_in(index) or [])


def strings_in(value: object) -> list[str] | None:
    """The items of a vector that holds only strings."""
    try:
        array = np.asarray(value)
    except (TypeError, ValueError):
        return None
    if array.ndim != 1 or array.dtype.kind not in "UOT" or not array.size:
        return None
    items: list[str] = array.tolist()
    return items if all(isinstance(item, str) for item in items) else None


def _header(name: object) -> str:
    return " ".join(map(str, name)).strip() if isinstance(name, tuple) else str(name)


def _column(series: Any) -> Array | list[str]:
    kind = series.dtype
    if hasattr(kind, "is_numeric"):  # Polars
        if kind.is_integer() or kind.is_float():
            return np.array(series.cast(float).to_numpy(), float)
    elif kind.kind in "biuf":
        return np.array(series.to_numpy(float, na_value=np.nan))
    return list(map(_written, series.to_list()))


def _written(cell: object) -> str:
    is_nan = isinstance(cell, float | np.floating) and math.isnan(cell)
    return "" if is_nan or type(cell).__name__ in _GAP_TYPES else str(cell).strip()
