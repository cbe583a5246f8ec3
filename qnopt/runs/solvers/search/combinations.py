"""Many choices at once, where the whole values settle everything else: all of them, or a walk."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from math import prod

import numpy as np

from qnopt.arrays import Array, Indices
from qnopt.graph import make
from qnopt.graph.implicit import systems_in
from qnopt.runs.solvers.search.relaxations import FEASIBLE, NodeEnd
from qnopt.runs.solvers.search.state import SearchState
from qnopt.starts.batch import Batch

MOST_ENUMERATED = 6e8  # choices times entries of the graph: a second or two
BATCH_SIZE = 4e6  # choices times entries, in one batch
MOST_MOVES, MOST_WALKERS, FEW_VARIABLES = 400, 32, 12
PATIENCE, FIRST_STEPS = 8, 50  # a walk ends after so many steps without gain for each variable
PRICE_GROWTH = 1.3  # of a violation's price, at each infeasible step; else the price shrinks


class Combinations:
    """Evaluates choices of whole values in batches, with no continuous solve for each."""

    def __init__(self, state: SearchState) -> None:
        self.state, self.form, self.discrete = state, state.form, state.discrete
        problem, (lower, upper) = state.form.problem, state.box
        outputs = make.join([problem.objective, problem.constraints.rows.body])
        self.batch = Batch(outputs, problem.variables, np.zeros(len(lower), bool))
        self.entries = sum(node.size for node in self.batch.nodes)
        self.open = np.flatnonzero(self.discrete.mask & (lower < upper))
        self.first, self.last = (np.rint(self.discrete.rank(each)) for each in state.box)

    @staticmethod
    def of(state: SearchState) -> Combinations | None:
        """Return an instance, or None unless the whole values settle all other variables."""
        form, (lower, upper) = state.form, state.box
        others = np.flatnonzero(~state.discrete.mask & (lower < upper))
        if systems_in(form.nodes) or not set(others.tolist()) <= form.defined_by_a_row.keys():
            return None
        return Combinations(state)

    @property
    def count(self) -> float:
        return prod((self.last - self.first + 1)[self.open].tolist())

    @property
    def are_few(self) -> bool:
        return self.count * self.entries <= MOST_ENUMERATED

    def every_choice(self) -> Iterator[None]:
        """Evaluate all choices, and yield after each batch."""
        sizes, at_a_time = (
            (self.last - self.first + 1)[self.open].astype(int),
            max(1, int(BATCH_SIZE // self.entries)),
        )
        for begin in range(0, int(self.count), at_a_time):
            numbers = np.arange(begin, min(begin + at_a_time, int(self.count)))
            no_columns = np.empty((len(numbers), 0), int)  # in case no variable is open
            offsets = np.column_stack(
                [no_columns, *(np.unravel_index(numbers, sizes) if len(sizes) else ())]
            )
            self._offer(self.first[self.open] + offsets, "enumeration")
            yield

    def walk(self, start: Array) -> Iterator[None]:
        """Run a tabu search (Glover, 1989), by walkers with different prices for a violation."""
        random, size = np.random.default_rng(0), len(self.open)
        moves = self._moves()
        tried = min(len(moves), MOST_MOVES)
        walkers = int(np.clip(BATCH_SIZE // (tried * self.entries), 1, MOST_WALKERS))
        low, high = self.first[self.open], self.last[self.open]
        centre = np.rint(self.discrete.rank(start))[self.open]
        reach = (
            np.minimum(high - low, np.maximum(np.abs(centre), 2))
            * np.linspace(0, 1, walkers)[:, None]
        )
        here = np.clip(np.rint(centre + reach * random.uniform(-1, 1, (walkers, size))), low, high)
        prices = (
            max(abs(self.state.estimate), 1.0) * 10 ** random.uniform(-3, 0, walkers)
            if self.state.estimate > -np.inf
            else 10 ** random.uniform(-1, 2, walkers)
        )
        taboo_until, step, last_gain, each = np.zeros((walkers, size)), 0, 0, np.arange(walkers)
        while step < last_gain + FIRST_STEPS + PATIENCE * size:
            step, before = step + 1, self.state.objective
            own = moves[random.permutation(len(moves))[:tried]]
            there = here[:, None] + own
            inside = np.clip(there, low, high)
            objective, violation = (
                a.reshape(walkers, tried)
                for a in self._offer(inside.reshape(-1, size), "local search")
            )
            is_barred = (inside != there).any(axis=2) | ((taboo_until >= step) @ (own != 0).T)
            costs = np.nan_to_num(
                objective + prices[:, None] * violation, nan=np.inf, posinf=np.finfo(float).max
            )
            chosen = np.where(is_barred, np.inf, costs).argmin(axis=1)
            here = inside[each, chosen]
            tenure = step + random.integers(1, 3 + size // 4, (walkers, 1))
            taboo_until = np.where(own[chosen] != 0, tenure, taboo_until)
            prices *= np.where(violation[each, chosen] > 0, PRICE_GROWTH, 1 / PRICE_GROWTH**0.5)
            last_gain = step if self.state.objective < before else last_gain
            yield

    def _moves(self) -> Array:
        """Return a row for each move: one rank up or down, or an exchange of two variables.

        Unless the variables are few, the two must share a linear equation.
        """
        size, form = len(self.open), self.form
        unit = np.eye(size)
        equations = abs(
            form.linear_rows[np.flatnonzero(form.linear_lower == form.linear_upper)][:, self.open]
        )
        shared = (equations.T @ equations).toarray() + (size <= FEW_VARIABLES)
        a, b = np.nonzero(np.triu(shared, 1))
        kept: Indices = np.random.default_rng(0).permutation(len(a))[: 10 * MOST_MOVES]
        pairs = [
            unit[a[kept]] - unit[b[kept]],
            (unit[a] + unit[b]) if size <= FEW_VARIABLES else unit[:0],
        ]
        return np.vstack([sign * each for each in (unit, *pairs) for sign in (1, -1)])

    def _offer(self, ranks: Array, source: str) -> tuple[Array, Array]:
        """Return each choice's objective and violation, and offer the best to the state."""
        state, form, rows = self.state, self.form, self.form.problem.constraints.rows
        x = np.tile(np.where(self.discrete.mask, self.first, 0.0), (len(ranks), 1))
        x[:, self.open] = ranks
        x = np.where(self.discrete.mask, self.discrete.value(x), np.clip(0.0, *state.box))
        values = np.array(self.batch.at(x)[:, 0])
        # Each other variable goes to the cheaper end of what its one row and its bounds allow.
        for column, row in form.defined_by_a_row.items():
            slope, cost = form.jacobian[row, column], form.point.gradient[column]
            ends = np.sort(
                [(side[row] - values[:, 1 + row]) / slope for side in (rows.lower, rows.upper)],
                axis=0,
            )
            wanted = ends[0] if cost > 0 else ends[1] if cost < 0 else np.clip(0, *ends)
            change = (
                np.clip(x[:, column] + wanted, state.box.lower[column], state.box.upper[column])
                - x[:, column]
            )
            x[:, column] += change
            values[:, 0] += cost * change
            values[:, 1 + row] += slope * change
        objective, bodies = values[:, 0], values[:, 1:]
        excess = np.abs(bodies - np.clip(bodies, rows.lower, rows.upper))
        excess[excess <= FEASIBLE * np.maximum(1, np.abs(bodies))] = 0
        violation = excess @ self._row_weights
        better = np.flatnonzero(
            (violation == 0) & (-np.inf < objective) & (objective < state.objective)
        )
        for k in better[np.argsort(objective[better], kind="stable")]:
            if state.try_choice(x[k], source).end is not NodeEnd.INFEASIBLE:
                break
        return objective, violation

    @cached_property
    def _row_weights(self) -> Array:
        """Weights under which a step of one variable violates each row about alike."""
        slopes = np.nan_to_num(abs(self.form.jacobian[:, self.open]).toarray()).max(
            axis=1, initial=0
        )
        return np.asarray(1 / np.where((slopes > 0) & (slopes < np.inf), slopes, 1.0))
