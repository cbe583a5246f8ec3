"""The search around a stationary point, for what its derivatives cannot tell."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from qnopt.arrays import Array, Mask, largest
from qnopt.model.form import KnownForm
from qnopt.numerics import matrices
from qnopt.verdict.corrector import ValleyPoint, settle, valley_point_at
from qnopt.verdict.effort import Effort
from qnopt.verdict.measures import LAST_DIGITS, ROUNDING, Measures
from qnopt.verdict.plateaus import Scan, scan
from qnopt.verdict.probes import Prober
from qnopt.verdict.restoration import restore
from qnopt.verdict.valley import End, Valley, ValleyProfile

if TYPE_CHECKING:
    from qnopt.model.model import Point
    from qnopt.verdict.small_blocks import SmallBlocks

MOST_PIVOTS = 8
LEADING = 1e-3  # of a direction's largest entry: a variable that takes a real part in it
HUGE_MULTIPLIER = 1e3  # times the objective's own forces
HUGE_CURVATURE = 1e6  # times the objective's magnitude, over a typical size
RESTARTS = (0.1, 1e-3)  # their distances, in typical sizes
RESOLVED = 1e-6  # of the objective: with more rounding than this, a point with less is better
SWAMPED = 1e-3  # of the objective: with more rounding than this, it has no digits to speak of
LONG_STEP = 1e-4  # of its size: a variable that Newton's step moves so far may be drifting
MORE_PRECISE = 100.0  # times less rounding than that


class Neighbourhood:
    """A change of the objective counts if it is above `threshold`."""

    def __init__(self, measures: Measures, threshold: float, effort: Effort) -> None:
        self.measures, self.threshold, self.effort = measures, threshold, effort
        self.point, self.typical = measures.point, measures.sizes.typical
        self.prober = Prober(measures, threshold, Effort(effort.size))
        self.profiles: dict[tuple[int, float], ValleyProfile] = {}

    def way_down(self) -> Point | None:
        """A better point, if any. The searches go from the cheapest to the dearest."""
        lower = self.prober.way_down() or self._way_down_from_nearby()
        return lower or self._way_down_in_blocks() or next(self._ways_down_valleys(), None)

    @cached_property
    def small_blocks(self) -> SmallBlocks:
        from qnopt.verdict.block_values import BlockValues
        from qnopt.verdict.small_blocks import SmallBlocks

        return SmallBlocks(BlockValues(self.measures, self.threshold))

    @cached_property
    def idle_scan(self) -> Scan:
        if not self.idle.any():
            return Scan(None, self.idle)
        return scan(self.small_blocks.values, self.idle)

    def _way_down_in_blocks(self) -> Point | None:
        if not (self.prober.doubtful and self.measures.is_stationary):
            return None
        # In the smallest problems each doubtful variable has a valley of its own.
        with_pivots = len(self.typical) > MOST_PIVOTS
        return self.small_blocks.way_down(with_pivots) or self.idle_scan.way_down

    @property
    def is_cut_short(self) -> bool:
        """Whether a way down may have been missed for want of work. A convex problem hides none."""
        if not (self.prober.doubtful and self._has_doubt_left()):
            return False
        model = self.point.model
        return not KnownForm(model.problem, ~model.free).is_convex(self.point)

    def _has_doubt_left(self) -> bool:
        """A linear block leaves none, nor does a small one that had the full look."""
        small, blocks = self.small_blocks, self.small_blocks.values.blocks
        if self.effort.steps_left <= 0:
            is_open = blocks.having(blocks.is_curved)[blocks.of_variable] & ~small.closed
            if is_open[self.pivots].any():
                return True
        if self.effort.is_short and self.prober.is_only_faint:
            return False
        is_left = blocks.is_curved & ~small.looked
        is_left &= (np.abs(self._parts).max(axis=0) >= LEADING) | self.idle
        followed = int(is_left[self.pivots].sum())
        # A valley leads off one bound, but a cubic in a corner may fall only off several at once.
        cornered = is_left & self.measures.active.touching[: len(is_left)]
        is_corner = cornered.sum() > 1 and len(is_left) > MOST_PIVOTS
        if followed == is_left.sum() and not is_corner:
            return False
        if self.prober.cone and self.prober.cone.is_proved():
            return False
        # Only a dense model has axes enough to count the doubtful directions.
        directions = np.linalg.matrix_rank(self._parts[:, is_left], LEADING)
        return bool(is_corner or not self.point.model.is_dense or directions > followed)

    @cached_property
    def _parts(self) -> Array:
        """Each variable's part in each doubtful direction."""
        return np.array([probe.vector / self.typical for probe in self.prober.doubtful])

    @cached_property
    def idle(self) -> Mask:
        """The variables that do not change the objective in its last digit.

        There are none if the probes saw it rise as predicted, however large its rounding error is.
        """
        if not self.prober.doubtful:
            return np.zeros(len(self.typical), bool)
        point, active, stiffness = self.point, self.measures.active, self.measures.stiffness
        forces = stiffness * self.typical
        if not np.ndim(stiffness):  # a model without a matrix has no diagonal
            move = np.random.default_rng(0).choice([-1.0, 1.0], len(forces)) * self.typical
            forces = np.abs(self.prober.local.hessian_times(move))
        slope = np.abs(point.lagrangian_gradient(active.y))
        is_idle = (slope + forces) * self.typical <= self.threshold
        if point.model.rows:
            is_idle &= active.rows.astype(float) @ abs(point.jacobian) == 0
        return np.asarray(is_idle & ~self.prober.local.strong.bounds)

    @cached_property
    def pivots(self) -> list[int]:
        """The doubtful variables: those that are idle, or lead a direction in doubt."""
        if not self.prober.doubtful:
            return []
        model, small = self.point.model, self.small_blocks
        blocks = small.values.blocks
        # First come the variables that no look at their block has cleared.
        weights = np.where(small.closed, 2 * LEADING, 1.0)
        if self.effort.is_short:  # between two bounds, only doubtful curvature needs a valley
            is_curved = blocks.is_curved & (not self.prober.is_only_faint)
            weights *= ~small.closed & (is_curved | (model.upper - model.lower == np.inf))
        parts = np.abs(self._parts) * weights
        leading, most = parts.argmax(axis=1)[parts.max(axis=1) >= LEADING], parts.max(axis=0)
        others = np.argsort(-most, kind="stable")[: min(MOST_PIVOTS, (most >= LEADING).sum())]
        idle = np.flatnonzero(self.idle & (weights > 0))[:MOST_PIVOTS]
        pivots = dict.fromkeys(map(int, (*idle, *leading, *others)))
        is_clear = small.closed | ~blocks.having(blocks.is_curved)[blocks.of_variable]
        return sorted(pivots, key=lambda k: bool(is_clear[k]))[:MOST_PIVOTS]

    def profile(self, pivot: int, side: float) -> ValleyProfile:
        if (pivot, side) not in self.profiles:
            valley = Valley(self.measures, pivot, side, self.threshold, self.effort)
            self.profiles[pivot, side] = valley.profile()
        return self.profiles[pivot, side]

    def ends(self, pivot: int) -> set[End]:
        return {self.profile(pivot, side).end for side in (-1.0, 1.0)}

    def _ways_down_valleys(self) -> Iterator[Point]:
        level = self.point.objective - self.threshold
        for pivot in self.pivots:
            for side in (-1.0, 1.0):
                profile = self.profile(pivot, side)
                for low in (profile.nearest_low, profile.lowest):
                    if low.value + low.noise < level or self._is_more_precise(low):
                        yield low.point

    def _is_more_precise(self, reached: ValleyPoint) -> bool:
        """Where terms cancel, the same value with far less rounding is a gain too."""
        point, size, noise = reached.point, abs(reached.value), self.measures.noise
        error = reached.noise + LAST_DIGITS * float(np.abs(point.gradient) @ np.abs(point.x))
        is_imprecise = RESOLVED * max(size, abs(self.point.objective)) < noise < size / RESOLVED
        if not (is_imprecise and MORE_PRECISE * error < RESOLVED * size):
            return False
        stiffness = np.abs(matrices.diagonal(point.hessian(reached.active.y)))
        return bool(MORE_PRECISE * stiffness @ (LAST_DIGITS * point.x) ** 2 < RESOLVED * size)

    def drifting(self) -> Mask:
        """The variables that grow along a valley which rises one way, and never the other.

        On a curve of true minima, such as x·y = 1 or x = y², some variable is free both ways.
        """
        for (pivot, side), ahead in list(self.profiles.items()):
            if ahead.end is End.OPEN:
                behind, running = self.profile(pivot, -side), ahead.running_away
                partners = np.flatnonzero(running)[: 0 if self._is_swamped else MOST_PIVOTS]
                if (
                    behind.end is End.RISES
                    and not (behind.is_abrupt and self._may_end_abruptly(pivot))
                    and not (behind.running_away & ~running).any()
                    and all(self.ends(int(k)) & {End.RISES, End.LOST} for k in partners)
                ):
                    return running
        return np.zeros(len(self.typical), bool)

    @property
    def _is_swamped(self) -> bool:
        """Whether only rounding ended a long way down. Then it makes any variable look free."""
        measures = self.measures
        return measures.step > LONG_STEP and measures.noise > SWAMPED * abs(self.point.objective)

    def way_down_beyond_infinity(self) -> Point | None:
        level = self.point.objective - self.threshold
        for (pivot, side), ahead in self.profiles.items():
            if ahead.end is End.OPEN and ahead.running_away[pivot]:
                valley = Valley(self.measures, pivot, side, self.threshold, self.effort)
                lowest = valley.beyond_infinity(ahead).lowest
                if lowest.value + lowest.noise < level:
                    return lowest.point
        return None

    def _may_end_abruptly(self, pivot: int) -> bool:
        """A level valley can end at a constraint, or turn back; a drift only levels off."""
        strong = self.prober.local.strong
        is_weak = self.measures.active.touching & ~np.append(strong.bounds, strong.rows)
        return bool(is_weak.any()) or not self.idle[pivot]

    def beside_bounds(self) -> Mask:
        """The variables whose profile is level as far as a bound, and rises the other way."""
        beside = np.zeros(len(self.typical), bool)
        beside[[k for k in self.pivots if self.ends(k) == {End.BOUND, End.RISES}]] = True
        return beside & ~self.measures.active.touching[: len(beside)]

    @property
    def is_sharp(self) -> bool:
        """Whether the function rises at once in every doubtful direction, as a norm does at 0."""
        x, accuracy = self.point.x, self.measures.tolerance * self.measures.sizes.scale
        at_once = bool(self.profiles) and all(
            each.end is End.RISES and (np.abs(each.points[-1].point.x - x) <= accuracy).all()
            for each in self.profiles.values()
        )
        return at_once and self.point.model.at(x * (np.abs(x) > accuracy)).is_singular

    def _way_down_from_nearby(self) -> Point | None:
        """Where constraints are tangent, or their gradients vanish, the multipliers are huge.

        The linearised constraints then shut off directions that the real ones leave open. So the
        corrector starts afresh a little way downhill, with no inequality held.
        """
        if not self._lacks_constraint_qualification():
            return None
        point, model, active = self.point, self.point.model, self.measures.active
        downhill = -point.gradient * self.typical / (largest(point.gradient * self.typical) or 1.0)
        aside = np.random.default_rng(0).uniform(-0.3, 0.3, model.size)  # breaks any symmetry
        none = np.zeros(model.size, bool)
        keep = active._replace(bounds=none, rows=model.is_equality)
        # The origin's own noise is inflated by those multipliers.
        level = point.objective - self.measures.tolerance**0.5 * self.measures.magnitude
        level -= ROUNDING * point.objective_terms
        for distance in RESTARTS:
            for move in (downhill + aside, downhill - aside):
                x = point.x + distance * self.typical * move
                if self.effort.steps_left <= 0:
                    return None
                self.effort.take_step()
                if near := restore(model.at(x), keep, self.measures.sizes, self.effort):
                    found = valley_point_at(near, none, self.effort, 0 * active.y)
                    if not found.value + found.noise < level:
                        found = settle(found, none, level, self.threshold, self.effort)
                    if found.value + found.noise < level:
                        return found.point
        return None

    def _lacks_constraint_qualification(self) -> bool:
        point, y, typical = self.point, self.measures.active.y, self.typical
        if not y.any():
            return False
        own = max(float(np.abs(point.gradient) @ typical), self.measures.magnitude)
        if largest(y * (abs(point.jacobian) @ typical + point.row_terms)) > HUGE_MULTIPLIER * own:
            return True
        return any(
            axis.curvature < -HUGE_CURVATURE * own * largest(axis.vector / typical) ** 2
            for axis in self.prober.axes
        )
