"""Wide functions of matrices, differentiated by the few things that their entries depend on.

A covariance of 500 rows has 250,000 entries, but perhaps three variables. So the formulas of the
entries go on an inner tape, and the chain rule joins that to the function's own rule.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from qnopt.arrays import Array, Indices
from qnopt.budget import check_time
from qnopt.graph import make
from qnopt.graph.blocks import Block
from qnopt.graph.matrices.nodes import MatrixFunction
from qnopt.graph.nodes import Answer, BlackBox, Node, Pick, Variable, in_order, substituted
from qnopt.graph.restriction import Restriction

# Compiles outputs over variables, and returns the function from x to its `TapeValues`.
TapeMaker = Callable[[list[Node], tuple[Block, ...]], Callable[[Array], Any]]


def with_wide_nodes_enclosed(outputs: Sequence[Node], tape_of: TapeMaker) -> list[Node]:
    new: dict[Node, Node] = {}
    for node in in_order(outputs):
        if node.is_wide:
            assert isinstance(node, MatrixFunction)
            new[node] = Enclosed(node, [substituted(each, new) for each in node.operands], tape_of)
    return [substituted(each, new) for each in outputs]


class _UpToBlackBoxes(Restriction):
    """Leaves black boxes whole, so that the outer tape computes each of them once."""

    def _restricted(self, node: Node, index: Indices) -> Node:
        return (
            make.pick(node, index)
            if isinstance(node, BlackBox)
            else super()._restricted(node, index)
        )


class Enclosed(BlackBox):
    """Its operands are those entries of variables and black boxes that the arguments read."""

    __slots__ = ("function", "last", "tape")

    def __init__(
        self, function: MatrixFunction, arguments: Sequence[Node], tape_of: TapeMaker
    ) -> None:
        entries = _UpToBlackBoxes().whole(make.join(arguments))
        sources = _sources(entries)
        inner: dict[Node, Node] = {}
        operands, blocks, offset = [], list[Block](), 0
        for source, used in sources.items():
            blocks.append(Block(str(len(blocks)), offset, (len(used),), (1,)))
            places = np.searchsorted(used, np.arange(source.size)).clip(0, len(used) - 1)
            inner[source] = make.pick(Variable(blocks[-1].name, len(used)), places)
            operands.append(make.pick(source, used))
            offset += len(used)
        super().__init__(function.size, operands, function.site)
        self.function, self.tape = function, tape_of([substituted(entries, inner)], tuple(blocks))
        self.last: _Chained | None = None

    def answer(self, x: Array) -> Answer:
        last = self.last
        if not (last and np.array_equal(last.x, x)):
            self.last = last = _Chained(self, x)
        return last


def _sources(output: Node) -> dict[Node, Indices]:
    """Find the entries of variables and black boxes that a node reads directly."""
    read: dict[Node, list[Indices]] = {}
    pending: list[tuple[Node, Indices | None]] = [(output, None)]
    seen = set()
    while pending:
        node, index = pending.pop()
        if isinstance(node, Variable | BlackBox):
            read.setdefault(node, []).append(np.arange(node.size) if index is None else index)
        elif node not in seen:
            seen.add(node)
            pending += [
                (each, node.index if isinstance(node, Pick) else None) for each in node.operands
            ]
    return {node: np.unique(np.concatenate(parts)) for node, parts in read.items()}


class _Chained:
    def __init__(self, node: Enclosed, x: Array) -> None:
        check_time()
        self.x, self.sweep = x.copy(), node.tape(x)
        self.entries = self.sweep.tape.outputs[0]
        self.rule = node.function.rule(self.sweep.values[self.entries])
        self.values = self.rule.values

    @cached_property
    def _changes(self) -> Array:
        """The slopes of the entries, with a column for each operand."""
        return self._columns(lambda each: self.sweep.tangent(each)[self.entries])

    def _columns(self, along: Callable[[Array], Array]) -> Array:
        columns = []
        for direction in np.eye(len(self.x)):
            check_time()
            columns.append(along(direction))
        return np.array(columns).T

    @cached_property
    def term_sizes(self) -> Array:
        return np.abs(self.values) + self.rule.error(self.sweep.rounding()[self.entries])

    def tangent(self, direction: Array) -> Array:
        return self.rule.push(self.sweep.tangent(direction)[self.entries][:, None]).ravel()

    def _adjoints(self, weights: Array) -> Array:
        return np.asarray(self.sweep.adjoint((self.entries, self.rule.pull(weights))))

    def adjoint(self, weights: Array) -> Array:
        return self._adjoints(weights)[: len(self.x)]

    @cached_property
    def _jacobian(self) -> Array:
        return self.rule.push(self._changes)

    def jacobian(self) -> Array:
        return self._jacobian

    def hessian(self, weights: Array) -> Array:
        hessian = self.rule.bend(weights, self._changes)
        if not self.sweep.tape.curved:
            return hessian
        second = self.sweep.second_derivatives(self._adjoints(weights))
        return np.asarray(hessian + self._columns(lambda v: self.sweep.hessian_times(second, v)))
