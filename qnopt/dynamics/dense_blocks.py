"""Solves with the collocation's matrix where the states are equal copies of a small system.

The matrix is block triangular in time, and the copies do not meet. So only the diagonal blocks
D ⊗ I - diag(h·∂f/∂y) need factors, one for each interval and copy, and LAPACK's dense ones are
several times quicker than SuperLU's of the whole.
"""

from __future__ import annotations

from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dgetrf, dgetrs
from scipy.sparse.csgraph import connected_components

from qnopt.arrays import Array, Indices

FEWEST_STATES, MOST_STATES = 5, 24  # in a copy: below, the calls cost more; above, the zeros do
MOST_ENTRIES = 2 * 10**7  # in the factors, of which several are remembered


def equal_copies(rows: Indices, columns: Indices, width: int) -> Indices | None:
    """Return a row of states for each copy, given the pairs of states that affect each other."""
    links = sparse.coo_array((np.ones(len(rows), bool), (rows, columns)), (width, width))
    count, labels = connected_components(links, directed=False)
    sizes = np.bincount(labels)
    if np.ptp(sizes) or not FEWEST_STATES <= sizes[0] <= MOST_STATES:
        return None
    return np.argsort(labels, kind="stable").reshape(count, -1)


class DenseBlocks:
    """Where the entries of ∂F/∂z belong. The unknowns are by points, and in each by states.

    `points` has a row for each interval, and `keeps` marks the states that do not jump at a mark.
    """

    def __init__(
        self,
        derivatives: Array,
        points: Indices,
        marks: Indices,
        keeps: Array,
        copies: Indices,
        entries: tuple[Indices, Indices],
    ) -> None:
        (count, m), stages = copies.shape, len(derivatives)
        self.copies, self.stages, self.first_column = copies, stages, derivatives[:, :1]
        self.keeps = keeps[:, copies, None] * np.eye(m)
        self.template = np.kron(derivatives[:, 1:], np.eye(m)).T.copy()  # LAPACK goes by columns
        steps = [(p, k, True) for k, p in enumerate(points[:, 1].tolist())]
        self.steps = sorted(steps + [(p, k, False) for k, p in enumerate(marks.tolist()) if k])

        step_of, stage_of = np.full((2, len(marks) + stages * len(points)), -1)
        step_of[marks], step_of[points[:, 1:]] = np.arange(len(marks)), np.c_[: len(points)]
        stage_of[points[:, 1:]] = np.arange(stages)
        point, self.row_states = np.divmod(entries[0], copies.size)
        self.column_states, self.places = entries[1] % copies.size, np.argsort(copies.ravel())
        copy, i = np.divmod(self.places[self.row_states], m)
        j, step = self.places[self.column_states] % m, step_of[point]
        first, size = stage_of[point] * m, stages * m
        self.jumps, rates = np.flatnonzero(first < 0), np.flatnonzero(first >= 0)
        self.rates = rates[np.argsort(step[rates], kind="stable")]
        self.of_rates = ((copy * size + first + j) * size + first + i)[self.rates]
        self.of_jumps = (((step * count + copy) * m + i) * m + j)[self.jumps]
        ends = step[self.rates].searchsorted(np.arange(len(points) + 1))
        self.intervals = [slice(*each) for each in pairwise(ends)]  # among the rates


class BlockFactors:
    """The states are scaled by their sizes, so that the pivots do not depend on their units."""

    def __init__(self, blocks: DenseBlocks, slopes: Array, z: Array) -> None:
        sizes = np.abs(z).reshape(-1, blocks.copies.size).max(axis=0)
        sizes = np.where(sizes > 0, sizes, sizes[sizes > 0].min(initial=1.0))
        self.blocks, self.scale = blocks, np.ldexp(1.0, np.frexp(sizes)[1].clip(-200, 200))
        slopes = slopes * (self.scale[blocks.column_states] / self.scale[blocks.row_states])
        self.carries, rates, self.factors = blocks.keeps.copy(), slopes[blocks.rates], []
        np.add.at(self.carries.ravel(), blocks.of_jumps, slopes[blocks.jumps])
        for own in blocks.intervals:  # one at a time, so that it is factored in the cache
            matrices = np.tile(blocks.template, (len(blocks.copies), 1, 1))
            np.subtract.at(matrices.ravel(), blocks.of_rates[own], rates[own])
            self.factors.append([dgetrf(each.T, overwrite_a=True) for each in matrices])
        if any(is_singular for row in self.factors for _, _, is_singular in row):
            raise RuntimeError("singular")  # as SuperLU does

    def solve(self, right: Array, trans: str = "N") -> Array:
        """Solve for one right side, with SuperLU's arguments."""
        scale = 1 / self.scale if trans == "T" else self.scale
        z = (right.reshape(-1, len(scale)) / scale)[:, self.blocks.copies].transpose(1, 0, 2)
        return self._substituted(z[:, None].copy(), scale, trans == "T")[:, 0]

    def solve_sparse(self, right: sparse.coo_array) -> Array:
        """Solve for each column of a matrix that has no entry twice."""
        (count, m), width = self.blocks.copies.shape, len(self.scale)
        points, states = np.divmod(right.row, width)
        copies, within = np.divmod(self.blocks.places, m)
        z = np.zeros((count, right.shape[1], right.shape[0] // width, m))
        z[copies[states], right.col, points, within[states]] = right.data / self.scale[states]
        return self._substituted(z, self.scale, False)

    def _substituted(self, z: Array, scale: Array, is_transposed: bool) -> Array:
        """Go forwards in time, or backwards for the transpose. z[copy, column, point, state]."""
        blocks = self.blocks
        for point, k, is_interval in blocks.steps[:: -1 if is_transposed else 1]:
            before, own = z[:, :, point - 1], z[:, :, point : point + blocks.stages]
            if is_interval and is_transposed:
                own[:] = self._on_interval(k, own.copy(), True)
                before -= blocks.first_column[:, 0] @ own
            elif is_interval:
                own[:] = self._on_interval(k, own - blocks.first_column * before[:, :, None], False)
            elif is_transposed:
                before += z[:, :, point] @ self.carries[k]
            else:
                z[:, :, point] += before @ self.carries[k].transpose(0, 2, 1)
        z *= scale[blocks.copies][:, None, None]
        solved = np.empty((z.shape[2], len(scale), z.shape[1]))
        solved[:, blocks.copies] = z.transpose(2, 0, 3, 1)
        return solved.reshape(z.shape[2] * len(scale), -1)

    def _on_interval(self, k: int, right: Array, is_transposed: bool) -> Array:
        sides = right.reshape(*right.shape[:2], -1)
        for (factors, pivots, _), side in zip(self.factors[k], sides, strict=True):
            dgetrs(factors, pivots, side.T, is_transposed, True)  # in place
        return sides.reshape(right.shape)
