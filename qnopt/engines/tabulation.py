"""A function of one whole variable with few values, as a linear sum over those values."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from qnopt.arrays import Array, Indices, Mask
from qnopt.engines.affine import Affine, interleaved
from qnopt.engines.builder import ITSELF, NO_OWNER, Builder
from qnopt.problem.discrete import Discrete

MOST_VALUES = 256
MOST_ENTRIES = 10**7  # of one table


class Tabulation:
    """A variable with more than two values gets a binary indicator for each, on first use."""

    def __init__(self, builder: Builder, discrete: Discrete, lower: Array, upper: Array) -> None:
        self.builder, self.lower, self.lists = builder, lower, dict[int, Array]()
        self.counts = np.where(discrete.mask, upper - lower + 1, np.inf)
        self.first_indicator = np.full(len(lower), NO_OWNER)
        for stretch, values in discrete.lists:
            for k in range(stretch.start, stretch.stop):
                self.lists[k] = values[(lower[k] <= values) & (values <= upper[k])]
                self.counts[k] = len(self.lists[k])
                builder.columns["is_whole"][k] = False
                self._add_indicators(k)
        few = np.flatnonzero(self.counts <= MOST_VALUES)
        builder.columns["owner"][few], builder.columns["rank"][few] = few, ITSELF

    def _values(self, k: int) -> Array:
        return self.lists[k] if k in self.lists else self.lower[k] + np.arange(self.counts[k])

    def _add_indicators(self, k: int) -> None:
        builder, values = self.builder, self._values(k)
        indicators, together = builder.binaries(len(values)), np.zeros(len(values), int)
        builder.require(indicators.grouped(together, 1), 1.0, 1.0)
        chosen = indicators.times(values - values[0]).grouped(together, 1)
        builder.require(Affine.of_columns(np.array([k])).minus(chosen), values[0], values[0])
        self.first_indicator[k] = indicators.columns[0]
        if len(values) <= MOST_VALUES:
            builder.columns["owner"][indicators.columns] = k
            builder.columns["rank"][indicators.columns] = np.arange(len(values))

    def owners(self, operands: Sequence[Affine]) -> Indices:
        """Return the one variable on which each entry's operands depend, or NO_OWNER."""
        least, most = (
            np.full(operands[0].size, len(self.counts)),
            np.full(operands[0].size, NO_OWNER),
        )
        for each in operands:
            owners = self.builder.columns["owner"][each.columns]
            np.minimum.at(least, each.rows, owners)
            np.maximum.at(most, each.rows, owners)
        owners = np.where(least == most, least, NO_OWNER)
        entries = self.counts[owners[owners != NO_OWNER]].max(initial=0) * len(owners)
        return owners if entries <= MOST_ENTRIES else np.full(len(owners), NO_OWNER)

    def is_free_of_charge(self, owners: Indices) -> Mask:
        """Mark the variables whose tables need no new columns."""
        return np.asarray((self.counts[owners] == 2) | (self.first_indicator[owners] != NO_OWNER))

    def table(
        self, function: Callable[..., Array], operands: Sequence[Affine], owners: Indices
    ) -> Array:
        """Return a row of values for each entry. A short one repeats its last."""
        ranks = np.minimum(np.arange(int(self.counts[owners].max())), self.counts[owners, None] - 1)
        ranks = ranks.astype(int)
        own = self.lower[owners, None] + ranks
        for k in self.lists.keys() & set(owners.tolist()):
            own[owners == k] = self.lists[k][ranks[owners == k]]
        arguments = []
        for each in operands:
            weights = np.zeros((each.size, ranks.shape[1] + 1))  # the last is the variable's own
            weights[each.rows, self.builder.columns["rank"][each.columns]] = each.slopes
            of_indicators = np.take_along_axis(weights, ranks, 1)
            arguments.append(each.offset[:, None] + weights[:, ITSELF, None] * own + of_indicators)
        return np.asarray(function(*arguments), float)

    def linear(self, table: Array, owners: Indices) -> Affine:
        """Return the entries that take the table's values."""
        for k in np.unique(owners[~self.is_free_of_charge(owners)]):
            self._add_indicators(k)
        is_pair = self.first_indicator[owners] == NO_OWNER
        pairs, others = np.flatnonzero(is_pair), np.flatnonzero(~is_pair)
        step = Affine.of_columns(owners[pairs]).plus(-self.lower[owners[pairs]])
        of_pairs = step.times(table[pairs, -1] - table[pairs, 0]).plus(table[pairs, 0])
        rows, ranks = np.nonzero(np.arange(table.shape[1]) < self.counts[owners[others], None])
        columns = self.first_indicator[owners[others]][rows] + ranks
        of_others = Affine.merged(rows, columns, table[others][rows, ranks], np.zeros(len(others)))
        return interleaved([of_pairs, of_others], [pairs, others])
