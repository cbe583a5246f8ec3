"""The stage of a node that computes its own derivatives."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from qnopt.arrays import Array, Indices
from qnopt.graph.nodes import Answer, BlackBox
from qnopt.tape.kernels.templates import Pair
from qnopt.tape.products import Multiply
from qnopt.tape.stages import Address, Slopes, TemplateStage


class BlackBoxStage(TemplateStage):
    """Shows the assemblers its Hessian as a sum over upper triangles, with a slot for each side.

    There is one triangle for each of the node's points, so the cost is linear in their number.
    """

    def __init__(self, rows: slice, node: BlackBox, arguments: Indices) -> None:
        self.rows, self.node, self.source = rows, node, arguments.ravel()
        self.arguments, (points, width) = arguments, arguments.shape
        self.count, self.summed = points * width * (width + 1) // 2, True
        self.broadcast = [False, False]

    @property
    def inputs(self) -> Sequence[Address]:
        return (self.source,)

    @property
    def pairs(self) -> tuple[Pair, ...]:
        return ((0, 1),)

    @cached_property
    def slots(self) -> Sequence[Address]:  # type: ignore[override]
        return [self.arguments[:, k].ravel() for k in np.triu_indices(self.arguments.shape[1])]

    def _answer(self, tape: Array) -> Answer:
        return self.node.answer(tape[self.source])

    def evaluate(self, tape: Array) -> Slopes:
        answer = self._answer(tape)
        tape[self.rows] = answer.values
        return Slopes([answer], bool(np.isfinite(answer.values).all()))

    def forward(self, slopes: Slopes, tangent: Array, multiply: Multiply) -> Any:
        return slopes.values[0].tangent(tangent[self.source])

    def backward(self, slopes: Slopes, adjoint: Array, multiply: Multiply) -> None:
        if (weights := adjoint[self.rows]).any():
            np.add.at(adjoint, self.source, slopes.values[0].adjoint(weights))

    def curvature(self, slopes: Slopes, tape: Array, adjoint: Array) -> Slopes:
        values = np.zeros(self.count)
        if (weights := adjoint[self.rows]).any():
            i, j = np.triu_indices(self.arguments.shape[1])
            triangles = slopes.values[0].hessian(weights)[..., i, j]
            values = np.ravel(np.where(i == j, triangles / 2, triangles))
        return Slopes([values], bool(np.isfinite(values).all()))

    def rounding(self, tape: Array, errors: Array) -> Any:
        answer = self._answer(tape)
        if not self.node.has_cheap_slopes:
            return answer.term_sizes
        inherited = np.abs(answer.jacobian()) @ errors[self.arguments][..., None]
        return answer.term_sizes + np.nan_to_num(inherited.ravel(), posinf=0.0)

    def edges(self) -> tuple[Indices, Indices]:
        points, width = self.arguments.shape
        columns = np.repeat(self.arguments, self.size // points, axis=0)
        return np.repeat(np.arange(self.size), width), columns.ravel()

    def edge_values(self, slopes: Slopes) -> Array:
        return np.ravel(slopes.values[0].jacobian())
