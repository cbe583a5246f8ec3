"""Entries of an array that whole variables pick, as in price[size]."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qnopt.arrays import Indices
from qnopt.graph import make
from qnopt.graph.nodes import Constant, Node
from qnopt.graph.nodes.entrywise import VaryingIndex


class LookUp(NamedTuple):
    """One axis along which a variable picks."""

    picker: VaryingIndex
    entries: Indices  # of the index, for each entry of the result
    stride: int  # between neighbours along the axis, in the flat array


def looked_up(array: Node, first: Indices, axes: Sequence[LookUp]) -> Node:
    """Return Σₖ [index is k]·array[first + k·stride], for each of the axes in turn."""
    if not axes:
        return make.pick(array, first)
    (index, entries, stride), length = axes[0], len(axes[0].picker.allowed)
    inner = [each._replace(entries=np.repeat(each.entries, length)) for each in axes[1:]]
    candidates = looked_up(array, np.add.outer(first, stride * np.arange(length)).ravel(), inner)
    hits = make.pick(_hits(index), np.add.outer(entries * length, np.arange(length)).ravel())
    if isinstance(candidates, Constant) and np.isfinite(candidates.provisional()).all():
        terms = make.apply("multiply", candidates, hits)
    else:
        terms = make.apply("choose", hits, candidates, make.constant(0.0))
    return make.total(terms, np.repeat(np.arange(len(first)), length), len(first))


def _hits(index: VaryingIndex) -> Node:
    """Mark each entry's nearest allowed value, so that a relaxed index picks something too."""
    count, order = len(index.allowed), np.argsort(index.allowed)
    middles = (index.allowed[order][1:] + index.allowed[order][:-1]) / 2
    values = make.pick(index, np.repeat(np.arange(index.size), count - 1))
    beyond = make.apply("at_most", make.constant(np.tile(middles, index.size)), values)
    steps = make.join([beyond, make.constant(np.array([1.0, 0.0]))])
    between = np.arange(beyond.size).reshape(index.size, count - 1)
    places = np.pad(between, ((0, 0), (1, 1)), constant_values=(beyond.size, beyond.size + 1))
    ranks = np.argsort(order)
    reached, passed = (make.pick(steps, places[:, ranks + k].ravel()) for k in (0, 1))
    return make.subtract(reached, passed)
