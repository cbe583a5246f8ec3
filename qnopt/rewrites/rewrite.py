"""What a rewrite is: a new problem, and the maps between its points and those of the old one."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qnopt.arrays import Array, Mask
from qnopt.problem.problem import Problem


class Rewrite:
    """`forward` maps to the new problem and `back` to the old. Any two rewrites compose.

    New variables and rows come after the old ones, so the maps cut or pad unless overridden.
    """

    smooths_kinks = False
    added_rows = 0

    def __init__(self, problem: Problem) -> None:
        self.old = problem

    def apply(self) -> Problem:
        """Return the new problem, started at the old start and without a warm start."""
        new = self._rewritten()
        discrete = new.discrete and replace(
            new.discrete,
            mask=np.pad(new.discrete.mask, (0, len(new.lower) - len(new.discrete.mask))),
        )
        start = self.forward(self.old.start)
        return replace(
            new, origin=self, start=start, starts=(), multipliers=None, discrete=discrete
        )

    def _rewritten(self) -> Problem:
        """Return the old problem with the new graph and the new bounds."""
        raise NotImplementedError

    def forward(self, x: Array) -> Array:
        return x

    def back(self, x: Array) -> Array:
        return x[: len(self.old.start)]

    def multipliers_forward(self, y: Array) -> Array:
        return np.append(y, np.zeros(self.added_rows))

    def multipliers_back(self, y: Array) -> Array:
        return y[: self.old.constraints.rows.body.size]

    def bound_multipliers_back(self, z: Array) -> Array:
        return z[: len(self.old.start)]

    def original_mask(self, variables: Mask) -> Mask:
        """Return the old variables that a diagnosis should name for these new ones."""
        return variables[: len(self.old.start)]
