"""The search for starts of many groups at once.

Each point has its group's number as one more entry, by which it reads that group's rows.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product

import numpy as np

from qnopt.arrays import Array, Indices
from qnopt.budget import check_time
from qnopt.graph import make
from qnopt.graph.nodes import Node
from qnopt.model.stacked import with_other_rows
from qnopt.problem.problem import Problem
from qnopt.starts.batch import Batch, Values
from qnopt.starts.descent import descend
from qnopt.starts.guesses import Guesser
from qnopt.starts.projection import Fits, linear_variables, project
from qnopt.starts.rows import sample_of
from qnopt.starts.search import GUESS_AGAIN, MOST_ROUNDS, PATIENCE, WALKS, unlikeness

GUESSES = 3  # for each group and round: so many times the square of the nonlinear variables
WORK, MOST_GUESSES = 200_000, 400  # rows times guesses that a round may always take
HALVING = ((6, 3), (24, 8))  # one guess in so many goes on, for so many steps
AT_ONCE = 40_000  # rows times points, which fits the processor's cache
AGREE = 1e-2  # of the sum of squares, between fits in one basin
TIED = 1e-9
WITNESSES = 2  # guesses that must reach the best fit, for each nonlinear variable beyond two
MOST_FLIPPED = 3


class GroupBatch(Batch):
    """`rows` has a line for each group, which is filled up with repeats that do not count."""

    def __init__(self, problem: Problem, rows: Indices, counts: Array) -> None:
        assert problem.fit
        self.tables: dict[Node, Array] = {}
        formula = with_other_rows(
            problem.fit.weighted, lambda a: self._column(a[rows]), lambda v: v
        )
        if not counts.all():
            formula = make.apply("multiply", self._column(counts), formula)
        super().__init__(
            make.filled(formula, rows.shape[1]), problem.variables, problem.lower < problem.upper
        )

    def _column(self, table: Array) -> Node:
        self.tables[node := make.constant(table[0])] = table[:, None]
        return node

    def value(self, node: Node, known: Values, x: Array, linear: Indices | None = None) -> Array:
        if node in self.tables:
            return np.take(self.tables[node], x[:, -1].astype(int), axis=0)
        return super().value(node, known, x, linear)


def starts_of_groups(problem: Problem, groups: Sequence[Indices]) -> Array:
    """Return the best start found for each group of rows. Groups of like size go together."""
    samples = [rows[sample_of(len(rows))] for rows in groups]
    sizes = np.array([len(each) for each in samples])
    starts, classes = np.empty((len(groups), len(problem.start))), np.ceil(np.log2(sizes))
    for members in (np.flatnonzero(classes == each) for each in np.unique(classes)):
        places, own = np.arange(sizes[members].max()), sizes[members, None]
        firsts = np.cumsum(own)[:, None] - own
        rows = np.concatenate([samples[k] for k in members])[firsts + places % own]
        search = GroupSearch(problem, GroupBatch(problem, rows, 1.0 * (places < own)), len(members))
        starts[members] = search.best_starts()
    return starts


class GroupSearch:
    def __init__(self, problem: Problem, batch: GroupBatch, count: int) -> None:
        self.problem, self.batch, self.count = problem, batch, count
        self.linear = linear_variables(batch)
        self.nonlinear = sorted(batch.depends[batch.output] - set(self.linear.tolist()))
        self.random = np.random.default_rng(0)
        self.guesser = Guesser(batch, problem.start, problem.lower, problem.upper, self.random)
        self.lower, self.upper = np.append(problem.lower, 0), np.append(problem.upper, count)

    def best_starts(self) -> Array:
        """Guess in rounds, for each group until enough guesses agree or none does better."""
        own = self._fits(
            np.column_stack([np.tile(self.problem.start, (self.count, 1)), np.arange(self.count)])
        )
        x, cost = own.x, own.cost
        witnesses, fruitless = np.zeros((2, self.count), int)
        wanted = WITNESSES * max(len(self.nonlinear) - 1, 1)
        for number in range(MOST_ROUNDS if self.nonlinear else 0):
            if not len(open_ := np.flatnonzero((witnesses < wanted) & (fruitless < PATIENCE))):
                break
            points, costs = self._round(x[open_], is_first=not number)
            least, best = costs.min(axis=1), costs.argmin(axis=1)
            is_new = least < (1 - AGREE) * cost[open_]
            is_better = least < cost[open_]
            x[open_[is_better]], cost[open_[is_better]] = (
                points[np.arange(len(best)), best][is_better],
                least[is_better],
            )
            agreeing = (costs <= (1 + AGREE) * cost[open_, None]).sum(axis=1)
            witnesses[open_] = witnesses[open_] * ~is_new + agreeing
            fruitless[open_] = (fruitless[open_] + 1) * ~is_new
        return self._with_usual_signs(x)[:, :-1]

    def _round(self, best: Array, is_first: bool) -> tuple[Array, Array]:
        """Return a few refined guesses for each of these groups, and their costs."""
        width, q = self.batch.output.size, len(self.nonlinear)
        count = max(min(WORK // (len(best) * width), MOST_GUESSES), GUESSES * max(q, 2) ** 2)
        given = np.repeat(best[:, None], count, axis=1)
        given[:, 1::2] = np.where(is_first, given[:, 1::2], self._borrowed(given[:, 1::2]))
        is_drawn = is_first | (self.random.random((len(best), count, q)) < GUESS_AGAIN)
        is_drawn[:, ::2], is_drawn[:, 1, :] = True, False
        is_drawn[:, 3::2] |= ~is_drawn[:, 3::2].any(axis=2, keepdims=True)
        given[..., self.nonlinear] = np.where(is_drawn, np.nan, given[..., self.nonlinear])
        for walk in range(WALKS):
            part = given[:, walk::WALKS]
            part[:] = self.guesser.draw(self.nonlinear, part.reshape(-1, best.shape[1])).reshape(
                part.shape
            )
        step = max(AT_ONCE * HALVING[0][0] // (count * width * (q + 1)), 1)
        parts = [self._refined(given[k : k + step]) for k in range(0, len(best), step)]
        return np.concatenate([each[0] for each in parts]), np.concatenate(
            [each[1] for each in parts]
        )

    def _borrowed(self, points: Array) -> Array:
        """Give the first point of each group the best variables of another group."""
        points = points.copy()
        points[:, 0, :-1] = self.random.permutation(points[:, 0, :-1])
        return points

    def _refined(self, guesses: Array) -> tuple[Array, Array]:
        check_time()
        groups, count = guesses.shape[:2]
        fits = self._fits(guesses.reshape(groups * count, -1))
        for share, steps in HALVING:
            costs = fits.cost.reshape(groups, -1)
            kept = np.argsort(costs, axis=1)[:, : max(count // share, WITNESSES)]
            fits = fits.take((kept + costs.shape[1] * np.arange(groups)[:, None]).ravel())
            fits = descend(self.batch, fits, self.nonlinear, self._fits, steps)
        return fits.x.reshape(groups, -1, fits.x.shape[1]), fits.cost.reshape(groups, -1)

    def _fits(self, x: Array) -> Fits:
        return project(
            self.batch, x.clip(self.lower, self.upper), self.linear, self.lower, self.upper
        )

    def _with_usual_signs(self, x: Array) -> Array:
        """Of mirror images that fit equally well, take the one most like the start."""
        start = self.problem.start
        is_unusual = (x[:, :-1] < 0) != (start < 0)
        flipped = [k for k in self.nonlinear if is_unusual[:, k].any()][:MOST_FLIPPED]
        flips = np.ones((2 ** len(flipped), 1, x.shape[1]))
        flips[:, 0, flipped] = list(product((1, -1), repeat=len(flipped)))
        fits = self._fits((x * flips).reshape(-1, x.shape[1]))
        points, costs = fits.x.reshape(len(flips), *x.shape), fits.cost.reshape(len(flips), -1)
        is_tied = costs <= (1 + TIED) * costs.min(axis=0)
        best = np.where(is_tied, unlikeness(points[..., :-1], start), np.inf).argmin(axis=0)
        return np.asarray(points[best, np.arange(len(x))])
