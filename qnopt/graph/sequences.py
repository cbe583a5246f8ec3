"""Functions along a vector: running sums, and interpolation in a table."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from qnopt.arrays import Array, Indices
from qnopt.errors import ProblemError
from qnopt.graph import make
from qnopt.graph.axes import keys_of
from qnopt.graph.frames import Site
from qnopt.graph.nodes import Constant, Node
from qnopt.graph.remarks import remark_on_position
from qnopt.graph.sizes import check_size
from qnopt.graph.tensors import Tensor, at_site, describe, frame_of, reordered, spread, values_of
from qnopt.language.syntax import Formula, Span


def running_sum(vector: Tensor, span: Span) -> Tensor:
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


def interpolated(arguments: Sequence[Tensor], written: Sequence[Formula], span: Span) -> Tensor:
    """interp(x, xs, ys): linear between the points, and level beyond them."""
    x, xs, ys = arguments
    knots, order = _knots(xs, written[1])
    ys = reordered(ys, xs.axes, span)
    if ys.shape != xs.shape:
        cause = f"interp has {len(knots)} points, but their values are {describe(ys.shape)}"
        raise ProblemError(cause, written[2].span.place)
    site = Site(span, frame_of((x, ys)), x.shape, x.axes)
    at = spread(x, site.frame, site.shape)
    table = ys.positions()[:, order]  # where each point's values are
    row = np.arange(site.size) * ys.points // max(site.size, 1)
    if isinstance(at, Constant) and not np.isnan(at.values).any():
        return at_site(_between_knots(at.values, knots, ys.node, table, row, site), site)
    return at_site(_as_hinges(at, knots, ys.node, table, row, site), site)


def _knots(xs: Tensor, written: Formula) -> tuple[Array, Indices]:
    """In ascending order, and where each came from."""
    values = values_of(xs, written, "the points of interp")
    if xs.frame or len(xs.shape) != 1 or xs.shape[0] < 2:
        raise ProblemError(
            "the points of interp must be one vector of 2 or more", written.span.place
        )
    order = np.arange(xs.shape[0])[:: 1 if values[0, 0] < values[0, -1] else -1]
    knots = values[0, order]
    if not (is_rising := (np.diff(knots) > 0) & np.isfinite(np.diff(knots))).all():
        a, b = knots[is_rising.argmin() :][:2]
        cause = f"the points of interp must rise or fall throughout, but {a:g} is beside {b:g}"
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
