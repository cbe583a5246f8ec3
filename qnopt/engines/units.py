"""The units of a program's columns, by least squares on logarithms (Curtis and Reid, 1972).

A slope times its column's unit should be near its row's unit. Right-hand sides, bounds and whole
columns anchor the units, and the atoms relate them, as in dimensional analysis. So the scaled
program is the same in whatever units the problem was written.
"""

from __future__ import annotations

import numpy as np

from qnopt.arrays import Array, Indices, Mask, add_up
from qnopt.engines.affine import Affine
from qnopt.engines.program import Program

WEAK, OF_A_BOUND = 0.02, 0.1  # weights: of a slope that may be a big M, and of a bound
OUTLIER = 4.0  # binary digits: a larger misfit counts linearly (Huber), as that of 1e-17 for 0
REWEIGHTINGS, MOST_STEPS = 4, 60


class Relations:
    """Equations Σ factor·log(unit) = target. The unknowns are the columns' units, then others."""

    def __init__(self, width: int) -> None:
        self.unknowns, self.count = width, 0
        self.triplets: list[tuple[Indices, Indices, Array]] = []
        self.targets: list[Array] = []
        self.weights: list[Array] = []

    def new(self, count: int) -> Indices:
        self.unknowns += count
        return np.arange(self.unknowns - count, self.unknowns)

    def add(
        self,
        terms: list[tuple[Array | float, Indices]],
        targets: Array | float,
        weights: Array | float,
    ) -> None:
        equations = self.count + np.arange(size := len(terms[0][1]))
        self.count += size
        self.triplets += [
            (equations, unknowns, np.zeros(size) + factor) for factor, unknowns in terms
        ]
        self.targets.append(np.zeros(size) + targets)
        self.weights.append(np.zeros(size) + weights)

    def add_sizes(self, unknowns: Indices, values: Array, weight: float) -> None:
        tells = np.isfinite(values) & (values != 0)
        self.add([(1.0, unknowns[tells])], np.log2(np.abs(values[tells])), weight)

    def add_rows(self, body: Affine, weights: Array | float = 1.0) -> Indices:
        own = self.new(body.size)
        self.add(
            [(1.0, own[body.rows]), (-1.0, body.columns)], np.log2(np.abs(body.slopes)), weights
        )
        return own

    def solved(self, is_fixed: Mask) -> Array:
        """Return the logarithms, by reweighted conjugate gradients on the normal equations."""
        rows, columns, factors = map(np.concatenate, zip(*self.triplets, strict=True))
        factors = factors * ~np.pad(is_fixed, (0, self.unknowns - len(is_fixed)))[columns]
        targets, given, x = (
            np.concatenate(self.targets),
            np.concatenate(self.weights),
            np.zeros(self.unknowns),
        )

        def times(vector: Array) -> Array:
            return add_up(rows, factors * vector[columns], self.count)

        weights = given
        for _ in range(REWEIGHTINGS):
            diagonal = add_up(columns, weights[rows] * factors**2, len(x)) + 1e-300
            residual = add_up(columns, factors * (weights * (targets - times(x)))[rows], len(x))
            direction = residual / diagonal
            energy = residual @ direction
            for _ in range(MOST_STEPS):
                if energy < 1e-4:
                    break
                image = add_up(columns, factors * (weights * times(direction))[rows], len(x))
                length = energy / (direction @ image)
                x, residual, before = x + length * direction, residual - length * image, energy
                energy = residual @ (residual / diagonal)
                direction = residual / diagonal + energy / before * direction
            weights = given * OUTLIER / np.maximum(np.abs(targets - times(x)), OUTLIER)
        return x


def column_units(program: Program, may_be_big: Mask, tight_sides: Array) -> Array:
    """Return a power of 2 for each column. `may_be_big` marks slopes that say little."""
    relations, rows = Relations(program.width), program.rows
    of_rows = relations.add_rows(rows.body, np.where(may_be_big, WEAK, 1.0))
    relations.add_sizes(of_rows, tight_sides, 1.0)
    relations.add_sizes(of_rows, np.where(rows.lower < rows.upper, rows.lower, 0.0), 1.0)
    relations.add_rows(program.objective, 0.5)
    columns = np.flatnonzero(~program.is_atom)
    for ends in (program.lower, program.upper):
        relations.add_sizes(columns, ends[columns], OF_A_BOUND)
    for atom in program.atoms:
        own = [relations.add_rows(each) for each in atom.arguments]
        for unknowns, each in zip(own, atom.arguments, strict=True):
            relations.add_sizes(unknowns, each.offset, 1.0)
        powers = {"multiply": 1.0, "entropy": 1.0, "power": atom.exponents}.get(atom.kind)
        terms = [] if powers is None else [(powers, each) for each in own]
        relations.add([(-1.0, atom.columns), *terms], 0.0, 1.0)
        if atom.kind in ("exp", "sin", "cos"):
            relations.add([(1.0, own[0])], 0.0, 1.0)
    logarithms = relations.solved(program.is_whole)[: program.width]
    widths = np.log2(program.upper - program.lower)
    logarithms = np.where(np.isfinite(widths), np.minimum(logarithms, widths), logarithms)
    return np.where(program.is_whole, 1.0, np.exp2(np.rint(logarithms.clip(-300, 300))))
