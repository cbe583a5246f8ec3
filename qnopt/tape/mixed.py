"""A sparse problem with one dense block in its Hessian, as a lasso has in its smooth form.

The block comes from BLAS. With an auxiliary variable for each row of its data instead, the KKT
system of 1,000 coefficients takes ten times as long to factor.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qnopt.arrays import Array, Indices, add_up, distinct, narrow
from qnopt.numerics.matrices import SparseMatrix
from qnopt.tape.dense import MOST_ENTRIES, DenseAssembler
from qnopt.tape.sparse import SparseAssembler
from qnopt.tape.stages import Address, MatrixStage, TemplateStage
from qnopt.tape.sweep import SecondDerivatives, Tape, TapeValues, curved_slots

MOST_PER_DATUM = 4  # entries of the block; with fewer data, their auxiliaries are the cheaper


class DenseBlock(NamedTuple):
    curved: list[TemplateStage]  # those that are fed by a dense matrix of data
    columns: Indices  # among the free variables


def dense_block(tape: Tape, free: Indices) -> DenseBlock | None:
    if not any(isinstance(stage, MatrixStage) for stage in tape.stages):
        return None
    is_fed = np.zeros(tape.size, bool)
    for stage in tape.stages:
        is_fed[stage.rows] = isinstance(stage, MatrixStage) or any(
            is_fed[each].any() for each in stage.inputs
        )
    curved = [s for s in tape.curved if any(is_fed[each].any() for each in curved_slots([s]))]
    stages, is_used = tape.reaching(list(curved_slots(curved))), np.zeros(tape.size, bool)
    for address in (*curved_slots(curved), *(each for stage in stages for each in stage.inputs)):
        is_used[address] = True
    columns = np.flatnonzero(is_used[free])
    data = sum(stage.matrix.size for stage in stages if isinstance(stage, MatrixStage))
    is_worth_it = 0 < len(columns) ** 2 <= MOST_PER_DATUM * data
    return (
        DenseBlock(curved, columns)
        if is_worth_it and tape.size * len(columns) <= MOST_ENTRIES
        else None
    )


class MixedAssembler:
    def __init__(
        self, tape: Tape, free: Indices, outputs: list[Address], block: DenseBlock
    ) -> None:
        others = [stage for stage in tape.curved if stage not in block.curved]
        self.sparse = SparseAssembler(tape, free, outputs, others, with_auxiliaries=True)
        self.dense = DenseAssembler(tape, free[block.columns], [], block.curved)
        self.columns = narrow(block.columns)

    def gradients(self, sweep: TapeValues) -> tuple[Array, TapeValues]:
        return self.sparse.gradients(sweep), sweep

    def jacobian(self, known: tuple[Array, TapeValues], output: int, count: int) -> SparseMatrix:
        return self.sparse.jacobian(known[0], output, count)

    def hessian(self, known: tuple[Array, TapeValues], second: SecondDerivatives) -> SparseMatrix:
        block = self.dense.hessian(self.dense.gradients(known[1]), second)
        return self._with_block(self.sparse.hessian(known[0], second), block)

    def zero_hessian(self, known: tuple[Array, TapeValues]) -> SparseMatrix:
        return self._with_block(
            self.sparse.zero_hessian(known[0]), np.zeros(len(self.columns) ** 2)
        )

    def _with_block(self, rest: SparseMatrix, block: Array) -> SparseMatrix:
        rows, columns, target = self._pattern
        values = add_up(target, np.append(rest.values, block), len(rows))
        return replace(rest, rows=rows, columns=columns, values=values)

    @cached_property
    def _pattern(self) -> tuple[Indices, Indices, Indices]:
        """Of the sum, and the place in it of each entry of the two parts."""
        size, (rows, columns) = np.int64(self.sparse.tape.size), self.sparse.hessian_pattern
        block = self.columns[:, None] * size + self.columns
        keys, target = distinct(np.append(rows * size + columns, block))
        return narrow(keys // size), narrow(keys % size), target
