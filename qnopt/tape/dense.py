"""Jacobians and Hessians through BLAS, for tall problems: many data, few variables."""

from __future__ import annotations

import numpy as np

from qnopt.arrays import Array, Indices, Mask, add_up
from qnopt.blocks import BLOCK, in_blocks
from qnopt.tape.products import Multiply, matrix_times, times
from qnopt.tape.stages import (
    Address,
    MatrixStage,
    Slopes,
    Stage,
    TemplateStage,
    part,
    spelt_out,
)
from qnopt.tape.sweep import SecondDerivatives, Tape, TapeValues, curved_slots

FEW_VARIABLES = 128
MOST_ENTRIES = 400_000_000  # of all the tape's gradients together
DENSE_DATA = 1 / 8  # of those entries: matrices of data that fill so many make the rows full
SHORT_TAPE, FEW_PRODUCTS = 2000, 20_000  # below these the sparse pattern is cheap in any case
SUMMED_BLOCK, WIDE_BLOCK = 4 * BLOCK, 2048  # entries, and rows, at a time: bounds the temporaries


def suits_dense(tape: Tape, is_free: Mask) -> bool:
    """Whether the rows that the Hessian multiplies are mostly full anyway."""
    n = int(is_free.sum())
    if not 0 < tape.size * n <= MOST_ENTRIES:
        return False
    data = sum(stage.matrix.size for stage in tape.stages if isinstance(stage, MatrixStage))
    if data >= tape.size * n * DENSE_DATA:
        return True
    if n > FEW_VARIABLES or tape.size < SHORT_TAPE:
        return False
    widths = np.zeros(tape.size)  # an upper bound on each row's entries
    widths[: tape.variables] = is_free
    for stage in tape.stages:
        if isinstance(stage, TemplateStage) and not stage.summed:
            widths[stage.rows] = np.minimum(sum(widths[slot] for slot in stage.slots), n)
        elif stage.size > 1:
            rows, columns = stage.edges()
            widths[stage.rows] = np.minimum(add_up(rows, widths[columns], stage.size), n)
        else:
            widths[stage.rows] = n
    products = sum(float(np.sum(widths[slot] ** 2)) for slot in curved_slots(tape.curved))
    return products > max(tape.size * n / 2, FEW_PRODUCTS)


class Gradients:
    """A row for each tape entry. The rows of X @ w are X itself, and are not copied."""

    def __init__(self, tape: Tape, free: Indices) -> None:
        self.rows = np.empty((tape.size, len(free)))
        self.rows[: tape.variables + 1] = 0
        self.rows[free, np.arange(len(free))] = 1
        self.borrowed: list[MatrixStage] = []

    def __getitem__(self, address: Address) -> Array:
        for stage in list(self.borrowed):
            first, end = stage.rows.start, stage.rows.stop
            if isinstance(address, slice):
                if first <= address.start and address.stop <= end:
                    return stage.matrix[address.start - first : address.stop - first : address.step]
                if address.stop <= first or end <= address.start:
                    continue
            elif not np.any((first <= address) & (address < end)):
                continue
            self.rows[stage.rows] = stage.matrix
            self.borrowed = [each for each in self.borrowed if each is not stage]
        return np.asarray(self.rows[address])


class DenseAssembler:
    def __init__(
        self, tape: Tape, free: Indices, outputs: list[Address], curved: list[TemplateStage]
    ) -> None:
        self.tape, self.free, self.curved = tape, free, curved
        self.stages = tape.reaching([*outputs, *curved_slots(curved)])

    def gradients(self, sweep: TapeValues) -> Gradients:
        known = Gradients(self.tape, self.free)
        for stage in self.stages:
            slopes, out = sweep.slopes[stage], known.rows[stage.rows]
            if isinstance(stage, MatrixStage):
                if np.array_equal(spelt_out(stage.source, stage.matrix.shape[1]), self.free):
                    known.borrowed.append(stage)
                else:
                    out[:] = matrix_times(stage.matrix, known[stage.source], sweep.multiply)
            elif isinstance(stage, TemplateStage) and not stage.summed:
                _entrywise(stage, slopes, known, sweep.multiply, out)
            else:
                _summed(stage, slopes, known, sweep.multiply, out)
        return known

    def jacobian(self, known: Gradients, output: int, count: int) -> Array:
        return known[self.tape.outputs[output]]

    def hessian(self, known: Gradients, second: SecondDerivatives) -> Array:
        n = len(self.free)
        half = np.zeros((n, n))
        for stage in self.curved:
            for (i, j), values in zip(stage.pairs, second.terms[stage].values, strict=True):
                left = known[stage.slots[i]]
                right = left if i == j else known[stage.slots[j]]
                term = _weighted_product(left, values, right, second.multiply)
                half += term / 2 if i == j else term
        return np.asarray(half + half.T)


def _entrywise(
    stage: TemplateStage, slopes: Slopes, known: Gradients, multiply: Multiply, out: Array
) -> None:
    by_blas = [k for k, each in enumerate(stage.broadcast) if each and multiply is not times]
    others = [k for k in range(len(stage.slots)) if k not in by_blas]
    shared = np.array([known[stage.slots[k]] for k in by_blas])

    def work(block: slice) -> None:
        if by_blas:
            columns = np.array([slopes.values[k][block] for k in by_blas]).T
            np.matmul(columns, shared, out=out[block])
        else:
            out[block] = 0
        for k in others:
            rows = known[part(stage.slots[k], block)]
            out[block] += multiply(slopes.values[k][block, None], rows)

    in_blocks(stage.count, work, out.shape[1])


def _summed(stage: Stage, slopes: Slopes, known: Gradients, multiply: Multiply, out: Array) -> None:
    rows, inputs = stage.edges()
    order: Indices = np.argsort(rows, kind="stable")
    rows, inputs, values = rows[order], inputs[order], stage.edge_values(slopes)[order]
    out[:] = 0
    length = max(1, SUMMED_BLOCK // out.shape[1])
    for first in range(0, len(rows), length):
        block = slice(first, first + length)
        starts = np.flatnonzero(np.diff(rows[block], prepend=-1))
        terms = multiply(values[block, None], known[inputs[block]])
        out[rows[block][starts]] += np.add.reduceat(terms, starts)


def _weighted_product(left: Array, weights: Array, right: Array, multiply: Multiply) -> Array:
    """leftᵀ·diag(weights)·right, where a side with one axis is the same row throughout."""
    if left.ndim == 1 and right.ndim == 1:
        return np.asarray(multiply(weights, multiply(left[:, None], right)))
    if left.ndim == 1 or right.ndim == 1:
        row, rows = (left, right) if left.ndim == 1 else (right, left)
        return np.asarray(multiply(row[:, None], matrix_times(weights, rows, multiply)))

    def work(block: slice) -> Array:
        if left is right and multiply is not times and weights[block].min() >= 0:
            root = np.sqrt(weights[block, None]) * left[block]
            return np.asarray(root.T @ root)  # NumPy sees the symmetry, and halves the work
        return matrix_times(left[block].T, multiply(weights[block, None], right[block]), multiply)

    if left.shape[1] > FEW_VARIABLES:  # a result for each block would outgrow the data
        starts = range(0, len(left), WIDE_BLOCK)
        return np.asarray(sum(work(slice(first, first + WIDE_BLOCK)) for first in starts))
    return np.asarray(sum(in_blocks(len(left), work, max(1, left.shape[1] // 4))))
