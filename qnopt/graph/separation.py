"""Splits a problem into blocks of variables that no term of the objective and no row joins.

The blocks come from the formulas, so a derivative that happens to be 0 separates nothing.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from qnopt.arrays import Array, Indices, Mask, add_up
from qnopt.graph.nodes import (
    Add,
    Apply,
    Constant,
    Join,
    MatrixProduct,
    Node,
    Pick,
    Total,
    Variable,
    evaluate,
    in_order,
)
from qnopt.graph.ranges import Ranges


class Separation:
    """The objective is a constant plus one function for each block.

    `places` gives each variable's place among the `size` free ones, and -1 for a fixed one.
    What reads no free variable belongs to a last, spare block, whose number is `count`.
    """

    def __init__(self, objective: Node, rows: Node, places: Mapping[str, Array], size: int) -> None:
        self.weights = _terms(objective)
        nodes = in_order([*self.weights, rows])
        read = _last_read(nodes, places)
        links = [link for node in nodes for link in _links(node, read)]
        roots, self.of_variable = np.unique(_components(size, links), return_inverse=True)
        self.count = len(roots)
        block_of = np.append(self.of_variable, self.count)
        self.of_row = block_of[read[rows]]
        self.of_term = block_of[
            np.concatenate([np.empty(0, int), *(read[n] for n in self.weights)])
        ]
        self.is_curved = _curved(nodes, read, size)

    def terms(self, variables: dict[str, Array]) -> Array:
        """Return the terms of the objective, in the order of `of_term`."""
        return self._weighted(evaluate(self.weights, variables))

    def least_terms(self, ranges: Ranges) -> Array:
        """Bound each term from below."""
        return self._weighted({n: np.where(w > 0, *ranges[n]) for n, w in self.weights.items()})

    def _weighted(self, values: Mapping[Node, Array]) -> Array:
        parts = (np.where(w == 0, 0.0, w * values[node]) for node, w in self.weights.items())
        return np.concatenate([np.empty(0), *parts])

    def total(self, blocks: Indices, values: Array) -> Array:
        """Add up values by their blocks, without the spare one."""
        return add_up(blocks, values, self.count + 1)[:-1]

    def having(self, variables: Mask) -> Mask:
        """Tell for each block whether it has one of these variables."""
        return self.total(self.of_variable, 1.0 * variables) > 0


def _terms(objective: Node) -> dict[Node, Array]:
    """Return the nodes and weights of which the objective is the sum, as finely as possible."""
    pending, terms = {objective: np.ones(1)}, {}
    for node in reversed(in_order([objective])):
        if (weights := pending.pop(node, None)) is None or isinstance(node, Constant):
            continue
        if (factors := _linear_factors(node)) is None:
            terms[node] = weights
            continue
        for operand, passed in _passed_back(node, weights, factors):
            pending[operand] = pending.get(operand, 0.0) + passed
    return terms


def _linear_factors(node: Node) -> Mapping[int, Array | float] | None:
    """Return the factor of each operand that varies, or None if the node is not linear."""
    if isinstance(node, Add):
        return dict(enumerate(node.signs))
    if isinstance(node, Pick | Join | Total | MatrixProduct):
        return dict.fromkeys(range(len(node.operands)), 1.0)
    if isinstance(node, Apply) and node.operation in ("multiply", "divide"):
        left, right = node.operands
        if isinstance(right, Constant):
            return {0: right.provisional() ** (1.0 if node.operation == "multiply" else -1.0)}
        if isinstance(left, Constant) and node.operation == "multiply":
            return {1: left.provisional()}
    return None


def _passed_back(
    node: Node, weights: Array, factors: Mapping[int, Array | float]
) -> Iterator[tuple[Node, Array]]:
    """Give the entries of each operand the weights of those that read them, times its factor."""
    start = 0
    for k, factor in factors.items():
        operand = node.operands[k]
        if isinstance(node, Pick):
            yield operand, add_up(node.index, weights, operand.size)
        elif isinstance(node, Join):
            yield operand, weights[start : (start := start + operand.size)]
        elif isinstance(node, Total) and node.groups is not None:
            yield operand, weights[node.groups]
        elif isinstance(node, MatrixProduct):
            yield operand, weights @ node.matrix
        elif isinstance(node, Add | Apply) and operand.size == node.size:
            yield operand, weights * factor
        else:
            yield operand, np.full(operand.size, (weights * factor).sum())


def _last_read(nodes: list[Node], places: Mapping[str, Array]) -> dict[Node, Indices]:
    """Return for each entry the last free variable that it reads, or -1."""
    read: dict[Node, Array] = {}
    for node in nodes:
        if isinstance(node, Variable):
            read[node] = places[node.name]
        else:
            read[node] = node.greatest_read([read[each] for each in node.operands])
    return {node: np.maximum(each, -1).astype(int) for node, each in read.items()}


def _links(node: Node, read: Mapping[Node, Indices]) -> Iterator[Indices]:
    """Yield the pairs of variables that the node joins, as two rows."""
    if isinstance(node, Pick | Join) or not node.size:
        return
    own = read[node]
    if isinstance(node, Total) and node.groups is not None:
        own = own[node.groups]
    elif not isinstance(node, Add | Apply):
        own = own.max(keepdims=True)
    for operand in node.operands:
        pairs = np.array(np.broadcast_arrays(own, read[operand]))
        yield pairs[:, (pairs[1] >= 0) & (pairs[0] != pairs[1])]


def _components(size: int, links: list[Indices]) -> Indices:
    """Label connected variables alike, by hooking and shortcutting (Shiloach and Vishkin)."""
    labels, pairs = np.arange(size), np.hstack([np.empty((2, 0), int), *links])
    while (pairs := labels[pairs[:, labels[pairs[0]] != labels[pairs[1]]]]).size:
        np.minimum.at(labels, pairs.max(axis=0), pairs.min(axis=0))
        while (labels != (shorter := labels[labels])).any():
            labels = shorter
    return labels


def _curved(nodes: list[Node], read: Mapping[Node, Indices], size: int) -> Mask:
    """Tell for each variable whether some function that is not linear reads it."""
    is_curved, marks = np.zeros(size + 1, bool), dict[Node, Array]()
    for node in reversed(nodes):
        if isinstance(node, Variable):
            is_curved[read[node][marks.get(node, np.zeros(node.size)) > 0]] = True
            continue
        own = np.ones(node.size) if _linear_factors(node) is None else marks.get(node)
        if own is None:
            continue
        if isinstance(node, MatrixProduct):  # its columns might add up to 0
            marks[node.operands[0]] = np.ones(node.operands[0].size)
            continue
        for operand, passed in _passed_back(node, own, dict.fromkeys(range(len(node.operands)), 1)):
            marks[operand] = np.maximum(marks.get(operand, 0.0), passed > 0)
    return is_curved[:-1]
