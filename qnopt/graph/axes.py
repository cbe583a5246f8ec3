"""How the entries along an axis are picked: by numbers from a first one, or by labels."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from operator import is_

import numpy as np

from qnopt.arrays import Array, Indices
from qnopt.errors import ProblemError
from qnopt.graph.remarks import different_orders, located, remark, remark_on_position
from qnopt.language.labels import Labels
from qnopt.language.syntax import Span


@dataclass(frozen=True, eq=False)
class TableRows:
    """Numbered from 1, and also picked by the labels of any column that has one for each row.

    The columns of a matrix are such an axis too, with its header for a key.
    """

    keys: tuple[Labels, ...]
    is_of_matrix: bool = False
    is_shown: bool = False  # results name its entries by the first key, and not by number

    def key_for(self, wanted: Array, source: Labels | None, span: Span) -> Labels:
        """The column that the labels came from, or else the one that has most of them."""
        if source in self.keys:
            assert source is not None
            return source
        best = max(self.keys, key=lambda key: int((key.positions(wanted) >= 0).sum()))
        if rival := next((key for key in self.keys if different_orders([best], [key])), None):
            text = (
                f"two columns of a table have the labels at {located(span)}: its rows are picked "
                f"by the one that runs {best.opening}, not {rival.opening}; to choose, range "
                "over that column"
            )
            remark("ambiguous_labels", text)
        return best


class Unlabelled(int):
    """A plain axis that has lost its labels, but remembers the order that they were in."""

    keys: tuple[Labels, ...]


class Repeating(int):
    """The rows of a table whose first column would pick them, if it had no repeats."""

    repeat: str  # a sentence that names two such rows


Axis = int | Labels | TableRows


def keys_of(axis: Axis) -> tuple[Labels, ...]:
    """Return the labels that the axis has, or had."""
    if isinstance(axis, Labels):
        return (axis,)
    return axis.keys if isinstance(axis, TableRows | Unlabelled) else ()


def in_order_of(source: Axis, first: int = 1) -> int:
    """Return a plain axis whose entries are in the order of the source's."""
    if not (keys := keys_of(source)):
        return int(first)
    axis = Unlabelled(first)
    axis.keys = keys
    return axis


def inheriting(axes: Sequence[Axis], sources: Sequence[Axis]) -> tuple[Axis, ...]:
    """Return the axes, of which those that never had labels remember their source's."""
    return tuple(
        axis if keys_of(axis) else in_order_of(source, first_index(axis))
        for axis, source in zip(axes, sources, strict=True)
    )


def of_table(headings: Sequence[Labels | None], shape: tuple[int, ...]) -> tuple[Axis, ...]:
    """Return the axes of an array with these names for its rows and its columns."""

    def along(labels: Labels | None) -> Axis:
        if labels is None:
            return 1
        counts = labels.keys[0] in (0, 1) and (np.diff(labels.keys) == 1).all()  # as R and pandas
        return in_order_of(labels) if counts else TableRows((labels,), is_of_matrix=True)

    return squared(tuple(map(along, headings)), shape) if headings else (1,) * len(shape)


def squared(axes: tuple[Axis, ...], shape: tuple[int, ...]) -> tuple[Axis, ...]:
    """A square table that is labelled one way is likely in the same order the other way."""
    is_square = len(shape) == 2 and shape[0] == shape[1]
    return inheriting(axes, axes[::-1]) if is_square else axes


def are_identical(ones: Sequence[Axis], others: Sequence[Axis]) -> bool:
    """Equality would not tell an Unlabelled from its number."""
    return len(ones) == len(others) and all(map(is_, ones, others))


def first_index(axis: Axis) -> int:
    return int(axis) if isinstance(axis, int) else 1


def shown_labels(axis: Axis) -> Labels | None:
    """Return the labels by which results name the entries."""
    if isinstance(axis, TableRows):
        return axis.keys[0] if axis.is_shown else None
    return axis if isinstance(axis, Labels) else None


def index_name(axis: Axis, offset: int) -> str:
    labels = shown_labels(axis)
    return str(first_index(axis) + offset) if labels is None else labels.name(offset)


def renumbered(axes: tuple[Axis, ...]) -> tuple[Axis, ...]:
    """Numbers start at 1 again, and labels stay."""
    return tuple(in_order_of(axis) if isinstance(axis, int) else axis for axis in axes)


def combined(one: Axis, other: Axis) -> Axis:
    """The axis of an entrywise result."""
    if isinstance(one, int) and isinstance(other, int):
        return in_order_of(one if keys_of(one) else other, one if one == other else 1)
    if isinstance(one, TableRows) and isinstance(other, Labels):
        return other
    return other if isinstance(one, int) else one


def meet_by_position(one: Axis, other: Axis, span: Span) -> None:
    """Refuse to pair the entries of two axes by position, if that would mix up their labels."""
    has_labels = not (isinstance(one, int) and isinstance(other, int))
    if has_labels and (orders := different_orders(keys_of(one), keys_of(other))):
        cause = (
            "entries would be paired by position here, but their labels are in different orders: "
            f"{orders[0].opening} and {orders[1].opening}"
        )
        hint = (
            "pick by label, as in x[s]*y[s] for s in COLUMN; slices and ranges of numbers drop "
            "labels, and a matrix needs them in both its header and its first column"
        )
        raise ProblemError(cause, span.place, hint)
    for axis in (one, other):
        if not isinstance(axis, int):
            remark_on_position(keys_of(axis), span)


def order_for(target: Axis, own: Axis, span: Span) -> Indices | None:
    """Which entry along `own` goes with each along `target`. None if they go by position."""
    if target is own:
        return None
    if isinstance(target, int) or isinstance(own, int):
        meet_by_position(target, own, span)
        return None
    wanted, held = _best_keys(target, own, span)
    order = held.positions(wanted.keys)
    if len(wanted) == len(held) and (order >= 0).all():
        return None if (order == np.arange(len(order))).all() else order
    if _are_of_other_things((target, own), wanted, held):
        text = (
            f"the arrays at {located(span)} are paired by position, since their labels differ: "
            f"{wanted.opening} and {held.opening}"
        )
        remark("labels_by_position", text)
        return None
    if (order >= 0).all():
        wanted, held, order = held, wanted, wanted.positions(held.keys)
    name = wanted.name(int(order.argmin()))
    cause = f"these arrays have different labels: only one has '{name}'"
    raise ProblemError(cause, span.place, f"in the other, {held.hint_for(name)}")


def rows_along(target: Sequence[Axis], own: Sequence[Axis]) -> Indices | slice:
    """Return an index that puts an array's rows in the target's order, if they have its labels."""
    if not (target and own) or isinstance(target[0], int) or isinstance(own[0], int):
        return slice(None)
    orders = different_orders(keys_of(target[0]), keys_of(own[0]))
    return orders[1].positions(orders[0].keys) if orders else slice(None)


def _best_keys(target: Axis, own: Axis, span: Span) -> tuple[Labels, Labels]:
    """Return the key of each that have the most labels in common."""
    pairs = [(a, b) for a in keys_of(target) for b in keys_of(own)]
    wanted, held = max(pairs, key=lambda p: (p[0] is p[1], (p[1].positions(p[0].keys) >= 0).sum()))
    if isinstance(own, TableRows):
        held = own.key_for(wanted.keys, wanted, span)
    if isinstance(target, TableRows):
        wanted = target.key_for(held.keys, held, span)
    return wanted, held


def _are_of_other_things(axes: tuple[Axis, Axis], one: Labels, other: Labels) -> bool:
    """A table's labels need not be those in use. A matrix's numbers may overlap by chance."""
    tables = [axis for axis in axes if isinstance(axis, TableRows)]
    if not one.is_text and any(axis.is_of_matrix for axis in tables):
        return True
    return bool(tables) and bool((one.positions(other.keys) < 0).all())
