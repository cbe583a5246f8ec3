"""Stages of a single entry. NumPy's scalars round as its arrays do, at a tenth of the cost."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from qnopt.arrays import Array
from qnopt.tape.kernels.compiled import kernel
from qnopt.tape.products import Multiply, times
from qnopt.tape.stages import LinearStage, Slopes, TemplateStage

MOST_TERMS = 8  # of a sum that a loop adds sooner than NumPy does


@dataclass(eq=False, repr=False)
class ScalarTemplateStage(TemplateStage):
    """One template on scalars. Whatever is not finite takes the general, careful way."""

    def evaluate(self, tape: Array) -> Slopes:
        first = kernel(self.template, "first", False).function
        results = first(*map(tape.__getitem__, self.slots), *self.constants)
        if not math.isfinite(sum(results)):
            return super().evaluate(tape)
        tape[self.rows.start] = results[0]
        slopes: Any = np.array(results[1:], float)[:, None]
        return Slopes(slopes)

    def backward(self, slopes: Slopes, adjoint: Array, multiply: Multiply) -> None:
        values: Any = slopes.values
        if multiply is times or not isinstance(values, np.ndarray):
            super().backward(slopes, adjoint, multiply)
            return
        weight = adjoint.item(self.rows.start)
        for k, slot in enumerate(self.slots):
            adjoint[slot] += weight * values.item(k)


@dataclass(eq=False, repr=False)
class ScalarSumStage(LinearStage):
    """One weighted sum of a few terms."""

    @cached_property
    def _terms(self) -> list[tuple[int, float]]:
        return list(zip(self.sources.tolist(), self.weights.tolist(), strict=True))

    def evaluate(self, tape: Array) -> Slopes:
        total = 0.0
        for source, weight in self._terms:
            total += weight * tape.item(source)
        tape[self.rows.start] = total
        return self.slopes

    def backward(self, slopes: Slopes, adjoint: Array, multiply: Multiply) -> None:
        if multiply is times:
            super().backward(slopes, adjoint, multiply)
            return
        own = adjoint.item(self.rows.start)
        for source, weight in self._terms:
            adjoint[source] += weight * own
