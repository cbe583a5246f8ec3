"""A problem in the engines' terms: columns, linear rows that a binary may guard, and atoms."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from qnopt.arrays import Array, Indices, Mask
from qnopt.engines.affine import Affine, joined

UNGUARDED = -1


class Atom(NamedTuple):
    """Columns that stand for a nonlinear function of earlier ones."""

    kind: str  # multiply, power, exp, log, sin, cos or entropy, which is -u·log(u)
    columns: Indices
    arguments: tuple[Affine, ...]
    exponents: Array | None = None


class Inequalities(NamedTuple):
    """lower <= body <= upper, wherever the guard's column is 1. The body has no offset."""

    body: Affine
    lower: Array
    upper: Array
    guards: Indices

    @staticmethod
    def of(
        body: Affine, lower: Array | float, upper: Array | float, guards: Indices | int
    ) -> Inequalities:
        sides = (np.where(np.isinf(each), each, each - body.offset) for each in (lower, upper))
        plain = body._replace(offset=np.zeros(body.size))
        return Inequalities(plain, *(np.broadcast_to(each, body.size) for each in (*sides, guards)))

    @staticmethod
    def joined(parts: list[Inequalities]) -> Inequalities:
        bodies, *others = zip(*parts, strict=True)
        return Inequalities(joined(bodies), *map(np.concatenate, others))

    def where(self, mask: Mask) -> Inequalities:
        return Inequalities(
            self.body.where(mask), self.lower[mask], self.upper[mask], self.guards[mask]
        )

    def one_sided(self) -> Inequalities:
        """Return a row body <= upper for each finite side."""
        above, below = self.where(np.isfinite(self.upper)), self.where(np.isfinite(self.lower))
        return Inequalities.joined(
            [
                Inequalities.of(above.body, -np.inf, above.upper, above.guards),
                Inequalities.of(below.body.times(-1.0), -np.inf, -below.lower, below.guards),
            ]
        )


@dataclass(frozen=True)
class Program:
    """Minimise the objective. The problem's own columns and rows come first, then switches."""

    lower: Array
    upper: Array
    is_whole: Mask
    objective: Affine
    rows: Inequalities
    atoms: tuple[Atom, ...] = ()

    @property
    def width(self) -> int:
        return len(self.lower)

    @property
    def cost(self) -> Array:
        cost = np.zeros(self.width)
        cost[self.objective.columns] = self.objective.slopes
        return cost

    @property
    def is_atom(self) -> Mask:
        is_atom = np.zeros(self.width, bool)
        for atom in self.atoms:
            is_atom[atom.columns] = True
        return is_atom

    @property
    def has_guards(self) -> bool:
        return bool((self.rows.guards != UNGUARDED).any())

    @property
    def has_open_pole(self) -> bool:
        """Whether some divisor can be any number at all."""
        for atom in self.atoms:
            if atom.exponents is not None and (atom.exponents < 0).any():
                low, high = atom.arguments[0].within(self.lower, self.upper)
                if (
                    (atom.exponents < 0)
                    & (atom.exponents % 1 == 0)
                    & np.isinf(low)
                    & np.isinf(high)
                ).any():
                    return True
        return False

    def holding(self, x: Array) -> Program:
        """Return the continuous program that is left with the whole columns as they are in x."""
        lower, upper = (
            np.where(self.is_whole, np.rint(x), end) for end in (self.lower, self.upper)
        )
        body, row_lower, row_upper, guards = self.rows.where(
            np.append(lower, 1)[self.rows.guards] == 1
        )

        def without_whole(affine: Affine) -> Affine:
            offset, kept = (
                affine.at(np.where(self.is_whole, lower, 0.0)),
                ~self.is_whole[affine.columns],
            )
            return Affine(affine.rows[kept], affine.columns[kept], affine.slopes[kept], offset)

        rows = Inequalities.of(without_whole(body), row_lower, row_upper, UNGUARDED)
        return replace(
            self,
            lower=lower,
            upper=upper,
            is_whole=np.zeros(self.width, bool),
            objective=without_whole(self.objective),
            rows=rows.where(~rows.body.is_constant),
        )
