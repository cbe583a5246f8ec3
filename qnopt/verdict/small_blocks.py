"""The look for a way down in each small independent block, however many there are.

Blocks of like size form a batch, in which one evaluation of the problem probes them all.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from qnopt.arrays import Array, Mask
from qnopt.verdict.batch import BlockBatch, reduced
from qnopt.verdict.block_values import BlockValues
from qnopt.verdict.effort import Effort
from qnopt.verdict.probes import FAR_ENOUGH, LONGEST, MISFIT, SHORTEST, VISIBLE
from qnopt.verdict.quadratic import SOFT

if TYPE_CHECKING:
    from qnopt.model.model import Point

MOST_VARIABLES, MOST_ROWS = 32, 64  # of a small block
FIRST, STRIDE, FURTHEST = 1e-7, 16.0, 1e12  # of a walk, in units of its pivot
MIXTURES = 2


class SmallBlocks:
    """`looked` tells which variables had the full look, and `closed` where it left no doubt."""

    def __init__(self, values: BlockValues) -> None:
        self.values, self.effort = values, Effort.for_blocks(values.model.size + values.model.rows)
        self.looked, self.closed = np.zeros((2, values.model.size), bool)

    def way_down(self, with_pivots: bool) -> Point | None:
        """Return a point that is lower in every block where a way down was found."""
        lowest = self.values.origin.x
        for batch in self._batches():
            walks = Walks(batch)
            walks.explore(with_pivots)
            lowest = batch.mixed(walks.has_fallen, walks.lowest, lowest)
            if with_pivots and self.effort.steps_left > 0:
                self.looked[batch.columns[batch.is_real]] = True
                self.closed[batch.columns[batch.is_real & ~walks.is_open[:, None]]] = True
        return self.values.if_lower(lowest)

    def _batches(self) -> Iterator[BlockBatch]:
        blocks = self.values.blocks
        sizes, rows = (
            blocks.total(each, np.ones(len(each))) for each in (blocks.of_variable, blocks.of_row)
        )
        is_small = (sizes <= MOST_VARIABLES) & (rows <= MOST_ROWS)
        is_small &= blocks.having(blocks.is_curved) & blocks.having(~self.values.strong.bounds)
        classes = np.ceil(np.log2(sizes))
        for each in np.unique(classes[is_small]):
            yield BlockBatch(self.values, np.flatnonzero(is_small & (classes == each)), self.effort)


class Walks:
    """In each block a pivot moves in growing strides, and the others follow the valley's floor."""

    def __init__(self, batch: BlockBatch) -> None:
        self.batch, self.origin, self.lowest = batch, batch.origin, batch.origin.x
        self.has_fallen, self.is_open = np.zeros((2, len(batch.chosen)), bool)
        self.every = np.arange(len(batch.chosen))

    def explore(self, with_pivots: bool) -> None:
        axes = self._doubtful_axes()
        projectors = axes @ axes.swapaxes(1, 2)
        for directions in _pivot_directions(projectors) if with_pivots else ():
            self._walk(directions)
            self._walk(-directions)
        for directions in self._mixtures(projectors):
            self._walk(directions)

    def _doubtful_axes(self) -> Array:
        """Return the axes on which the quadratic model is not borne out, and 0 for the others."""
        batch, origin, values = self.batch, self.origin, self.batch.values
        hessians = batch.hessians(values.hessian)
        normals = batch.jacobians(origin) * batch.row_lines(values.strong.rows)[:, :, None]
        curvatures, axes = reduced(hessians, normals, batch.lines(~values.strong.bounds))
        gradients = batch.lines(origin.lagrangian_gradient(values.y) * batch.unit)
        is_doubtful = curvatures <= SOFT * np.abs(hessians).max(axis=2).max(axis=1, keepdims=True)
        shortest = SHORTEST * batch.lines(values.measures.sizes.typical / batch.unit).max(axis=1)
        for k in np.flatnonzero(~is_doubtful.all(axis=0)):
            axis, curvature = axes[:, :, k], curvatures[:, k]
            slope = (gradients * axis).sum(axis=1)
            # The probe goes downhill, and well past the model's own minimum.
            shows = (VISIBLE * values.threshold / curvature) ** 0.5
            length = np.maximum(np.maximum(shows, shortest), 10 * np.abs(slope) / curvature)
            is_doubtful[:, k] |= ~(length < 1)
            length = np.where(is_doubtful[:, k], 0.0, np.where(slope > 0, -length, length))
            inwards = np.where((batch.bound_sides(origin) * axis).sum(1) * length > 0, -1, 1)
            trial = batch.model.at(origin.x + batch.move(axis * (inwards * length)[:, None]))
            move = batch.lines((trial.x - origin.x) / batch.unit)
            rise = np.einsum("bi,bij,bj->b", move, hessians, move) / 2
            misfit = batch.changes(trial).value - (gradients * move).sum(axis=1) - rise
            is_doubtful[:, k] |= ~(np.abs(misfit) < MISFIT * rise)
        return np.asarray(axes * is_doubtful[:, None])

    def _mixtures(self, projectors: Array) -> Iterator[Array]:
        """Where several axes are in doubt, yield the diagonal of the bounds, then random moves.

        They lead off all weakly active bounds at once, as a cubic in a corner needs.
        """
        batch = self.batch
        projectors = projectors * (np.einsum("bii->b", projectors) > 1.5)[:, None, None]
        if not projectors.any():
            return
        sides, random = batch.bound_sides(self.origin), np.random.default_rng(0)
        spans = batch.lines(np.where(np.isfinite(batch.widths), batch.widths / batch.unit, 1.0))
        shape = (MIXTURES, sides.shape[1])
        shares = random.uniform(0.5, 1, shape) * random.choice([-1, 1], shape)
        for move in (spans, *shares):
            for side in (1, -1) if (sides == 0)[batch.is_real].any() else (1,):
                inwards = np.where(sides == 0, side * move, -sides * np.abs(move))
                yield np.einsum("bij,bj->bi", projectors, inwards)

    def _walk(self, directions: Array) -> None:
        """Each block goes on until it has clearly risen, met its bound, or passed its lowest."""
        batch, origin = self.batch, self.origin
        pivots = np.abs(directions).argmax(axis=1)
        pinned, leading = np.arange(directions.shape[1]) == pivots[:, None], (self.every, pivots)
        going, least = (directions[leading] != 0) & ~self.has_fallen, np.zeros(len(pivots))
        spans = batch.lines(batch.widths / batch.unit)[leading]
        longest = np.where(np.isfinite(spans), np.minimum(STRIDE * spans, FURTHEST), LONGEST)
        moves = np.where(going[:, None], directions / np.abs(directions[leading])[:, None], 0.0)
        length, moves = FIRST, FIRST * moves
        while going.any() and batch.effort.steps_left > 0:
            wanted = origin.x + batch.move(moves * going[:, None])
            here, changes = batch.floor(wanted, pinned, going)
            is_lower = going & changes.falls & (changes.value < least)
            self.lowest = batch.mixed(is_lower, here.x, self.lowest)
            self.has_fallen |= is_lower
            least = np.where(is_lower, changes.value, least)
            going &= np.where(least < 0, is_lower & (length < FAR_ENOUGH), ~changes.rises)
            going &= batch.lines(wanted == here.x)[leading]  # else it is on its bound
            length *= STRIDE
            self.is_open |= going & (length > longest)
            going &= length <= longest
            reached = batch.lines((here.x - origin.x) / batch.unit)
            # A move that is lost in the last digits of x must still grow.
            moves = STRIDE * np.where(pinned | (reached[leading] == 0)[:, None], moves, reached)


def _pivot_directions(projectors: Array) -> Iterator[Array]:
    """Yield directions that span the doubtful axes, by Cholesky's method with pivoting."""
    every = np.arange(len(projectors))
    for _ in range(projectors.shape[1]):
        diagonals = np.einsum("bii->bi", projectors)
        pivots = diagonals.argmax(axis=1)
        is_left: Mask = diagonals.sum(axis=1) > 0.5 / projectors.shape[1]
        if not is_left.any():
            return
        columns = projectors[every, :, pivots] * is_left[:, None]
        yield columns
        columns = columns / np.where(is_left, diagonals[every, pivots], 1.0)[:, None] ** 0.5
        projectors = projectors - columns[:, :, None] * columns[:, None]
