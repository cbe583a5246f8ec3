"""The operator `@`."""

from __future__ import annotations

from math import prod

import numpy as np

from qnopt.arrays import Array, Indices
from qnopt.errors import ProblemError
from qnopt.graph import complex_values, make
from qnopt.graph.frames import Site
from qnopt.graph.nodes import Constant, Node
from qnopt.graph.nodes.linear import Diagonal
from qnopt.graph.remarks import located, remark
from qnopt.graph.sizes import check_shape, check_size
from qnopt.graph.tensors import Tensor, at_site, describe, frame_of, reordered
from qnopt.language.syntax import Span


def matrix_product(left: Tensor, right: Tensor, span: Span) -> Tensor:
    if left.is_complex or right.is_complex:
        return complex_values.bilinear(lambda a, b: matrix_product(a, b, span), left, right)
    for power in filter(None, (left.power, right.power)):
        text = (
            f"{located(power)} is taken entry by entry: beside @ it is no inverse or matrix power"
        )
        remark("entrywise_power", text)
    if left.axes and right.axes:
        right = reordered(right, (left.axes[-1], *right.axes[1:]), span)
    ranks = len(left.shape), len(right.shape)
    if not set(ranks) <= {1, 2} or left.shape[-1] != right.shape[0]:
        cause = f"cannot multiply {describe(left.shape)} by {describe(right.shape)} with @"
        hint = "use * with a single number" if 0 in ranks else "the inner lengths must agree"
        raise ProblemError(cause, span.place, hint)
    frame, shape = frame_of((left, right)), left.shape[:-1] + right.shape[1:]
    site = Site(span, frame, shape, left.axes[:-1] + right.axes[1:])
    sizes = prod(left.shape[:-1]), left.shape[-1], prod(right.shape[1:])
    check_shape(shape, span)
    if not frame and (scaled := _with_a_diagonal(left, right)):
        return at_site(scaled, site)
    node = None if frame or not shape else _with_data(left.node, right.node, sizes, site)
    return at_site(node or _term_by_term(left, right, sizes, site), site)


def passes_for_matrix_power(base: Tensor, exponent: Tensor) -> bool:
    """Tell whether base^exponent could be read as a power of a square matrix, or an inverse."""
    if len(base.shape) != 2 or exponent.shape or base.shape == (1, 1):
        return False
    # A Parameter is left out, since reading its value would tie the graph to that value.
    is_inverse = type(exponent.node) is Constant and bool((exponent.node.values == -1).all())
    return base.shape[0] == base.shape[1] or is_inverse


def _with_a_diagonal(left: Tensor, right: Tensor) -> Node | None:
    """Scale rows or columns, where a factor is diag(v). Zeros of data stay zeros by their form."""
    for one, other, axis in ((right, left, -1), (left, right, 0)):
        if isinstance(one.node, Diagonal) and len(one.shape) == 2:
            which = np.indices(other.shape)[axis].ravel()
            return make.apply("multiply", other.node, make.pick(one.node.operands[0], which))
    return None


def _with_data(left: Node, right: Node, sizes: tuple[int, int, int], site: Site) -> Node | None:
    """The product where a factor is finite data, whose zeros can be left out. Otherwise None."""
    rows, inner, columns = sizes
    if isinstance(left, Constant) and not left.origin:
        matrix = left.values.reshape(rows, inner)
        if isinstance(right, Constant) and not right.origin:
            return make.constant(matrix @ right.values.reshape(inner, columns))
        if columns == 1:
            return make.matrix_product(matrix, right, site)
        each = np.arange(right.size).reshape(inner, columns).T
        by_column = _times_each(matrix, right, each, site)
        return make.pick(by_column, np.arange(by_column.size).reshape(columns, rows).T.ravel())
    if isinstance(right, Constant) and not right.origin:
        matrix = right.values.reshape(inner, columns).T
        if rows == 1:
            return make.matrix_product(matrix, left, site)
        each = np.arange(left.size).reshape(rows, inner)
        return _times_each(matrix, left, each, site)
    return None


def _times_each(matrix: Array, source: Node, vectors: Indices, site: Site) -> Node:
    """The matrix times each vector, end to end. A row of `vectors` picks one from the source."""
    if make.is_dense(matrix):
        return make.join([make.matrix_product(matrix, make.pick(source, k)) for k in vectors])
    rows, columns = np.nonzero(matrix)
    check_size(len(rows) * len(vectors), site.span)
    factors = make.constant(np.tile(matrix[rows, columns], len(vectors)))
    terms = make.apply("multiply", factors, make.pick(source, vectors[:, columns].ravel()))
    groups = (np.arange(len(vectors))[:, None] * len(matrix) + rows).ravel()
    return make.total(terms, groups, len(vectors) * len(matrix), site)


def _term_by_term(left: Tensor, right: Tensor, sizes: tuple[int, int, int], site: Site) -> Node:
    rows, inner, columns = sizes
    points = site.frame.size if site.frame else 1
    check_size(points * rows * inner * columns, site.span)
    a = left.positions().reshape(left.points, rows, 1, inner)
    b = right.positions().reshape(right.points, 1, inner, columns).swapaxes(2, 3)
    a, b = np.broadcast_arrays(a, b)
    terms = make.multiply(make.pick(left.node, a.ravel()), make.pick(right.node, b.ravel()))
    size = points * rows * columns
    return make.total(terms, np.repeat(np.arange(size), inner), size, site)
