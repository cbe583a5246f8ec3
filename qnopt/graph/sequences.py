"""Functions along a vector: running sums, convolution, and interpolation in a table."""

from __future__ import annotations

import numpy as np

from qnopt.arrays import Array, Indices
from qnopt.errors import ProblemError
from qnopt.graph import complex_values, make
from qnopt.graph.axes import keys_of
from qnopt.graph.frames import Site
from qnopt.graph.nodes import Constant, Node
from qnopt.graph.remarks import remark_on_position
from qnopt.graph.sizes import check_size
from qnopt.graph.tensors import Tensor, at_site, describe, frame_of, reordered, spread, values_of
from qnopt.language.syntax import Call, Formula, Span
from qnopt.limits import MAX_CONVOLUTION_TERMS


def cumsum(call: Call, vector: Tensor) -> Tensor:
    return complex_values.linear(lambda part: _running_sum(part, call.span), vector)


def _running_sum(vector: Tensor, span: Span) -> Tensor:
    if len(vector.shape) != 1:
        raise ProblemError(f"cumsum needs a vector, not {describe(vector.shape)}", span.place)
    site, node = Site(span, vector.frame, vector.shape, vector.axes), vector.node
    remark_on_position(keys_of(vector.axes[0]), span)
    if isinstance(node, Constant) and not node.origin:
        return at_site(make.constant(node.values.reshape(vector.points, -1).cumsum(axis=1)), site)
    # Hillis and Steele's scan: after each pass, an entry holds the sum of twice as many.
    positions, reach = vector.positions(), 1
    while reach < vector.shape[0]:
        earlier = np.where(np.arange(vector.shape[0]) >= reach, positions - reach, node.size)
        shifted = make.pick(make.join([node, make.constant(0.0)]), earlier.ravel())
        node, reach = make.add([shifted, node], [1, 1], site), 2 * reach
    return at_site(node, site)


def convolve(call: Call, a: Tensor, b: Tensor) -> Tensor:
    """Entry k is the sum of a[j]·b[k + 1 − j], for as many entries as b has."""
    if len(a.shape) != 1 or len(b.shape) != 1:
        cause = f"convolve needs two vectors, not {describe(a.shape)} and {describe(b.shape)}"
        raise ProblemError(cause, call.span.place)
    site, length = Site(call.span, frame_of((a, b)), b.shape, b.axes), b.shape[0]
    for each in (a, b):
        remark_on_position(keys_of(each.axes[0]), call.span)
    if (
        isinstance(a.node, Constant)
        and isinstance(b.node, Constant)
        and not site.frame
        and a.shape[0] * length
    ):
        check_size(min(a.shape[0], length) * length, call.span, MAX_CONVOLUTION_TERMS)
        values = np.convolve(a.node.values[:length], b.node.values)[:length]
        return at_site(make.constant(values), site)
    check_size(site.size * min(a.shape[0], length), call.span)
    for known, other in ((a, b), (b, a)):
        is_data = isinstance(known.node, Constant) and not known.node.origin
        if is_data and not site.frame and 2 * a.shape[0] > length:
            lags = np.arange(length)[:, None] - np.arange(other.shape[0])
            padded = np.append(values_of(known, call, "")[0], 0.0)
            toeplitz = padded[np.where((lags >= 0) & (lags < known.shape[0]), lags, -1)]
            return at_site(make.matrix_product(toeplitz, other.node, site), site)
    k, j = np.nonzero(np.arange(length)[:, None] >= np.arange(min(a.shape[0], length)))
    factors = np.broadcast_arrays(a.positions()[:, j], b.positions()[:, k - j])
    terms = make.apply(
        "multiply", *(make.pick(t.node, f.ravel()) for t, f in zip((a, b), factors, strict=True))
    )
    groups = np.arange(len(factors[0]))[:, None] * length + k
    return at_site(make.total(terms, groups.ravel(), site.size, site), site)


def interp(call: Call, x: Tensor, xs: Tensor, ys: Tensor) -> Tensor:
    """Linear between the points, and level beyond them."""
    span, (knots, order) = call.span, knots_of(xs, call.arguments[1], call.function)
    ys = values_at_knots(call, xs, ys)
    site = Site(span, frame_of((x, ys)), x.shape, x.axes)
    at = spread(x, site.frame, site.shape)
    table = ys.positions()[:, order]  # where each point's values are
    row = np.arange(site.size) * ys.points // max(site.size, 1)
    if isinstance(at, Constant) and not np.isnan(at.values).any():
        return at_site(_between_knots(at.values, knots, ys.node, table, row, site), site)
    return at_site(_as_hinges(at, knots, ys.node, table, row, site), site)


def values_at_knots(call: Call, xs: Tensor, ys: Tensor) -> Tensor:
    ys = reordered(ys, xs.axes, call.span)
    if ys.shape != xs.shape:
        cause = (
            f"{call.function} has {xs.shape[0]} points, but their values are {describe(ys.shape)}"
        )
        raise ProblemError(cause, call.arguments[2].span.place)
    return ys


def knots_of(xs: Tensor, written: Formula, function: str) -> tuple[Array, Indices]:
    """In ascending order, and where each came from."""
    values = values_of(xs, written, f"the points of {function}")
    if xs.frame or len(xs.shape) != 1 or xs.shape[0] < 2:
        raise ProblemError(
            f"the points of {function} must be one vector of 2 or more", written.span.place
        )
    order = np.arange(xs.shape[0])[:: 1 if values[0, 0] < values[0, -1] else -1]
    knots = values[0, order]
    if not (is_rising := (np.diff(knots) > 0) & np.isfinite(np.diff(knots))).all():
        a, b = knots[is_rising.argmin() :][:2]
        cause = f"the points of {function} must rise or fall throughout, but {a:g} is beside {b:g}"
        raise ProblemError(cause, written.span.place)
    return knots, order


def _between_knots(
    x: Array, knots: Array, ys: Node, table: Indices, row: Indices, site: Site
) -> Node:
    piece = np.clip(knots.searchsorted(x, "right") - 1, 0, len(knots) - 2)
    share = np.clip((x - knots[piece]) / np.diff(knots)[piece], 0, 1)
    ends = [
        make.apply("multiply", make.constant(weight), make.pick(ys, table[row, piece + side]))
        for side, weight in enumerate((1 - share, share))
    ]
    return make.add(ends, [1, 1], site)


def _as_hinges(x: Node, knots: Array, ys: Node, table: Indices, row: Indices, site: Site) -> Node:
    """y₁ + Σₖ (change of slope at xₖ)·max(x - xₖ, 0), whose kinks are those of max."""
    points, count = table.shape
    check_size(site.size * count, site.span)
    rises = make.subtract(make.pick(ys, table[:, 1:].ravel()), make.pick(ys, table[:, :-1].ravel()))
    slopes = make.apply("divide", rises, make.constant(np.tile(np.diff(knots), points)))
    padded = make.join([slopes, make.constant(0.0)])
    sides = np.pad(
        np.arange(slopes.size).reshape(points, -1), ((0, 0), (1, 1)), constant_values=slopes.size
    )
    bends = make.subtract(
        make.pick(padded, sides[:, 1:].ravel()), make.pick(padded, sides[:, :-1].ravel())
    )
    entry = np.repeat(np.arange(site.size), count)
    beyond = make.subtract(make.pick(x, entry), make.constant(np.tile(knots, site.size)))
    each = Site(site.span, site.frame, (*site.shape, count), (*site.axes, 1))
    hinges = make.apply("max", beyond, make.constant(0.0), site=each)
    weights = make.pick(bends, (row[:, None] * count + np.arange(count)).ravel())
    total = make.total(make.apply("multiply", weights, hinges), entry, site.size, site)
    return make.add([make.pick(ys, table[row, 0]), total], [1, 1], site)
