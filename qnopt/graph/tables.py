"""Cubic splines through a table, and tables of two arguments.

Each is linear in the table's values: a sum of them, times weights that depend on the argument.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from qnopt.arrays import Array
from qnopt.errors import ProblemError
from qnopt.graph import make
from qnopt.graph.axes import Axis, keys_of
from qnopt.graph.frames import Site
from qnopt.graph.nodes import Answer, Constant, Node
from qnopt.graph.nodes.base import folded
from qnopt.graph.nodes.black_box import ArrayFunction
from qnopt.graph.sequences import knots_of, values_at_knots
from qnopt.graph.sizes import check_size
from qnopt.graph.tensors import Tensor, aligned, at_site, describe, frame_of, reordered, spread
from qnopt.language.syntax import Call
from qnopt.limits import MAX_WEIGHTED_POINTS

Weights = Callable[[Node, Array, Array, Site], Node]  # of x: interpolates each column of a table


class Spline(ArrayFunction):
    """The not-a-knot cubics through the columns of a table, straight beyond their ends."""

    __slots__ = ("cubic",)

    def __init__(self, x: Node, knots: Array, columns: Array, site: Site | None) -> None:
        from scipy.interpolate import CubicSpline

        super().__init__(columns.shape[1], [x], site, x.size)
        self.cubic = CubicSpline(knots, columns)

    def derivative(self, x: Array, order: int) -> Array:
        inside = np.clip(x, *self.cubic.x[[0, -1]])
        beyond, own = (x - inside)[..., None], self.cubic(inside, order)
        if order == 0:
            return np.asarray(own + beyond * self.cubic(inside, 1))
        return np.asarray(own if order == 1 else own * (beyond == 0))

    def value(self, x: Array) -> Array:
        return self.derivative(x, 0).ravel()

    def compute_batch(self, operands: Sequence[Array]) -> Array:
        return self.derivative(operands[0], 0).reshape(*operands[0].shape[:-1], self.size)

    def answer(self, x: Array) -> Answer:
        return _OnTheSpline(self, x)


class _OnTheSpline:
    def __init__(self, node: Spline, x: Array) -> None:
        self.node, self.x, self.values = node, x, node.value(x)

    @cached_property
    def _slopes(self) -> Array:
        return self.node.derivative(self.x, 1)

    @property
    def term_sizes(self) -> Array:
        largest = np.abs(self.node.cubic.c[-1]).max(axis=0)
        return np.abs(self.values) + np.ravel(largest + np.abs(self._slopes * self.x[:, None]))

    def tangent(self, direction: Array) -> Array:
        return np.ravel(self._slopes * direction[:, None])

    def adjoint(self, weights: Array) -> Array:
        return np.asarray((self._slopes * weights.reshape(len(self.x), -1)).sum(axis=1))

    def jacobian(self) -> Array:
        return self._slopes[..., None]

    def hessian(self, weights: Array) -> Array:
        terms = self.node.derivative(self.x, 2) * weights.reshape(len(self.x), -1)
        return np.asarray(terms.sum(axis=1)[:, None, None])


def _cubic(x: Node, knots: Array, columns: Array, site: Site) -> Node:
    try:
        with np.errstate(all="ignore"):
            node = Spline(x, knots, columns, site if columns.shape[1] == 1 else None)
    except ValueError:  # SciPy's word for a value or a slope that is not finite
        cause = "the values or slopes of this table are too large for a spline"
        raise ProblemError(cause, site.span.place, "look for a stray value, or rescale") from None
    return folded(node)


def _linear(x: Node, knots: Array, columns: Array, site: Site) -> Node:
    """y₁ + Σₖ (change of slope at xₖ)·max(x − xₖ, 0), with one kink for each x and knot."""
    count, width = columns.shape
    slopes = np.pad(np.diff(columns, axis=0) / np.diff(knots)[:, None], ((1, 1), (0, 0)))
    beyond = make.subtract(_repeated(x, count), make.constant(np.tile(knots, x.size)))
    each = Site(site.span, site.frame, (*site.shape, count), (*site.axes, 1))
    hinges = make.apply("max", beyond, make.constant(0.0), site=each)
    knot, column = np.nonzero(bends := np.diff(slopes, axis=0))
    entry = np.arange(x.size)[:, None]
    factors = make.constant(np.tile(bends[knot, column], x.size))
    terms = make.apply("multiply", factors, make.pick(hinges, (entry * count + knot).ravel()))
    total = make.total(terms, (entry * width + column).ravel(), x.size * width)
    return make.add([make.constant(np.tile(columns[0], x.size)), total], [1, 1])


def _repeated(node: Node, times: int) -> Node:
    return make.pick(node, np.repeat(np.arange(node.size), times))


def _inner_products(left: Node, right: Node, size: int, site: Site | None) -> Node:
    groups = np.repeat(np.arange(size), left.size // max(size, 1))
    return make.total(make.apply("multiply", left, right), groups, size, site)


def _cardinal(weights: Weights, x: Node, knots: Array, site: Site) -> Node:
    """Return the weight of each point of an axis, at each entry of x."""
    if len(knots) > MAX_WEIGHTED_POINTS:
        cause = f"this table is too large: an axis has {len(knots):,} points"
        raise ProblemError(f"{cause}, the cap is {MAX_WEIGHTED_POINTS:,}", site.span.place)
    return weights(x, knots, np.eye(len(knots)), site)


def _through(weights: Weights, x: Node, knots: Array, table: Tensor, site: Site) -> Node:
    """Interpolate each column of the table at each entry of x."""
    count, width = len(knots), table.node.size // (table.points * len(knots))
    if isinstance(table.node, Constant) and not (table.frame or table.node.origin):
        return weights(x, knots, table.node.values.reshape(count, width), site)
    check_size(x.size * count * width, site.span)
    cardinal = _cardinal(weights, x, knots, site)
    of_x = np.arange(cardinal.size).reshape(x.size, 1, count)
    own = table.positions().reshape(table.points, count, width).swapaxes(1, 2)
    left, right = np.broadcast_arrays(of_x, own[np.arange(x.size) * table.points // max(x.size, 1)])
    factors = make.pick(cardinal, left.ravel()), make.pick(table.node, right.ravel())
    return _inner_products(*factors, x.size * width, site if width == 1 else None)


def _in_order(table: Tensor, *orders: Any) -> Tensor:
    index = table.positions()[np.ix_(np.arange(table.points), *orders)]
    return table._replace(node=make.pick(table.node, index.ravel()))


def spline(call: Call, x: Tensor, xs: Tensor, ys: Tensor) -> Tensor:
    knots, order = knots_of(xs, call.arguments[1], call.function)
    site = Site(call.span, frame_of((x, ys)), x.shape, x.axes)
    table = _in_order(values_at_knots(call, xs, ys), order)
    return at_site(_through(_cubic, spread(x, site.frame, site.shape), knots, table, site), site)


def spline2(call: Call, x: Tensor, y: Tensor, *table: Tensor) -> Tensor:
    return _of_two(_cubic, call, x, y, table)


def interp2(call: Call, x: Tensor, y: Tensor, *table: Tensor) -> Tensor:
    return _of_two(_linear, call, x, y, table)


def _of_two(weights: Weights, call: Call, x: Tensor, y: Tensor, given: Sequence[Tensor]) -> Tensor:
    *axes, table = given
    if len(table.shape) != 2:
        cause = f"the table of {call.function} must be a matrix, not {describe(table.shape)}"
        raise ProblemError(cause, call.arguments[-1].span.place)
    if axes:
        table = reordered(table, [*axes[0].axes, *axes[1].axes], call.span)
    axes = axes or [_numbers_along(each, call) for each in table.axes]
    written = call.arguments[2], call.arguments[-2 if len(given) > 1 else -1]
    (xs, rows), (ys, columns) = (
        knots_of(*each, call.function) for each in zip(axes, written, strict=True)
    )
    if table.shape != (len(xs), len(ys)):
        cause = f"there are {len(xs)} by {len(ys)} points, but the table is {describe(table.shape)}"
        hint = "it needs a row for each x, and a column for each y: try transpose"
        raise ProblemError(cause, call.arguments[-1].span.place, hint)
    framing = Tensor(make.constant(np.zeros(table.points)), frame=table.frame)
    (at_x, at_y, _), site = aligned([x, y, framing], call.span)
    check_size(site.size * len(xs) * len(ys), call.span)
    at_x, at_y = (make.filled(each, site.size) for each in (at_x, at_y))
    along_x = _through(weights, at_x, xs, _in_order(table, rows, columns), site)
    return at_site(
        _inner_products(along_x, _cardinal(weights, at_y, ys, site), site.size, site), site
    )


def _numbers_along(axis: Axis, call: Call) -> Tensor:
    """Return the numbers that label an axis, as a map's first row and first column do."""
    for labels in keys_of(axis):
        try:
            values = np.array([float(labels.name(k).replace(",", ".")) for k in range(len(labels))])
        except ValueError:
            continue
        return Tensor(make.constant(values), values.shape, (1,))
    cause = "this table has no numbers for its first row and its first column"
    hint = f"give the points too: {call.function}(x, y, xs, ys, Z)"
    raise ProblemError(cause, call.arguments[-1].span.place, hint)
