"""How the entries along an axis are picked: by numbers from a first one, or by labels."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qnopt.arrays import Array, Indices
from qnopt.errors import ProblemError
from qnopt.language.labels import Labels
from qnopt.language.syntax import Span


@dataclass(frozen=True, eq=False)
class TableRows:
    """Numbered from 1, and also picked by the labels of any column that has one for each row."""

    keys: tuple[Labels, ...]

    def key_for(self, wanted: Array, source: Labels | None) -> Labels:
        """The column that the labels came from, or else the one that has most of them."""
        if source in self.keys:
            assert source is not None
            return source
        return max(self.keys, key=lambda key: int((key.positions(wanted) >= 0).sum()))


Axis = int | Labels | TableRows


def first_index(axis: Axis) -> int:
    return axis if isinstance(axis, int) else 1


def index_name(axis: Axis, offset: int) -> str:
    return axis.name(offset) if isinstance(axis, Labels) else str(first_index(axis) + offset)


def renumbered(axes: tuple[Axis, ...]) -> tuple[Axis, ...]:
    """Numbers start at 1 again, and labels stay."""
    return tuple(1 if isinstance(axis, int) else axis for axis in axes)


def combined(one: Axis, other: Axis) -> Axis:
    """The axis of an entrywise result."""
    if isinstance(one, int) and isinstance(other, int):
        return one if one == other else 1
    if isinstance(one, TableRows) and isinstance(other, Labels):
        return other
    return other if isinstance(one, int) else one


def order_for(target: Axis, own: Axis, span: Span) -> Indices | None:
    """Which entry along `own` goes with each along `target`. None if they go by position."""
    if target is own or isinstance(target, int) or isinstance(own, int):
        return None
    pairs = [(a, b) for a in _keys(target) for b in _keys(own)]
    wanted, held = max(pairs, key=lambda pair: int((pair[1].positions(pair[0].keys) >= 0).sum()))
    order = held.positions(wanted.keys)
    if len(wanted) == len(held) and (order >= 0).all():
        return None if (order == np.arange(len(order))).all() else order
    if (order < 0).all() and (isinstance(target, TableRows) or isinstance(own, TableRows)):
        return None  # the table's labels are of other things
    if (order >= 0).all():
        wanted, held, order = held, wanted, wanted.positions(held.keys)
    name = wanted.name(int(order.argmin()))
    cause = f"these arrays have different labels: only one has '{name}'"
    raise ProblemError(cause, span.place, f"in the other, {held.hint_for(name)}")


def _keys(axis: Labels | TableRows) -> tuple[Labels, ...]:
    return axis.keys if isinstance(axis, TableRows) else (axis,)
