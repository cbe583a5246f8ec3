"""Nodes with a shape, and how they are broadcast, stacked and transposed."""

from __future__ import annotations

from collections.abc import Sequence
from math import prod
from typing import NamedTuple

import numpy as np

from qnopt.arrays import Array, Indices
from qnopt.errors import ProblemError
from qnopt.graph import make
from qnopt.graph.axes import Axis, are_identical, combined, inheriting, order_for, renumbered
from qnopt.graph.frames import Frame, Site
from qnopt.graph.nodes import Constant, Node, Variable, in_order
from qnopt.graph.nodes.complex_pair import ComplexPair
from qnopt.graph.sizes import check_size
from qnopt.language.labels import Labels
from qnopt.language.syntax import Formula, Span, Words
from qnopt.limits import MAX_JOINED


class Tensor(NamedTuple):
    """With a frame, the node holds an array of this shape for each point of the frame."""

    node: Node
    shape: tuple[int, ...] = ()
    axes: tuple[Axis, ...] = ()
    frame: Frame | None = None
    words: Words | None = None  # if its values are keys: whose, with the labels that they stand for
    power: Span | None = None  # where it was raised entry by entry, if that looks like a slip

    @property
    def is_text(self) -> bool:
        return self.words is not None and self.words.labels.is_text

    @property
    def is_complex(self) -> bool:
        return type(self.node) is ComplexPair

    @property
    def points(self) -> int:
        return self.frame.size if self.frame else 1

    def positions(self) -> Indices:
        """Each entry's place in the node, with the points along axis 0."""
        return np.arange(self.node.size).reshape(self.points, *self.shape)


def counted_from_one(node: Node, shape: tuple[int, ...], frame: Frame | None = None) -> Tensor:
    return Tensor(node, shape, (1,) * len(shape), frame)


def describe(shape: tuple[int, ...]) -> str:
    if len(shape) < 2:
        return f"a vector of {shape[0]}" if shape else "a single number"
    return f"a {' by '.join(map(str, shape))} {'matrix' if len(shape) == 2 else 'array'}"


def require_constant(tensor: Tensor, formula: Formula, what: str) -> Constant:
    """Return the tensor's node, or raise ProblemError if it depends on a variable."""
    if tensor.is_complex:
        raise ProblemError(f"{what} is complex, but must be real here", formula.span.place)
    if not isinstance(tensor.node, Constant):
        variable = next(n for n in in_order([tensor.node]) if isinstance(n, Variable))
        cause = f"{what} must be constant, but this depends on the variable {variable.name}"
        hint = "put it under 'define'" if what.startswith("the parameter") else None
        raise ProblemError(cause, formula.span.place, hint)
    return tensor.node


def values_of(tensor: Tensor, formula: Formula, what: str) -> Array:
    """Return a constant's values, with the points of its frame along axis 0."""
    return require_constant(tensor, formula, what).values.reshape(tensor.points, *tensor.shape)


def frame_of(tensors: Sequence[Tensor]) -> Frame | None:
    return next((tensor.frame for tensor in tensors if tensor.frame), None)


def spread(tensor: Tensor, frame: Frame | None, shape: tuple[int, ...]) -> Node:
    """The tensor's entries, repeated to fill the frame and the shape."""
    if tensor.frame is frame and tensor.shape == shape:
        return tensor.node
    target = (frame.size if frame else 1, prod(shape))
    positions = np.arange(tensor.node.size).reshape(tensor.points, prod(tensor.shape))
    return make.pick(tensor.node, np.broadcast_to(positions, target).ravel())


def reordered(tensor: Tensor, axes: Sequence[Axis], span: Span) -> Tensor:
    """With its labels in the order of these axes."""
    if len(axes) != len(tensor.axes) or are_identical(tensor.axes, axes):
        return tensor
    for k, (target, own) in enumerate(zip(axes, tensor.axes, strict=True)):
        if (order := order_for(target, own, span)) is not None:
            node = make.pick(tensor.node, tensor.positions().take(order, k + 1).ravel())
            new = (*tensor.axes[:k], target, *tensor.axes[k + 1 :])
            tensor = tensor._replace(node=node, axes=new)
    return tensor


def at_each_entry(tensor: Tensor, site: Site) -> Node:
    """The tensor's entry for each of the site's."""
    return spread(reordered(tensor, site.axes, site.span), site.frame, site.shape)


def common_site(tensors: Sequence[Tensor], span: Span) -> Site:
    """The frame, shape and axes of an entrywise operation's result."""
    frame, shape, axes = None, tensors[0].shape, tensors[0].axes
    for tensor in tensors:
        frame = frame or tensor.frame
        if not tensor.shape:
            continue
        if not shape:
            shape, axes = tensor.shape, tensor.axes
        elif tensor.shape != shape:
            reordered(tensor, axes, span)  # labels would tell better what is missing
            cause = f"cannot combine {describe(shape)} with {describe(tensor.shape)}"
            hint = "arrays combine entry by entry; @ is the matrix product"
            if any(isinstance(axis, Labels) for axis in (*axes, *tensor.axes)):
                hint = "to give each row its label's entry, pick it by the column, as in Vm[state]"
            raise ProblemError(cause, span.place, hint)
        elif not are_identical(tensor.axes, axes):
            axes = tuple(map(combined, axes, tensor.axes))
    return Site(span, frame, shape, axes)


def aligned(tensors: Sequence[Tensor], span: Span) -> tuple[list[Node], Site]:
    """Operands ready for an entrywise operation, and the site of its result."""
    site = common_site(tensors, span)
    if site.frame and site.shape:
        check_size(site.size, span)
    nodes = [
        at_each_entry(tensor, site) if tensor.shape or tensor.frame else tensor.node
        for tensor in tensors
    ]
    return nodes, site


def at_site(node: Node, site: Site) -> Tensor:
    return Tensor(node, site.shape, site.axes, site.frame)


def stacked(items: Sequence[Tensor], span: Span) -> Tensor:
    """[a, b, ...]"""
    frame, shape = frame_of(items), items[0].shape if items else ()
    axes = renumbered(items[0].axes) if items else ()
    common = axes
    for item in items:
        if len(item.axes) == len(axes):  # the first with labels sets the order, wherever it stands
            pairs = zip(common, item.axes, strict=True)
            common = tuple(combined(a, b) if isinstance(a, int) else a for a, b in pairs)
    items, axes = [reordered(item, common, span) for item in items], inheriting(axes, common)
    for item in items:
        if item.shape != shape:
            cause = f"this list mixes {describe(shape)} with {describe(item.shape)}"
            raise ProblemError(cause, span.place, "the items of a list must have one shape")
    points = frame.size if frame else 1
    check_size(len(items) * points * prod(shape), span, MAX_JOINED)
    node = make.join([spread(item, frame, shape) for item in items])
    if frame:
        by_item = np.arange(node.size).reshape(len(items), points, prod(shape))
        node = make.pick(node, by_item.swapaxes(0, 1).ravel())
    return Tensor(node, (len(items), *shape), (1, *axes), frame)


def transposed(tensor: Tensor) -> Tensor:
    axes = (0, *range(len(tensor.shape), 0, -1))
    node = make.pick(tensor.node, tensor.positions().transpose(axes).ravel())
    return Tensor(node, tensor.shape[::-1], tensor.axes[::-1], tensor.frame, power=tensor.power)
