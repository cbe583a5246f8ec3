"""A long sum over data with only scalar variables in it, as most likelihoods are.

Its value, gradient and Hessian are a few numbers, and they share the costly logs and powers. So
while a method keeps asking for Hessians, one pass over the data gives all three.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qnopt.arrays import Array
from qnopt.tape.kernels.compiled import kernel
from qnopt.tape.kernels.templates import Pair
from qnopt.tape.products import times
from qnopt.tape.stages import Slopes, TemplateStage

POINTS_AHEAD = 3  # a line search seldom tries more between two Hessians


@dataclass(eq=False)
class DataSumStage(TemplateStage):
    """`credit` decides only when a sum is computed. Its digits are the same either way."""

    credit: int = 0  # the points for which second derivatives will still be computed unasked

    @property
    def pairs(self) -> tuple[Pair, ...]:
        return kernel(self.template, "both", False).pairs

    def evaluate(self, tape: Array) -> Slopes:
        if self.credit > 0:
            self.credit -= 1
            value, slopes = self._one_pass(tape)
            if not slopes.careful:  # else perhaps only a second derivative is singular
                tape[self.rows] = value
                return slopes
        return super().evaluate(tape)

    def curvature(self, slopes: Slopes, tape: Array, adjoint: Array) -> Slopes:
        self.credit = POINTS_AHEAD
        second = slopes.second or self._one_pass(tape)[1].second
        values = times(adjoint[self.rows.start], np.array(second))
        return Slopes(list(values), bool(np.isfinite(values).all()))

    def _one_pass(self, tape: Array) -> tuple[float, Slopes]:
        slots = len(self.slots)
        found = self._run("both", [tape], [None] * (1 + slots + len(self.pairs)))
        value, *sums = found.values
        return value, found._replace(values=sums[:slots], second=sums[slots:])
