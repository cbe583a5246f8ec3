"""Labels that are made of several keys, as the rows of a long table are: (chair, 3).

The key of a combination is a hash of its parts' keys. So a table of few rows costs only those rows,
however many combinations there could be.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from qnopt.arrays import Array
from qnopt.language.labels import EXPONENTS, LEAST_EXPONENT, Labels, in_order_of_appearance


class JointLabels(Labels):
    """`cells` has a row for each key column, and `columns` has the labels of each."""

    def __init__(
        self,
        columns: Sequence[Labels],
        cells: Array,
        headers: Sequence[str] = (),
        picks: bool = True,
    ) -> None:
        super().__init__(joint_keys(cells))
        self.columns, self.cells = tuple(columns), cells
        self.headers = tuple(headers)  # a nested mapping has none
        self.picks = picks  # if not, they only line up the rows of two tables

    @property
    def is_text(self) -> bool:
        return True

    def name(self, position: int) -> str:
        parts = zip(self.columns, self.cells[:, position], strict=True)
        return f"({', '.join(labels.name_of(key) for labels, key in parts)})"

    def as_list(self) -> list[str]:
        return list(map(self.name, range(len(self))))

    def among(self, keys: Array) -> JointLabels:
        rows = self.positions(in_order_of_appearance(keys))
        return JointLabels(self.columns, self.cells[:, rows], self.headers, self.picks)


def joint_keys(parts: Iterable[Array]) -> Array:
    """Return a key for each combination of the parts' entries, by SplitMix64's mixing function."""
    state = np.zeros(1, np.uint64)
    for part in parts:
        bits = (np.asarray(part, float) + 0.0).view(np.uint64)  # the sum makes 0 of -0
        state = (state ^ bits) + np.uint64(0x9E3779B97F4A7C15)
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
            state = (state ^ (state >> np.uint64(shift))) * np.uint64(factor)
    exponent, mantissa = np.divmod(state, np.uint64(2**52))
    return np.asarray(
        np.ldexp(1 + mantissa / 2**52, LEAST_EXPONENT + exponent.astype(np.intc) % EXPONENTS)
    )


def first_repeat(keys: Array) -> tuple[int, int] | None:
    """Return the first position whose key came before, after the position where it did."""
    _, first, group = np.unique(keys, return_index=True, return_inverse=True)
    later = np.flatnonzero(first[group] != np.arange(len(keys)))
    return (int(first[group[later[0]]]), int(later[0])) if len(later) else None
