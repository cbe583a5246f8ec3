"""Rows that need not all hold: alternatives, conditions and special ordered sets."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qnopt.arrays import Array, Indices, Mask

ALWAYS = -1  # the switch of a row that has none


@dataclass(frozen=True)
class RowSwitches:
    """Hidden yes-or-no variables z. A row must hold if its switch is on, and W·z = totals."""

    count: int
    of_row: Indices
    clauses: Indices  # with the next two, the rows, columns and entries of W
    members: Indices
    weights: Array
    totals: Array
    has_conditions: bool = False  # on whole variables

    def rows_in_force(self, z: Array) -> Mask:
        return np.asarray(np.append(z > 0.5, True)[self.of_row])


class SwitchBoard:
    """Collects the switches and their clauses while the rows are built."""

    def __init__(self) -> None:
        self.count, self.has_conditions = 0, False
        self._clauses: list[Indices] = []
        self._members: list[Indices] = []
        self._weights: list[Array] = []
        self._totals: list[Array] = []

    def new(self, count: int) -> Indices:
        self.count += count
        return np.arange(self.count - count, self.count)

    def require(self, terms: Sequence[tuple[float, Indices]], total: float) -> None:
        """Add Σ weight·z[switch] = total for each entry. ALWAYS stands for 1."""
        first, totals = sum(map(len, self._totals)), np.full(len(terms[0][1]), float(total))
        for weight, switches in terms:
            totals -= weight * (switches == ALWAYS)
            self._clauses.append(first + (own := np.flatnonzero(switches != ALWAYS)))
            self._members.append(switches[own])
            self._weights.append(np.full(len(own), float(weight)))
        self._totals.append(totals)

    def require_one_of_each(self, switches: Indices, groups: Indices) -> None:
        self._clauses.append(sum(map(len, self._totals)) + groups)
        self._members.append(switches)
        self._weights.append(np.ones(len(switches)))
        self._totals.append(np.ones(groups.max() + 1))

    def finished(self, of_row: Indices) -> RowSwitches | None:
        if not self.count:
            return None
        clauses, members = np.concatenate(self._clauses), np.concatenate(self._members)
        weights, totals = np.concatenate(self._weights), np.concatenate(self._totals)
        return RowSwitches(
            self.count, of_row, clauses, members, weights, totals, self.has_conditions
        )
