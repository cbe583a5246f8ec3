"""Declared arrays: `name[i in 1..N]: formula`."""

from __future__ import annotations

from dataclasses import replace
from math import prod

import numpy as np

from qnopt.arrays import Array
from qnopt.blocks import BLOCK, in_blocks
from qnopt.errors import ProblemError
from qnopt.graph import tensors
from qnopt.graph.axes import Axis, first_index, inheriting, keys_of
from qnopt.graph.frames import OUTSIDE, Frame, Site
from qnopt.graph.loops import box, unroll
from qnopt.graph.nodes import Constant
from qnopt.graph.scope import Scope
from qnopt.graph.sizes import Tally, check_shape, check_size
from qnopt.graph.tensors import Tensor, describe
from qnopt.language.syntax import Formula, Loop, free_names


class DeclaredEntries:
    """The entries that a declaration's loop makes: a box, or a flat list in loop order."""

    def __init__(self, scope: Scope, loop: Loop, may_be_complex: bool = False) -> None:
        self.scope, self.loop = scope, loop
        self._evaluate = Scope.real_or_complex if may_be_complex else Scope.tensor
        self.box = box(scope, loop)
        self._frame: Frame | None = None
        self._filled_along: tuple[Axis, ...] = ()  # the axes, once an array has filled them

    @property
    def frame(self) -> Frame:
        self._frame = self._frame or unroll(self.scope, self.loop, OUTSIDE, may_repeat=True).frame
        return self._frame

    @property
    def site(self) -> Site:
        return self.box or Site(self.loop.span, None, (self.frame.size,), (1,))

    def entries(self, shape: tuple[int, ...]) -> Frame | None:
        """The indices of each entry, if an array of this shape is a flat list of numbers."""
        return None if self.box or shape != self.site.shape else self.frame

    def require_box(self, what: str) -> Site:
        if not self.box:
            cause = f"{what} needs a rectangular range with no filter"
            hint = "declare the whole rectangle, and use the entries that you need"
            raise ProblemError(cause, self.loop.span.place, hint)
        return self.box

    def tensor(self, formula: Formula) -> Tensor:
        """The formula at every entry. One that uses no index fills them, or lists them."""
        tally, held = self.scope.tally, self.scope.tally.constant
        tally.check(formula.span, coming=self.site.size)
        result = self._tensor(formula)
        if isinstance(result.node, Constant):
            tally.constant = held + result.node.size
        tally.check(formula.span)
        return result

    def _tensor(self, formula: Formula) -> Tensor:
        site = self.site
        indices = {each.index for each in self.loop.ranges}
        used = {use.name for use in free_names(formula)}
        if used & indices:
            if self.box and site.size >= 4 * BLOCK and self._are_constants(used - indices):
                values = self._in_blocks(formula, site)
                if values is not None:
                    return tensors.at_site(Constant(values), site)
            body = self._evaluate(self.scope, formula, self.frame)
            check_size(site.size * prod(body.shape), formula.span)
            check_shape(site.shape + body.shape, formula.span)
            node = tensors.spread(body, self.frame, body.shape)
            return Tensor(node, site.shape + body.shape, self._axes_as_picked() + body.axes)
        axes = self._filled_along or site.axes
        body = tensors.reordered(self._evaluate(self.scope, formula), axes, formula.span)
        if body.shape not in ((), site.shape):
            cause = f"the range declares {describe(site.shape)}, but this is {describe(body.shape)}"
            raise ProblemError(cause, formula.span.place)
        if body.shape:
            self._filled_along = axes = inheriting(axes, body.axes)
        return Tensor(tensors.spread(body, None, site.shape), site.shape, axes)

    def _axes_as_picked(self) -> tuple[Axis, ...]:
        """A range of numbers keeps the order of the labels that its index has picked."""
        if not self.box:
            return self.site.axes
        picked = [self.frame.picked_along.get(each.index or "", 1) for each in self.loop.ranges]
        return inheriting(self.box.axes, picked)

    def _are_constants(self, names: set[str]) -> bool:
        known = [self.scope.names[name] for name in names if name in self.scope.names]
        # The blocks would lose a Parameter's formula, and the order of any labels.
        return all(type(t.node) is Constant and not any(map(keys_of, t.axes)) for t in known)

    def _in_blocks(self, formula: Formula, site: Site) -> Array | None:
        """A large constant, without index arrays of its size. None if it is not plain numbers."""
        if not all(isinstance(axis, int) for axis in site.axes):
            return None
        values = np.empty(site.shape)
        scope = replace(self.scope, remembered={})
        axes = [
            np.arange(length) + float(first_index(first))
            for length, first in zip(site.shape, site.axes, strict=True)
        ]
        names = [each.index or "" for each in self.loop.ranges]

        def fill(rows: slice) -> bool:
            grids = np.meshgrid(axes[0][rows], *axes[1:], indexing="ij", copy=False)
            indices = {name: grid.ravel() for name, grid in zip(names, grids, strict=True)}
            body = self._evaluate(
                replace(scope, tally=Tally()), formula, Frame(grids[0].size, indices)
            )
            if body.shape or not isinstance(body.node, Constant) or body.node.origin:
                return False
            values[rows].reshape(-1)[:] = body.node.values
            return True

        plain = all(in_blocks(site.shape[0], fill, prod(site.shape[1:])))
        return values.ravel() if plain else None
