"""What all sparse KKT matrices of one model share: the pattern, and what is known about it."""

from __future__ import annotations

from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from qnopt.arrays import EPSILON, Array, Indices, distinct, narrow
from qnopt.numerics.kkt.ldl import ByColumns, ByFronts, Factors, Full
from qnopt.numerics.matrices import SparseMatrix, diagonal_places

NEARLY_FULL = 0.2  # of the entries: from here on LAPACK is quicker than any sparse factors
LONGEST_PAUSE = 16  # factorisations for which a way that keeps failing is passed over


class Strategy(IntEnum):
    """The ways to factor, from the quickest."""

    PLAIN = 0  # no pivoting, and the same slight regularisation throughout
    GUARDED = 1  # no pivoting, and each pivot kept above the rounding error that it will suffer
    PIVOTING = 2  # of the true matrix
    SINGULAR = 3  # pivoting and regularisation, for rows that depend on each other


class KktPattern:
    """The upper triangle's pattern. It holds the numeric factors of whichever system came last."""

    def __init__(self, hessian: SparseMatrix, jacobian: SparseMatrix | None) -> None:
        n, k = hessian.shape[0], hessian.auxiliaries.size
        self.size = size = n + 2 * k + (jacobian.shape[0] if jacobian else 0)
        self.in_upper = np.flatnonzero(hessian.rows <= hessian.columns)
        every, auxiliaries = np.arange(size), np.arange(k)
        pairs: list[tuple[Indices, Indices]] = [
            (every, every),
            (hessian.rows[self.in_upper], hessian.columns[self.in_upper]),
            (n + auxiliaries, size - k + auxiliaries),
            *(
                (columns, size - k + auxiliary)
                for auxiliary, columns, _ in hessian.auxiliaries.levels
            ),
            *([(jacobian.columns, n + k + jacobian.rows)] if jacobian else []),
        ]
        keys, self.target = distinct(np.concatenate([j * np.int64(size) + i for i, j in pairs]))
        self.rows = narrow(keys % size)
        self.starts = np.searchsorted(keys, np.arange(size + 1) * size).astype(self.rows.dtype)
        self.on_diagonal = diagonal_places(self.starts)
        self.columns = narrow(keys // size)
        self.is_full = len(keys) > NEARLY_FULL * size**2 / 2
        self.quick = ByColumns()
        self.holders: dict[
            Factors, tuple[Array, Strategy]
        ] = {}  # by its scale, whose values they hold
        self._pauses, self._paused_for = [0] * len(Strategy), [0] * len(Strategy)

    @staticmethod
    def of(hessian: SparseMatrix, jacobian: SparseMatrix | None) -> KktPattern:
        key = id(jacobian.rows) if jacobian else 0
        if key not in hessian.structures:
            hessian.structures[key] = KktPattern(hessian, jacobian), jacobian and jacobian.rows
        structure: KktPattern = hessian.structures[key][0]
        return structure

    def matrix(self, values: Array) -> Any:
        return sparse.csc_matrix((values, self.rows, self.starts), shape=(self.size, self.size))

    def ways(self) -> list[Strategy]:
        """Those worth trying for the next matrix. Heavy fill only shows in the first factors."""
        least = Strategy.PIVOTING if self.is_full or self.quick.is_heavy else Strategy.PLAIN
        if least is Strategy.PIVOTING and self.quick in self.holders:
            del self.holders[self.quick]
            self.quick.forget_factors()  # they take as much memory as those that replace them
        worth = [
            strategy
            for strategy in Strategy
            if strategy >= least and not self._paused_for[strategy]
        ]
        self._paused_for = [max(0, each - 1) for each in self._paused_for]
        return worth

    def note(self, strategy: Strategy, has_worked: bool) -> None:
        if strategy is not Strategy.SINGULAR:
            self._paused_for[strategy] = 0 if has_worked else self._pauses[strategy]
            self._pauses[strategy] = (
                0 if has_worked else min(2 * self._pauses[strategy] + 1, LONGEST_PAUSE)
            )

    def factors(self, strategy: Strategy) -> Factors:
        return self.quick if strategy < Strategy.PIVOTING else self._pivoting

    @cached_property
    def _pivoting(self) -> Factors:
        if self.is_full:
            return Full()
        return ByFronts(self.matrix(np.empty(len(self.rows))), self.quick.counts)

    def equilibrate(self, values: Array) -> Array:
        """Ruiz's scaling, in place."""
        scale = np.ones(self.size)
        for _ in range(2):
            sizes, peaks = np.abs(values), np.zeros(self.size)
            np.maximum.at(peaks, self.rows, sizes)
            np.maximum.at(peaks, self.columns, sizes)
            factor = 1 / np.sqrt(np.where(peaks > 0, peaks, 1.0))
            values *= factor.take(self.rows, out=sizes, mode="clip")
            values *= factor.take(self.columns, out=sizes, mode="clip")
            scale *= factor
        return scale

    def pivot_rounding(self, values: Array) -> Array:
        """An estimate of each pivot's rounding error, from dⱼ = aⱼⱼ - Σₖ aⱼₖ²/dₖ without fill.

        Two sweeps of that recurrence leave the dₖ too small, which errs on the safe side.
        """
        entries, later, earlier = self._eliminations
        squares = sparse.coo_matrix((values[entries] ** 2, (later, earlier)), (self.size,) * 2)
        own = pivots = np.abs(values[self.on_diagonal])
        for _ in range(2):
            pivots = own + squares @ (1 / pivots)
        return np.asarray(EPSILON * (squares @ (1 / pivots)))

    @cached_property
    def _eliminations(self) -> tuple[Indices, Indices, Indices]:
        """The entries off the diagonal, with the later and the earlier pivot of each."""
        place = np.argsort(self.quick.order)
        entries = np.flatnonzero(self.rows != self.columns)
        i, j = self.rows[entries], self.columns[entries]
        is_later = place[i] > place[j]
        return narrow(entries), np.where(is_later, i, j), np.where(is_later, j, i)
