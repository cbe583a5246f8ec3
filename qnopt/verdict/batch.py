"""Newton's method in many small independent blocks at once, on stacks of dense matrices."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from qnopt.arrays import EPSILON, Array, Indices, Mask
from qnopt.numerics import matrices
from qnopt.numerics.matrices import Matrix
from qnopt.verdict.block_values import BlockValues, Changes
from qnopt.verdict.corrector import LENGTHS, SETTLED, TOUCHING
from qnopt.verdict.effort import PROJECTION, Effort

if TYPE_CHECKING:
    from qnopt.model.model import Point

MOST_STEPS, MOST_CORRECTIONS = 8, 8
DEPENDENT = 1e-10  # a singular value of rows with length 1
LONGEST_STEP = 10.0  # times the distance from the origin


class BlockBatch:
    """Arrays have a line for each of the chosen blocks, in units of each variable's `unit`.

    Lines are padded to one length, with variables that are held and rows that are not.
    """

    def __init__(self, values: BlockValues, chosen: Indices, effort: Effort) -> None:
        self.values, self.chosen, self.effort = values, chosen, effort
        self.model, self.origin, blocks = values.model, values.origin, values.blocks
        self.columns = _members(blocks.of_variable, chosen, blocks.count)
        self.rows = _members(blocks.of_row, chosen, blocks.count)
        self.is_real = self.columns >= 0
        self.widths = self.model.upper - self.model.lower
        self.unit = np.minimum(values.measures.sizes.typical, self.widths)

    def lines(self, vector: Array) -> Array:
        """Arrange a vector over the variables, with 0 as padding."""
        return np.asarray(np.where(self.is_real, vector[self.columns], vector.dtype.type(0)))

    def row_lines(self, vector: Array) -> Array:
        return np.asarray(np.append(vector, vector.dtype.type(0))[self.rows])

    def move(self, lines: Array) -> Array:
        """Return the change of all the variables for these lines."""
        return np.asarray(_scattered(lines, self.columns, self.model.size) * self.unit)

    def mixed(self, which: Mask, x: Array, others: Array) -> Array:
        """Return x in some of the blocks, and `others` elsewhere."""
        blocks = _scattered(which, self.chosen, self.values.blocks.count) > 0
        return self.values.mixed(blocks, x, others)

    def changes(self, trial: Point) -> Changes:
        return Changes(*(each[self.chosen] for each in self.values.changes(trial)))

    def hessians(self, hessian: Matrix) -> Array:
        stack = self._stack(hessian, self.columns)
        return np.asarray(stack * self.lines(self.unit)[:, :, None])

    def jacobians(self, point: Point) -> Array:
        if not self.rows.size:
            return np.zeros((*self.rows.shape, self.columns.shape[1]))
        return self._stack(point.jacobian, self.rows)

    def _stack(self, matrix: Matrix, rows: Indices) -> Array:
        """One product gives the same column of every block."""
        matrix, picks = matrices.finite_part(matrix), np.eye(self.columns.shape[1])
        products = (matrix @ self.move(pick * self.is_real) for pick in picks)
        return _finite(np.stack([np.append(each, 0.0)[rows] for each in products], axis=2))

    def restored(self, x: Array, pinned: Mask, kept: Mask) -> tuple[Point, Changes]:
        """Return to the kept rows and the violated ones. A block that cannot is infinitely high."""
        model, strong, rows = self.model, self.values.strong, kept
        for left in reversed(range(MOST_CORRECTIONS)):
            trial = model.at(x)
            residuals = np.where(kept, trial.constraints - strong.targets, trial.excess)
            misses = self.values.misses(trial, residuals)[self.chosen]
            lines = self.row_lines(residuals)
            is_open = misses & np.isfinite(lines).all(axis=1)
            if not (left and is_open.any()):
                break
            self.effort.take_step(PROJECTION)
            rows = rows | (residuals != 0)
            normals = self.jacobians(trial) * self.row_lines(rows)[:, :, None]
            free, lines = self.is_real & ~pinned, np.where(is_open[:, None], lines, 0.0)
            step = -_times(inverses(normals * free[:, None]), lines)
            if (outwards := step * self.bound_sides(trial) > 0).any():
                step = -_times(inverses(normals * (free & ~outwards)[:, None]), lines)
            x = trial.x + self.move(_finite(step))
        changes = self.changes(trial)
        return trial, changes._replace(value=np.where(misses, np.inf, changes.value))

    def floor(self, x: Array, pinned: Mask, going: Mask) -> tuple[Point, Changes]:
        """Descend from x in the blocks that are `going`, with the pinned variables held."""
        kept = self.values.strong.rows
        here, changes = self.restored(x, pinned, kept)
        if not (self.is_real & ~pinned)[going].any():
            return here, changes
        for _ in range(MOST_STEPS):
            going = going & np.isfinite(changes.value)
            if not going.any() or self.effort.steps_left <= 0:
                break
            step, gain, kept = self._newton_step(here, pinned)
            going &= gain > np.maximum(changes.doubt / 10, SETTLED * np.abs(changes.value))
            x, value, searching = here.x, changes.value, going
            for length in LENGTHS:
                if not searching.any():
                    break
                ahead = here.x + self.move(length * step * searching[:, None])
                trial, found = self.restored(ahead, pinned, kept)
                is_lower = searching & (found.value < value)
                x, searching = self.mixed(is_lower, trial.x, x), searching & ~is_lower
                value = np.where(is_lower, found.value, value)
            if (going := going & ~searching).any():
                here, changes = self.model.at(x), changes._replace(value=value)
        return here, changes

    def bound_sides(self, point: Point) -> Array:
        """Return -1 for a variable at its lower bound, +1 at its upper one, and otherwise 0."""
        slack, model = TOUCHING * self.unit, self.model
        return self.lines(1.0 * (point.x >= model.upper - slack) - (point.x <= model.lower + slack))

    def _newton_step(self, here: Point, pinned: Mask) -> tuple[Array, Array, Mask]:
        """Return the step along the active set, its gain, and the rows of that set."""
        self.effort.take_step()
        model, sides = self.model, self.bound_sides(here)
        gradients, normals = _finite(self.lines(here.gradient * self.unit)), self.jacobians(here)
        slack, values = TOUCHING * self.values.measures.sizes.rows, here.constraints
        at_upper, at_lower = values >= model.row_upper - slack, values <= model.row_lower + slack
        row_sides = self.row_lines(1.0 * at_upper - at_lower)
        rows, inside = self.row_lines(at_upper | at_lower), ~pinned & (sides == 0)
        for _ in range(2):  # the second time without the multipliers of the wrong sign
            inverse = inverses(normals * rows[:, :, None] * inside[:, None])
            y = -_times(inverse.swapaxes(1, 2), gradients)
            rows = rows & (self.row_lines(model.is_equality) | (y * row_sides > 0))
        gradients = gradients + _times(normals.swapaxes(1, 2), y := y * rows)
        free = self.is_real & ~pinned & ~(gradients * sides < 0)
        hessians = self.hessians(here.hessian(_scattered(y, self.rows, model.rows)))
        curvatures, axes = reduced(hessians, normals * rows[:, :, None], free)
        slopes, curvatures = _times(axes.swapaxes(1, 2), gradients), np.abs(curvatures)
        distance = np.abs(self.lines((here.x - self.origin.x) / self.unit)).max(1, keepdims=True)
        least = np.maximum(
            EPSILON * curvatures.max(1, keepdims=True), np.abs(slopes) / (LONGEST_STEP * distance)
        )
        moves = _finite(-slopes / np.maximum(curvatures, least))
        kept = (_scattered(rows, self.rows, model.rows) > 0) & self.values.strong.rows
        return _times(axes, moves) * free, -(slopes * moves).sum(axis=1) / 2, kept


def reduced(hessians: Array, normals: Array, free: Mask) -> tuple[Array, Array]:
    """Return the curvatures and the axes along the rows. The axes across them are 0."""
    identity, normals = np.eye(free.shape[1]), normals * free[:, None]
    along = identity * free[:, None] - inverses(normals) @ normals
    inner = _finite(along @ hessians @ along)
    size = np.abs(inner).max(axis=(1, 2), keepdims=True)
    size[size == 0] = 1.0
    curvatures, axes = np.linalg.eigh(inner / size + 2 * len(identity) * (identity - along))
    is_along = curvatures < 1.5 * len(identity)
    return curvatures * is_along * size[:, 0], axes * is_along[:, None]


def inverses(normals: Array) -> Array:
    """Return the pseudo-inverses, whatever the units of the rows."""
    if not normals.size:
        return normals.swapaxes(1, 2)
    weights = _finite(1 / np.abs(normals).max(axis=2))
    return np.asarray(np.linalg.pinv(normals * weights[:, :, None], DEPENDENT) * weights[:, None])


def _times(stack: Array, lines: Array) -> Array:
    return np.asarray(np.einsum("bij,bj->bi", stack, lines))


def _finite(values: Array) -> Array:
    return np.where(np.isfinite(values), values, 0.0)


def _scattered(lines: Array | Mask, places: Indices, size: int) -> Array:
    whole = np.zeros(size + 1)  # the padding goes to the last place
    whole[places] = lines
    return whole[:-1]


def _members(block_of: Indices, chosen: Indices, count: int) -> Indices:
    """List the members of each chosen block, padded with -1."""
    sizes = np.bincount(block_of, minlength=count + 1)
    first, ranks = np.cumsum(sizes) - sizes, np.arange(sizes[chosen].max())
    order = np.append(np.argsort(block_of, kind="stable"), -1)
    return order[np.where(ranks < sizes[chosen, None], first[chosen, None] + ranks, -1)]
