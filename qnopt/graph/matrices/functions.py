"""solve, inv, det, logdet and eigenvalues, as calls of the formula language."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from qnopt.arrays import Array, Indices, Mask
from qnopt.errors import ProblemError
from qnopt.graph import complex_values, make
from qnopt.graph.frames import Site
from qnopt.graph.implicit import variables_in
from qnopt.graph.matrices.factors import Pattern
from qnopt.graph.matrices.nodes import MatrixFunction
from qnopt.graph.matrices.rules import (
    Determinant,
    Eigenpairs,
    LinearSolve,
    LogDeterminant,
    is_symmetric,
)
from qnopt.graph.matrices.shapes import square, with_paired_axes
from qnopt.graph.nodes import Add, BlackBox, Constant, MatrixProduct, Node, evaluate, in_order
from qnopt.graph.nodes.base import folded
from qnopt.graph.nodes.complex_pair import ComplexPair
from qnopt.graph.sizes import check_size
from qnopt.graph.tensors import (
    Tensor,
    at_site,
    counted_from_one,
    describe,
    frame_of,
    reordered,
    spread,
)
from qnopt.language.syntax import Call

WIDEST_IN_A_LOOP = 300  # entries; a wider function gets a node for each pass
MOST_DENSE_ORDER = 5000  # of a matrix whose function needs all of it, or all of its inverse


def solve(call: Call, matrix: Tensor, right: Tensor) -> Tensor:
    square(call, matrix)
    if right.shape:
        right = reordered(right, (matrix.axes[0], *right.axes[1:]), call.span)
    if len(right.shape) not in (1, 2) or right.shape[0] != matrix.shape[0]:
        cause = f"cannot solve {describe(matrix.shape)} for {describe(right.shape)}"
        raise ProblemError(cause, call.span.place, "the right side needs a row for each equation")
    site = Site(
        call.span, frame_of((matrix, right)), right.shape, (matrix.axes[1], *right.axes[1:])
    )
    if matrix.is_complex:
        return _solved_in_blocks(site, matrix, right)
    return complex_values.linear(lambda part: _applied(LinearSolve, site, [matrix], part), right)


def _solved_in_blocks(site: Site, matrix: Tensor, right: Tensor) -> Tensor:
    """(A + jB)(x + jy) = c + jd is the real system [[A, -B], [B, A]] [x, y] = [c, d]."""
    a, b = matrix.node.operands
    at_a, at_b, at_minus_b = (matrix.positions() + k * a.size for k in range(3))
    blocks = np.block([[at_a, at_minus_b], [at_b, at_a]])
    rows = np.concatenate([right.positions(), right.positions() + right.node.size], axis=1)

    def gathered(parts: Sequence[Node], index: Indices, like: Tensor) -> Tensor:
        node = make.pick(make.join(parts), index.ravel())
        return counted_from_one(node, index.shape[1:], like.frame)

    system = gathered([a, b, make.add([b], [-1])], blocks, matrix)
    sides = gathered(make.both_parts(right.node), rows, right)
    both = _applied(LinearSolve, site._replace(shape=sides.shape, axes=sides.axes), [system], sides)
    halves = np.split(both.positions(), 2, axis=1)
    return at_site(ComplexPair(*(make.pick(both.node, each.ravel()) for each in halves)), site)


def inv(call: Call, matrix: Tensor) -> Tensor:
    order = _small(call, square(call, matrix)).shape[0]
    identity = Tensor(make.constant(np.eye(order)), matrix.shape, matrix.axes[:1] * 2)
    return solve(call, matrix, identity)


def det(call: Call, matrix: Tensor) -> Tensor:
    return _applied(
        Determinant, Site(call.span, matrix.frame), [_small(call, with_paired_axes(call, matrix))]
    )


def logdet(call: Call, matrix: Tensor) -> Tensor:
    return _applied(
        LogDeterminant,
        Site(call.span, matrix.frame),
        [_small(call, with_paired_axes(call, matrix))],
    )


def eigenvalues(call: Call, *given: Tensor) -> Tensor:
    first = _small(call, with_paired_axes(call, given[0]))
    matrices = [
        first,
        *(reordered(square(call, each), first.axes, call.span) for each in given[1:]),
    ]
    if matrices[-1].shape != first.shape:
        cause = f"K is {describe(first.shape)}, but M is {describe(matrices[-1].shape)}"
        raise ProblemError(cause, call.span.place)
    for matrix, written in zip(matrices, call.arguments, strict=True):
        if _is_plainly_asymmetric(matrix):
            cause = f"eigenvalues needs a symmetric matrix, and {written.span.excerpt} is not"
            raise ProblemError(
                cause, written.span.place, "the symmetric part is (A + transpose(A))/2"
            )
    return _applied(
        Eigenpairs, Site(call.span, frame_of(matrices), first.shape[:1], (1,)), matrices
    )


def _small(call: Call, matrix: Tensor) -> Tensor:
    if matrix.shape[0] > MOST_DENSE_ORDER:
        cause = f"{call.function} takes up to {MOST_DENSE_ORDER:,} rows, not {matrix.shape[0]:,}"
        raise ProblemError(cause, call.span.place, "solve(A, b) takes a large sparse matrix")
    return matrix


def _is_plainly_asymmetric(matrix: Tensor) -> bool:
    """Look at a random point, since a start may be symmetric by chance."""
    random, leaves = np.random.default_rng(0), variables_in([matrix.node])
    if any(isinstance(node, BlackBox) for node in in_order([matrix.node])):
        return False  # it may be dear
    point = {each.name: random.uniform(0.5, 1, each.size) for each in leaves}
    values = evaluate([matrix.node], point)[matrix.node].reshape(-1, *matrix.shape)
    return bool(np.isfinite(values).all()) and not all(map(is_symmetric, values))


def _applied(
    kind: Any, site: Site, matrices: Sequence[Tensor], right: Tensor | None = None
) -> Tensor:
    points, order = site.frame.size if site.frame else 1, matrices[0].shape[0]
    check_size(points * order**2, site.span)
    marks = [_may_be_nonzero(each.node).reshape(-1, order, order).any(axis=0) for each in matrices]
    is_entry = np.any(marks, axis=0) | np.eye(order, dtype=bool)
    pattern = Pattern(order, *np.nonzero(is_entry))
    operands = [
        make.pick(
            each.node,
            np.broadcast_to(each.positions()[:, is_entry], (points, len(pattern.rows))).ravel(),
        )
        for each in matrices
    ]
    operands += [spread(right, site.frame, right.shape)] if right else []
    size = site.size // max(points, 1)
    if points <= 1 or sum(each.size for each in operands) <= WIDEST_IN_A_LOOP * points:
        return at_site(folded(MatrixFunction(kind, pattern, size, operands, site, points)), site)
    passes = [
        MatrixFunction(
            kind,
            pattern,
            size,
            [make.pick(each, np.arange(each.size).reshape(points, -1)[k]) for each in operands],
            site._replace(frame=site.frame and site.frame.at(np.array([k]))),
            1,
        )
        for k in range(points)
    ]
    return at_site(make.join([folded(each) for each in passes]), site)


def _may_be_nonzero(output: Node) -> Mask:
    """Mark the entries that are not 0 by their form. Reading a parameter ties the graph to it."""
    marks: dict[Node, Array] = {}
    for node in in_order([output]):
        own = [marks[each] for each in node.operands]
        if isinstance(node, Constant):
            found = node.values != 0
        elif isinstance(node, Add):
            found = sum(own[1:], own[0])
        elif isinstance(node, MatrixProduct):
            found = (node.matrix != 0) @ own[0]
        elif node.is_linear:
            found = node.compute(own)
        elif make.applies(node, "multiply"):
            found = own[0] & own[1]
        elif make.applies(node, "divide"):
            found = own[0]
        elif make.applies(node, "choose"):
            found = own[1] | own[2]
        else:
            found = np.ones(1, bool)
        marks[node] = np.broadcast_to(found != 0, node.size)
    return marks[output]
