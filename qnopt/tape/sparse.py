"""Jacobians and Hessians on a sparsity pattern that is worked out once.

Each tape entry's gradient is a sparse row, made from the rows of its inputs. A wide row that
would fill the Hessian or many other rows is not passed on: it becomes an auxiliary variable, a
column of its own (see numerics/matrices.py).
"""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from qnopt.arrays import Array, Indices, Mask, add_up, distinct, narrow, runs
from qnopt.numerics.matrices import Auxiliaries, SparseMatrix
from qnopt.tape.stages import Address, Stage, TemplateStage, spelt_out
from qnopt.tape.sweep import SecondDerivatives, Tape, TapeValues, curved_slots

WIDE = 48  # a row with more entries may become an auxiliary
MOST_COPIES = 4  # of a wide row in the Jacobian


class ChainRule(NamedTuple):
    """The chain rule for a stage: entries[stretch][target] += edge values[edge]·entries[source]."""

    stage: Stage
    stretch: slice
    target: Indices
    edge: Indices
    source: Indices


class NewAuxiliaries(NamedTuple):
    """The auxiliaries made of one stage's rows."""

    own: slice  # the single entry that each of these rows now has, in its auxiliary's column
    which: Indices  # for each entry of the rows as they were: its auxiliary among these
    kept: Indices  # and its place


class Products(NamedTuple):
    """The Hessian's terms: upper[target] += factor·second[term]·entries[left]·entries[right]."""

    target: Indices
    factor: Array
    term: Indices
    left: Indices
    right: Indices
    rows: Indices  # of the whole symmetric matrix
    columns: Indices
    mirror: Indices  # each of its entries' place in the upper triangle


class SparseAssembler:
    def __init__(
        self,
        tape: Tape,
        free: Indices,
        outputs: list[Address],
        curved: list[TemplateStage],
        with_auxiliaries: bool,
    ) -> None:
        self.tape, self.n, self.curved = tape, len(free), curved
        self.first, self.width = np.zeros(tape.size, int), np.zeros(tape.size, int)
        self.first[free], self.width[free] = np.arange(self.n), 1
        self.columns = np.arange(self.n)
        self.chains: list[ChainRule] = []
        self.auxiliary_levels: list[tuple[Indices, Indices]] = []  # (auxiliary, entry) by stage
        self.new_auxiliaries: dict[Stage, NewAuxiliaries] = {}
        self.auxiliary_count = 0
        stages = tape.reaching([*outputs, *curved_slots(curved)])
        spreads = self._spreading(stages, outputs) if with_auxiliaries else None
        for stage in stages:
            self._chain(stage)
            if spreads is not None:
                wide = spreads[stage.rows] & (self.width[stage.rows] > WIDE)
                self._make_auxiliaries(stage, stage.rows.start + np.flatnonzero(wide))
        self._structures: dict[int, Any] = {}
        self._patterns: dict[int, tuple[Indices, Indices, Indices]] = {}

    def _spreading(self, stages: list[Stage], outputs: list[Address]) -> Mask:
        """The entries whose rows end up in the Hessian, or in many rows of a Jacobian."""
        copies = np.zeros(self.tape.size)
        for address in outputs:
            copies[address] = 1
        for address in curved_slots(self.curved):
            copies[address] = np.inf
        for stage in reversed(stages):
            rows, columns = stage.edges()
            np.add.at(copies, columns, copies[stage.rows][rows])
        return copies > MOST_COPIES

    def _entries_of(self, rows: Indices) -> tuple[Indices, Indices]:
        """For all entries of these rows: which of the rows it is in, and where it is kept."""
        widths = self.width[rows]
        return narrow(np.repeat(np.arange(len(rows)), widths)), narrow(
            runs(self.first[rows], widths)
        )

    def _chain(self, stage: Stage) -> None:
        rows, inputs = stage.edges()
        edge, source = self._entries_of(inputs)
        keys, target = distinct(rows[edge] * np.int64(self.tape.size) + self.columns[source])
        stretch = slice(len(self.columns), len(self.columns) + len(keys))
        widths = np.bincount(keys // self.tape.size, minlength=stage.size)
        self.width[stage.rows] = widths
        self.first[stage.rows] = stretch.start + np.cumsum(widths) - widths
        self.columns = narrow(np.concatenate([self.columns, keys % self.tape.size]))
        self.chains.append(ChainRule(stage, stretch, target, edge, source))

    def _make_auxiliaries(self, stage: Stage, rows: Indices) -> None:
        if len(rows):
            which, entries = self._entries_of(rows)
            self.auxiliary_levels.append((self.auxiliary_count + which.astype(int), entries))
            own = slice(len(self.columns), len(self.columns) + len(rows))
            self.new_auxiliaries[stage] = NewAuxiliaries(own, which, entries)
            new = np.arange(len(rows))
            self.first[rows], self.width[rows] = own.start + new, 1
            self.columns = np.concatenate([self.columns, self.n + self.auxiliary_count + new])
            self.auxiliary_count += len(rows)

    def gradients(self, sweep: TapeValues) -> Array:
        """The values of all rows' entries."""
        entries = np.ones(len(self.columns))
        for stage, stretch, target, edge, source in self.chains:
            terms = sweep.multiply(stage.edge_values(sweep.slopes[stage])[edge], entries[source])
            entries[stretch] = add_up(target, terms, stretch.stop - stretch.start)
            if auxiliaries := self.new_auxiliaries.get(stage):
                # 1, but 0 for an auxiliary that does not vary, to cancel an infinite slope.
                entries[auxiliaries.own] = (
                    add_up(auxiliaries.which, entries[auxiliaries.kept] != 0, 0) > 0
                )
        return entries

    def _auxiliaries(self, entries: Array, columns: Indices, values: Array) -> Auxiliaries:
        """The auxiliaries of a matrix with these entries."""
        levels = [
            (auxiliaries, self.columns[kept], entries[kept])
            for auxiliaries, kept in self.auxiliary_levels
        ]
        if all(np.isfinite(slopes).all() for _, _, slopes in levels):
            return Auxiliaries(self.auxiliary_count, levels)
        # An auxiliary that the matrix does not use, such as a branch not taken, must not spoil it.
        used = np.zeros(self.n + self.auxiliary_count, bool)
        used[columns[values != 0]] = True
        for auxiliaries, inputs, slopes in reversed(levels):
            needed = used[self.n + auxiliaries]
            slopes[~needed & ~np.isfinite(slopes)] = 0
            used[inputs[needed & (slopes != 0)]] = True
        return Auxiliaries(self.auxiliary_count, levels)

    def jacobian(self, entries: Array, output: int, count: int) -> SparseMatrix:
        if output not in self._patterns:
            rows, kept = self._entries_of(spelt_out(self.tape.outputs[output], count))
            self._patterns[output] = rows, self.columns[kept], kept
        rows, columns, kept = self._patterns[output]
        values, shape = entries[kept], (count, self.n)
        return SparseMatrix(
            rows, columns, values, shape, self._auxiliaries(entries, columns, values)
        )

    def hessian(self, entries: Array, second: SecondDerivatives) -> SparseMatrix:
        plan, multiply = self._products, second.multiply
        parts = [values for stage in self.curved for values in second.terms[stage].values]
        own = np.concatenate([np.empty(0), *parts], axis=None)[plan.term] * plan.factor
        terms = multiply(multiply(own, entries[plan.left]), entries[plan.right])
        upper = add_up(plan.target, terms, 0)
        return self._symmetric(upper[plan.mirror], entries)

    def zero_hessian(self, entries: Array) -> SparseMatrix:
        return self._symmetric(np.zeros(len(self._products.rows)), entries)

    @property
    def hessian_pattern(self) -> tuple[Indices, Indices]:
        return self._products.rows, self._products.columns

    def _symmetric(self, values: Array, entries: Array) -> SparseMatrix:
        plan, shape = self._products, (self.n, self.n)
        auxiliaries = self._auxiliaries(entries, plan.columns, values)
        return SparseMatrix(
            plan.rows, plan.columns, values, shape, auxiliaries, True, self._structures
        )

    @cached_property
    def _products(self) -> Products:
        """Σ Uᵀ(w·∇²template)U, where U holds the rows of the template's slots."""
        slots: list[list[Indices]] = [[np.empty(0, int)], [np.empty(0, int)]]
        on_diagonal = [np.empty(0, bool)]
        for stage in self.curved:
            for pair in stage.pairs:
                count = 1 if all(stage.broadcast[k] for k in pair) else stage.count
                for side, k in zip(slots, pair, strict=True):
                    side.append(spelt_out(stage.slots[k], count))
                on_diagonal.append(np.full(count, pair[0] == pair[1]))
        term, left = self._entries_of(np.concatenate(slots[0]))
        which, right = self._entries_of(np.concatenate(slots[1])[term])
        term, left = term[which], left[which]
        same_slot = np.concatenate(on_diagonal)[term]
        i, j = self.columns[left], self.columns[right]
        kept = ~same_slot | (i <= j)  # a slot with itself gives both triangles
        term, left, right, i, j, same_slot = (a[kept] for a in (term, left, right, i, j, same_slot))
        factor = np.int8(1) + (
            ~same_slot & (i == j)
        )  # two slots give (i, j) and (j, i) as one term
        size = np.int64(self.tape.size)
        keys, target = distinct(np.minimum(i, j) * size + np.maximum(i, j))
        i, j = map(narrow, np.divmod(keys, size))
        off = np.flatnonzero(i != j)
        rows, columns = np.concatenate([i, j[off]]), np.concatenate([j, i[off]])
        mirror = narrow(np.concatenate([np.arange(len(keys)), off]))
        return Products(target, factor, term, left, right, rows, columns, mirror)
