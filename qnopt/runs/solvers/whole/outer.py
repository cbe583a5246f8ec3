"""Outer approximation (Duran and Grossmann, 1986): HiGHS picks whole values among tangents.

For a convex problem that gives a rigorous bound, and ends with a proof. For any other it is a
heuristic, in which doubtful tangents may be crossed at a price (Viswanathan and Grossmann, 1990).
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from qnopt.arrays import Array, largest
from qnopt.budget import current_budget
from qnopt.model.model import Point
from qnopt.runs.solvers.whole import highs
from qnopt.runs.solvers.whole.form import compressed
from qnopt.runs.solvers.whole.relaxations import NodeEnd, Relaxed
from qnopt.runs.solvers.whole.state import SearchState

FIRST_SECONDS, MOST_SECONDS = 1.0, 4096.0  # for one call, doubled when it runs out; Ctrl-C waits
PATIENCE, MOST_REPEATS = 25, 8  # rounds without gain as a heuristic; with the same choice
PRICE = 1e3  # of crossing a doubtful tangent, in multipliers
OF_THE_GAP = 0.1  # for HiGHS's own
UPRIGHT = 1e6  # times the median slope
INSIDE = 1e-2  # of a range, or of 1
PLAIN_OBJECTIVE = 1e-2, 1e5  # between these sizes it keeps the user's unit
SIGNIFICANT = 1e-9  # of the largest multiplier


class OuterApproximation:
    """The columns are x, then η >= f(x) in its own unit, then a yes-or-no for each listed value."""

    def __init__(self, state: SearchState) -> None:
        self.state, self.form, self.n = state, state.form, len(state.box.lower)
        self.bound, self.is_exact, self.has_proof = -np.inf, state.form.is_convex, False
        self.cuts: list[tuple[Any, Array, Array, Array]] = []  # matrix, sides, price of crossing
        self.width = self.n + 1 + sum(len(v) * (s.stop - s.start) for s, v in state.discrete.lists)
        self._add(self.form.linear_rows, self.form.linear_lower, self.form.linear_upper)
        self.is_whole = np.append(state.discrete.mask, np.arange(self.width - self.n) > 0)
        self._add_lists()
        self.cost = np.zeros(self.width)
        if self.form.is_linear_objective:
            point = self.form.point
            self.cost[: self.n], self.offset = (
                point.gradient,
                point.objective - point.gradient @ point.x,
            )
        else:
            self.cost[self.n], self.offset = 1.0, 0.0

    def steps(self, root: Relaxed) -> Iterator[None]:
        state, seconds, idle, repeats, last = self.state, FIRST_SECONDS, 0, 0, b""
        if not self.form.is_linear_objective:
            self.cost[self.n] = self._objective_unit(root.x)
        self._add_tangents(root)
        while (
            (self.is_exact or idle < PATIENCE)
            and repeats < MOST_REPEATS
            and seconds <= MOST_SECONDS
        ):
            found = self._master(min(seconds, current_budget().seconds_left))
            state.nodes += int(found.get("mip_node_count") or 0)
            if self.is_exact and found.status in (highs.SOLVED, highs.STOPPED, highs.INFEASIBLE):
                own = np.inf if found.status == highs.INFEASIBLE else found.get("mip_dual_bound")
                self.bound = max(
                    self.bound, -np.inf if own is None else min(own + self.offset, state.cutoff)
                )
            seconds *= 2 if found.status == highs.STOPPED else 1
            if found.x is not None:
                x, before = found.x[: self.n], state.objective
                tried = state.try_choice(x, "outer approximation")
                self._add_tangents(tried)
                self._add_tangents(Relaxed(NodeEnd.FAILED, x))
                if tried.is_sure or not self.is_exact:
                    self._exclude(tried.x)
                choice = tried.x[state.discrete.mask].tobytes()
                repeats, last = repeats + 1 if choice == last else 0, choice
                idle = 0 if state.objective < before else idle + 1
            self.has_proof = self.is_exact and self.bound >= state.cutoff
            if self.has_proof or (found.x is None and found.status != highs.STOPPED):
                return
            yield

    def _objective_unit(self, x: Array) -> float:
        """Of η. HiGHS takes a slope for 0 if it is far below the others in its row."""
        discrete, box = self.state.discrete, self.state.box
        ranks = np.rint(discrete.rank(x))
        around = [np.where(discrete.mask, discrete.value(ranks + step), x) for step in (-1, 0, 1)]
        values = np.abs([self.form.model.at(np.clip(each, *box)).objective for each in around])
        size = float(np.median(np.nan_to_num(values, posinf=0.0)))
        return size / float(np.clip(size, *PLAIN_OBJECTIVE)) or 1.0

    def _master(self, seconds: float) -> Any:
        state, n = self.state, self.n
        cuts = self.cuts
        if self.is_exact and state.best:
            below = np.array([state.cutoff - self.offset])
            cuts = [*cuts, (sparse.csr_array(self.cost[None]), -np.inf + below, below, np.zeros(1))]
        matrix = sparse.vstack([each[0] for each in cuts])
        lower, upper, prices = (np.concatenate([each[k] for each in cuts]) for k in (1, 2, 3))
        soft = np.flatnonzero(prices)
        ways = np.where(np.isinf(lower[soft]), -1.0, 1.0)
        crossing = sparse.csr_array((ways, (soft, np.arange(len(soft)))), (len(lower), len(soft)))
        free = 0.0 if self.form.is_linear_objective else np.inf
        least = np.concatenate([state.box.lower, [-free], np.zeros(self.width - n - 1 + len(soft))])
        most = np.concatenate(
            [state.box.upper, [free], np.ones(self.width - n - 1), np.full(len(soft), np.inf)]
        )
        steepest = largest(self.cost) or 1.0
        scale = 1 / min(1.0, steepest) if self.form.is_linear_objective else 1 / steepest
        found = highs.solve_linear(
            scale * np.append(self.cost, prices[soft]),
            (sparse.hstack([matrix, crossing]).tocsr(), lower, upper),
            (least, most),
            np.append(self.is_whole, np.zeros(len(soft), bool)),
            time_limit=max(seconds, 0.01),
            mip_rel_gap=OF_THE_GAP * state.wanted_gap,
        )
        if found.get("mip_dual_bound") is not None:
            found["mip_dual_bound"] /= scale
        return found

    def _add(self, matrix: Any, lower: Array, upper: Array, prices: Array | float = 0.0) -> None:
        matrix = sparse.csr_array(matrix, copy=True)
        matrix.resize((matrix.shape[0], self.width))
        self.cuts.append((matrix, lower, upper, np.broadcast_to(prices, len(lower))))

    def _add_lists(self) -> None:
        column = self.n + 1
        for stretch, values in self.state.discrete.lists:
            self.is_whole[stretch] = False
            for k in range(stretch.start, stretch.stop):
                own = column + np.arange(len(values))
                places = (
                    np.repeat([0, 1], [len(own) + 1, len(own)]),
                    np.concatenate([[k], own, own]),
                )
                rows = sparse.coo_array((np.concatenate([[-1], values, np.ones(len(own))]), places))
                self._add(rows, np.array([0.0, 1.0]), np.array([0.0, 1.0]))
                column += len(values)

    def _with_slopes(self, x: Array) -> Point:
        """There, or a little inside the box: the tangent of a root at 0 is upright."""
        lower, upper = self.state.box
        point = self.form.model.at(np.clip(x, lower, upper))
        slopes = np.abs(np.append(point.gradient, compressed(point.jacobian).data))
        steepest = (
            np.inf if self.is_exact else UPRIGHT * np.median(np.append(slopes[slopes > 0], 1))
        )
        if (slopes < steepest).all():
            return point
        margin = INSIDE * np.minimum(upper - lower, 1.0)
        return self.form.model.at(np.clip(x, lower + margin, upper - margin))

    def _add_tangents(self, at: Relaxed) -> None:
        form, point = self.form, self._with_slopes(at.x)
        self._add(*form.tangents(point, form.relaxed.rows & ~form.is_linear)[:3])
        slopes, is_solved = point.gradient, at.end is NodeEnd.SOLVED
        is_wanted = not form.is_linear_objective and (
            form.is_convex_objective or is_solved or not self.state.best
        )
        if is_wanted and np.isfinite(offset := slopes @ point.x - point.objective):
            price, unit = 0.0 if form.is_convex_objective else 1.0, self.cost[self.n]
            self._add(
                np.append(slopes, -unit)[None], np.array([-np.inf]), np.array([offset]), price * 2
            )
        if is_solved and at.y is not None:
            self._add_doubtful(point, at.y)
        elif not self.state.best:  # without multipliers, each inequality counts as pressed
            ways = 1.0 * np.isinf(form.row_lower) - np.isinf(form.row_upper)
            self._add_doubtful(point, ways * largest(self.cost))

    def _add_doubtful(self, point: Point, y: Array) -> None:
        is_pressed = ~self.form.relaxed.rows & (np.abs(y) > SIGNIFICANT * largest(y))
        matrix, lower, upper, rows = self.form.tangents(point, is_pressed)
        lower, upper = np.where(y[rows] < 0, lower, -np.inf), np.where(y[rows] > 0, upper, np.inf)
        self._add(matrix, lower, upper, PRICE * np.abs(y[rows]))

    def _exclude(self, x: Array) -> None:
        """That very choice, if each whole value is at an end of its range."""
        (lower, upper), discrete = self.state.box, self.state.discrete
        is_open = discrete.mask & (lower < upper)
        if discrete.lists or (is_open & (x != lower) & (x != upper)).any():
            return
        signs = np.where(x == lower, 1.0, -1.0) * is_open
        self._add(signs[None], np.array([1 + signs @ x]), np.array([np.inf]))
