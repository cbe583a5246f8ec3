"""Makers of nodes. Whatever depends on data alone is computed here, once."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from qnopt.arrays import Array, Indices
from qnopt.graph.frames import Site
from qnopt.graph.nodes import Add, Apply, Constant, MatrixProduct, Node, Pick, Total, linear
from qnopt.graph.nodes.base import folded
from qnopt.graph.nodes.complex_pair import ComplexPair, Modulus
from qnopt.graph.operations import WHOLE_POWERS

DENSE_ENTRIES = 4096  # from here on a constant matrix is worth a call to BLAS

_POWER_NAMES = {exponent: name for name, exponent in WHOLE_POWERS.items()}


def constant(values: float | Array) -> Constant:
    return Constant(np.asarray(values, float).reshape(-1))


def pick(source: Node, index: Indices) -> Node:
    if isinstance(source, ComplexPair):
        return ComplexPair(*(linear.pick(part, index) for part in source.operands))
    return linear.pick(source, index)


def join(parts: Sequence[Node]) -> Node:
    if ComplexPair in map(type, parts):
        return ComplexPair(*map(linear.join, zip(*map(both_parts, parts), strict=True)))
    return linear.join(parts)


def both_parts(node: Node) -> Sequence[Node]:
    """Return the real and the imaginary part."""
    return node.operands if isinstance(node, ComplexPair) else (node, constant(np.zeros(node.size)))


def apply(operation: str, *operands: Node, site: Site | None = None) -> Node:
    return folded(Apply(operation, operands, site))


def add(terms: Sequence[Node], signs: Sequence[int], site: Site | None = None) -> Node:
    """Leading constants are folded; later ones keep their place in the order of additions."""
    lead = next((k for k, term in enumerate(terms) if not isinstance(term, Constant)), 0)
    if lead > 1:
        terms, signs = [add(terms[:lead], signs[:lead], site), *terms[lead:]], [1, *signs[lead:]]
    return folded(Add(terms, signs, site))


def subtract(left: Node, right: Node, site: Site | None = None) -> Node:
    return add((left, right), (1, -1), site)


def multiply(left: Node, right: Node, site: Site | None = None) -> Node:
    if _is_logarithm(left):
        left, right = right, left
    return apply("times_log" if _is_logarithm(right) else "multiply", left, right, site=site)


def _is_logarithm(node: Node) -> bool:
    """Also where its entries were picked or repeated, or were computed from data."""
    while True:
        if isinstance(node, Constant) and node.origin:
            node = node.origin
        elif isinstance(node, Pick):
            node = node.operands[0]
        else:
            return applies(node, "log", "log1p", "log2", "log10")


def applies(node: Node, *operations: str) -> bool:
    return isinstance(node, Apply) and node.operation in operations


def power(base: Node, exponent: Node, site: Site | None = None) -> Node:
    if isinstance(exponent, Constant) and exponent.size == 1:
        value = exponent.values[0]
        if value == 1:
            return base
        if value == 2 and _is_norm(base):  # the root has no slope at 0, but its square has
            return base.operands[0]
        if value >= 2 and value % 2 == 0 and (square := _squared_modulus(base)):
            return power(square, constant(value / 2), site)
        if value in _POWER_NAMES and (value == 2 or not isinstance(base, Constant)):
            return apply(_POWER_NAMES[value], base, site=site)
    return apply("power", base, exponent, site=site)


def _squared_modulus(node: Node) -> Node | None:
    """Return the square of |z| without the root, also where its entries were picked."""
    if isinstance(node, Pick):
        square = _squared_modulus(node.operands[0])
        return square and pick(square, node.index)
    if not isinstance(node, Modulus):
        return None
    (inner,) = node.operands
    return inner if node.operation == "sqrt" else apply("power2", inner, site=node.site)


def _is_norm(node: Node) -> bool:
    if not applies(node, "sqrt"):
        return False
    (squares,) = node.operands
    return isinstance(squares, Total) and applies(squares.operands[0], "power2")


def filled(node: Node, size: int) -> Node:
    """A node of one entry, repeated."""
    return node if node.size == size else pick(node, np.zeros(size, int))


def total(
    source: Node, groups: Indices | None = None, size: int = 1, site: Site | None = None
) -> Node:
    if source.size == 0:
        return constant(np.zeros(size))
    if groups is None or size == 1:
        return folded(Total(source, None, 1, site))
    product = _as_matrix_product(source, groups, size, site)
    return product or folded(Total(source, groups, size, site))


def _as_matrix_product(source: Node, groups: Indices, rows: int, site: Site | None) -> Node | None:
    """sum(X[i, j]*w[j] for j in ...) is X @ w."""
    if not applies(source, "multiply") or source.size < DENSE_ENTRIES or source.size % rows:
        return None
    data, picked = sorted(source.operands, key=lambda node: not isinstance(node, Constant))
    if not (isinstance(data, Constant) and isinstance(picked, Pick)) or data.origin:
        return None
    if data.size != picked.size or (np.arange(rows) != groups.reshape(rows, -1).T).any():
        return None
    index = picked.index.reshape(rows, -1)
    if np.any(index - index[0]):
        return None
    return matrix_product(data.values.reshape(rows, -1), pick(picked.operands[0], index[0]), site)


def is_dense(matrix: Array) -> bool:
    sample = matrix[:: max(1, len(matrix) // 256)]
    return matrix.size >= DENSE_ENTRIES and bool(np.count_nonzero(sample) > sample.size / 10)


def matrix_product(matrix: Array, vector: Node, site: Site | None = None) -> Node:
    """A matrix that is small or mostly zeros becomes a weighted sum, which keeps its sparsity."""
    if is_dense(matrix):
        return folded(MatrixProduct(matrix, vector, site))
    rows, columns = np.nonzero(matrix)
    if not len(rows):
        return constant(np.zeros(len(matrix)))
    terms = apply("multiply", constant(matrix[rows, columns]), pick(vector, columns))
    return folded(Total(terms, rows, len(matrix), site))


def pairwise(
    operation: str | Callable[[Node, Node], Node],
    if_empty: float,
    source: Node,
    groups: Indices,
    size: int,
) -> Node:
    """Combines neighbours until one entry is left of each group, as for a product."""
    combine = partial(apply, operation) if isinstance(operation, str) else operation
    order = np.argsort(groups, kind="stable")
    source, groups = pick(source, order), groups[order]
    while (groups[1:] == groups[:-1]).any():
        rank = np.arange(len(groups)) - np.searchsorted(groups, groups)
        paired = np.append(groups[1:] == groups[:-1], False)
        left = np.flatnonzero((rank % 2 == 0) & paired)
        alone = np.flatnonzero((rank % 2 == 0) & ~paired)
        pairs = combine(pick(source, left), pick(source, left + 1))
        kept = np.concatenate([left, alone])
        order = np.argsort(kept)
        source, groups = pick(join([pairs, pick(source, alone)]), order), groups[kept[order]]
    position = np.full(size, len(groups))  # an empty group takes the entry joined on below
    position[groups] = np.arange(len(groups))
    whole = source if len(groups) == size else join([source, constant(if_empty)])
    return pick(whole, position)
