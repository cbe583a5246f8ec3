"""The stage of a node that solves a system of equations."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from qnopt.arrays import Array, Indices
from qnopt.graph.implicit import Answer, Implicit
from qnopt.tape.kernels.templates import Pair
from qnopt.tape.products import Multiply
from qnopt.tape.stages import Address, Slopes, TemplateStage


class ImplicitStage(TemplateStage):
    """To the assemblers its Hessian is a sum over the upper triangle, with a slot for each side."""

    def __init__(self, rows: slice, node: Implicit, source: Indices) -> None:
        self.rows, self.node, self.source = rows, node, source
        self.count, self.summed = len(source) * (len(source) + 1) // 2, True
        self.broadcast = [False, False]

    @property
    def inputs(self) -> Sequence[Address]:
        return (self.source,)

    @property
    def pairs(self) -> tuple[Pair, ...]:
        return ((0, 1),)

    @cached_property
    def slots(self) -> Sequence[Address]:  # type: ignore[override]
        return [self.source[each] for each in np.triu_indices(len(self.source))]

    def _answer(self, tape: Array) -> Answer:
        return self.node.system.answer(tape[self.source], self.node.part)

    def evaluate(self, tape: Array) -> Slopes:
        answer = self._answer(tape)
        tape[self.rows] = answer.values
        return Slopes([answer], bool(np.isfinite(answer.values).all()))

    def forward(self, slopes: Slopes, tangent: Array, multiply: Multiply) -> Any:
        return slopes.values[0].tangent(tangent[self.source])

    def backward(self, slopes: Slopes, adjoint: Array, multiply: Multiply) -> None:
        if (weights := adjoint[self.rows]).any():
            adjoint[self.source] += slopes.values[0].adjoint(weights)

    def curvature(self, slopes: Slopes, tape: Array, adjoint: Array) -> Slopes:
        values = np.zeros(self.count)
        if (weights := adjoint[self.rows]).any():
            hessian = slopes.values[0].hessian(weights)
            values = (hessian - np.diag(np.diag(hessian)) / 2)[np.triu_indices(len(hessian))]
        return Slopes([values], bool(np.isfinite(values).all()))

    def rounding(self, tape: Array, errors: Array) -> Any:
        return self._answer(tape).term_sizes

    def edges(self) -> tuple[Indices, Indices]:
        return np.repeat(np.arange(self.size), len(self.source)), np.tile(self.source, self.size)

    def edge_values(self, slopes: Slopes) -> Array:
        return np.ravel(slopes.values[0].jacobian())
