"""Functions that only move a matrix's entries about, or add them up."""

from __future__ import annotations

import numpy as np

from qnopt.errors import ProblemError
from qnopt.graph import make
from qnopt.graph.frames import Site
from qnopt.graph.matrix_products import matrix_product
from qnopt.graph.nodes import Constant
from qnopt.graph.nodes.linear import Diagonal
from qnopt.graph.sizes import check_size
from qnopt.graph.tensors import Tensor, at_site, describe, reordered, transposed, values_of
from qnopt.language.syntax import Call


def transpose(call: Call, array: Tensor) -> Tensor:
    return transposed(array)


def dot(call: Call, a: Tensor, b: Tensor) -> Tensor:
    if len(a.shape) != 1 or a.shape != reordered(b, a.axes, call.span).shape:
        shapes = f"{describe(a.shape)} and {describe(b.shape)}"
        raise ProblemError(f"dot needs two vectors of one length, not {shapes}", call.span.place)
    return matrix_product(a, b, call.span)


def eye(call: Call, size: Tensor) -> Tensor:
    values = np.unique(values_of(size, call.arguments[0], "the size of eye"))
    if size.shape or len(values) != 1 or not (values[0] >= 1 and values[0].is_integer()):
        raise ProblemError("eye needs one whole number above 0", call.arguments[0].span.place)
    check_size(values[0] ** 2, call.span)
    count = int(values[0])
    return Tensor(make.constant(np.eye(count)), (count, count), (1, 1))


def diag(call: Call, array: Tensor) -> Tensor:
    if len(array.shape) != 1:
        matrix = with_paired_axes(call, array)
        entries = make.pick(matrix.node, np.einsum("kii->ki", matrix.positions()).ravel())
        return Tensor(entries, matrix.shape[:1], matrix.axes[:1], matrix.frame)
    check_size(array.node.size * array.shape[0], call.span)
    is_diagonal = np.eye(array.shape[0], dtype=bool)
    index = np.where(is_diagonal, array.positions()[..., None], array.node.size).ravel()
    padded = make.join([array.node, make.constant(0.0)])
    node = make.pick(padded, index) if isinstance(padded, Constant) else Diagonal(padded, index)
    return Tensor(node, array.shape * 2, array.axes * 2, array.frame)


def trace(call: Call, array: Tensor) -> Tensor:
    entries, site = diag(call, square(call, array)), Site(call.span, array.frame)
    groups = np.repeat(np.arange(entries.points), entries.shape[0])
    return at_site(make.total(entries.node, groups, site.size, site), site)


def square(call: Call, matrix: Tensor) -> Tensor:
    if len(matrix.shape) != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.shape[0]:
        cause = f"{call.function} needs a square matrix, not {describe(matrix.shape)}"
        hint = None
        if call.function == "solve" and len(matrix.shape) == 2:
            hint = "for least squares, write solve(transpose(A) @ A, transpose(A) @ b)"
        raise ProblemError(cause, call.span.place, hint)
    return matrix


def with_paired_axes(call: Call, matrix: Tensor) -> Tensor:
    """Return a square matrix with its columns in the order of its rows' labels."""
    return reordered(square(call, matrix), matrix.axes[:1] * 2, call.span)
