"""The search for a better start: rounds of guesses, of which the best are refined."""

from __future__ import annotations

from dataclasses import replace
from itertools import product

import numpy as np

from qnopt.arrays import Array
from qnopt.budget import current_budget
from qnopt.graph import make
from qnopt.graph.implicit import systems_in
from qnopt.graph.nodes import Constant, Node, in_order
from qnopt.problem.observations import Fit
from qnopt.problem.problem import Problem
from qnopt.starts import EQUAL
from qnopt.starts.batch import Batch
from qnopt.starts.descent import descend
from qnopt.starts.guesses import Guesser
from qnopt.starts.projection import Fits, linear_variables, project
from qnopt.starts.rows import MOST_ROWS, Sampler, sample_of

# Beyond these sizes, guessing is hopeless or dear.
MOST_VARIABLES, MOST_NONLINEAR, MOST_NODES, MOST_ENTRIES = 60, 20, 300, 50_000

WORK = 400_000  # entries of the graph times guesses, in the first round: about 30 ms
FEWEST_GUESSES, MOST_GUESSES, WALKS = 48, 800, 3
HALVING = ((12, 3), (32, 5), (100, 25))  # one guess in so many goes on, for so many steps
FEWEST_KEPT = 4
MOST_ROUNDS, PATIENCE = 12, 3  # rounds in all, and in a row that find nothing better
GUESS_AGAIN = 0.35  # of the variables of the best fit, in half of a later round's guesses
FROM_THE_START = 3  # one guess in so many keeps the starts, if only some variables have one
UNSTARTED = 1e-3  # the weight of a variable without a start, in choosing among equal fits
WELL_STARTED = 3.0  # a fit that ends within this factor of its start

EQUAL_ON_A_SAMPLE = 0.05  # three extra variables gain about 1% on the sample by chance
EXACT_FIT = 1e-20  # of the data's sum of squares
MOST_STARTS, MOST_FLIPPED = 3, 6


class Search:
    """For least squares, and with nothing to project or refine for any other sum over data."""

    def __init__(self, problem: Problem, batch: Batch, is_sampled: bool) -> None:
        self.problem, self.batch, self.is_sampled = problem, batch, is_sampled
        self.equal = EQUAL_ON_A_SAMPLE if is_sampled else EQUAL
        self.linear = linear_variables(batch) if problem.fit else np.empty(0, int)
        self.nonlinear = sorted(batch.depends[batch.output] - set(self.linear.tolist()))
        self.entries = sum(node.work for node in batch.nodes)
        self.floor = 0.0  # below which one cost is as good as another
        self.random = np.random.default_rng(0)
        self.guesser = Guesser(batch, problem.start, problem.lower, problem.upper, self.random)

    @staticmethod
    def of(problem: Problem) -> Search | None:
        """For a problem with data. None where there is nothing to search for, or too much."""
        formula = problem.fit.weighted if problem.fit else problem.objective
        constants = (node.size for node in in_order([formula]) if isinstance(node, Constant))
        rows = max(constants, default=0)
        if rows <= (problem.lower < problem.upper).sum():
            return None
        return Search.if_affordable(problem, formula, formula.size if problem.fit else rows)

    @staticmethod
    def of_equations(problem: Problem) -> Search | None:
        """A system of equations, as the fit of its left sides to its right sides."""
        rows = problem.constraints.rows
        if problem.has_objective or (rows.lower != rows.upper).any():
            return None
        residuals = make.subtract(rows.body, make.constant(rows.lower))
        as_fit = replace(problem, fit=Fit(residuals, residuals))
        return Search.if_affordable(as_fit, residuals, residuals.size)

    @staticmethod
    def if_affordable(problem: Problem, formula: Node, rows: int, fewest: int = 1) -> Search | None:
        """Return a search, if it is cheap and has `fewest` or more nonlinear variables."""
        free = problem.lower < problem.upper
        if (
            len(free) > MOST_VARIABLES
            or len(in_order([formula])) > MOST_NODES
            or systems_in([formula])
        ):
            return None
        sampled = Sampler().entries(formula, sample_of(formula.size))
        search = Search(problem, Batch(sampled, problem.variables, free), rows > MOST_ROWS)
        is_feasible = (
            fewest <= len(search.nonlinear) <= MOST_NONLINEAR and search.entries <= MOST_ENTRIES
        )
        return search if is_feasible else None

    def better_starts(self, reached: Array, is_solution: bool) -> list[Array]:
        """The best first. If a solution was `reached`, only those that clearly beat it."""
        offsets = self.batch.at(reached[None], self.linear)[0, 0]
        self.floor = EXACT_FIT * float(np.nan_to_num(offsets @ offsets, posinf=0.0))
        own = self._refined(self._fits(np.array([reached, self.problem.start])), HALVING[-1][1])
        patience = 1 if is_solution and self._is_near_start(reached) else PATIENCE
        found = self._rounds(own, patience)
        found = found.joined(self._with_usual_signs(found.x[found.cost.argmin()]))
        if not is_solution:
            return self._distinct(found, np.inf)
        cost = self._cost_of(reached, own)
        return self._distinct(found, cost) or self._mirror_image(found, reached, cost)

    def least_squares(self, is_hurried: bool) -> Array:
        """Return the best fit that can be found, or the start if none is defined."""
        found = self._fits(self.problem.start[None])
        if self.nonlinear:
            found = self._rounds(
                self._refined(found, HALVING[-1][1]), 1 if is_hurried else PATIENCE
            )
            found = found.joined(self._with_usual_signs(found.x[found.cost.argmin()]))
        return next(iter(self._distinct(found, np.inf)), self.problem.start)

    def likely_starts(self) -> list[Array]:
        """For an objective that is no sum of squares: the best guesses, as they are."""
        return self._distinct(self._rounds(self._round(None), PATIENCE), np.inf)

    def _rounds(self, found: Fits, patience: int) -> Fits:
        fruitless = 0
        for number in range(MOST_ROUNDS):
            if fruitless >= patience or current_budget().is_spent:
                break
            best = found.take(np.argsort(found.cost)[:1])
            found = found.joined(self._round(best.x[0] if number else None))
            if self._beats(found.cost.min(), best.cost[0]):
                fruitless, patience = 0, PATIENCE
            else:
                fruitless += 1
        return found

    def _with_usual_signs(self, x: Array) -> Fits:
        """Widths and frequencies often fit as well with either sign."""
        is_unusual = np.flatnonzero((x < 0) != (self.problem.start < 0))[:MOST_FLIPPED]
        flips = np.ones((2 ** len(is_unusual), len(x)))
        flips[:, is_unusual] = list(product((1, -1), repeat=len(is_unusual)))
        return self._fits(x * flips)

    def _mirror_image(self, found: Fits, reached: Array, cost: float) -> list[Array]:
        """If the run lost the signs of its start, an equally good fit that has them."""
        if self._is_near_start(reached):
            return []
        start = self.problem.start
        is_tied = found.cost <= cost + EQUAL * abs(cost) + self.floor
        points = np.vstack([reached, found.x[is_tied]])
        flipped = (points < 0) != (start < 0)
        points = points[(flipped <= flipped[0]).all(axis=1)]
        closest = points[unlikeness(points, start).argmin()]
        return [closest] if ((closest < 0) != (reached < 0)).any() else []

    def _cost_of(self, solution: Array, own: Fits) -> float:
        """A sample, or a robust loss, has its optimum a little way from the solution."""
        fit = self.problem.fit
        if (fit and fit.loss) or self.is_sampled or self.problem.constraints.blocks:
            return float(own.cost[0])
        return float((self.batch.at(solution[None]) ** 2).sum())

    def _round(self, best: Array | None) -> Fits:
        work = WORK if best is None else 2 * WORK
        count = int(np.clip(work // self.entries, FEWEST_GUESSES, MOST_GUESSES * work // WORK))
        given = np.tile(self.problem.start if best is None else best, (count, 1))
        is_drawn = self.random.random((count, len(self.nonlinear))) < GUESS_AGAIN
        is_drawn[:: 1 if best is None else 2] = True
        is_drawn[np.arange(count), self.random.integers(len(self.nonlinear), size=count)] = True
        is_given = self.problem.start[self.nonlinear] != 0
        if (
            is_given.any() and not is_given.all()
        ):  # only some have a start, so those were chosen with care
            is_drawn[::FROM_THE_START, is_given] = False
            given[::FROM_THE_START] = self.problem.start
            is_drawn[::FROM_THE_START, ~is_given] = True
        given[:, self.nonlinear] = np.where(is_drawn, np.nan, given[:, self.nonlinear])
        drawn = [self.guesser.draw(self.nonlinear, part) for part in np.array_split(given, WALKS)]
        fits = self._fits(np.concatenate(drawn))
        for share, steps in HALVING:
            kept = np.argsort(fits.cost, kind="stable")[: max(count // share, FEWEST_KEPT)]
            fits = self._refined(fits.take(kept), steps)
        return fits

    def _fits(self, x: Array) -> Fits:
        problem = self.problem
        x = x.clip(problem.lower, problem.upper)
        if problem.fit:
            return project(self.batch, x, self.linear, problem.lower, problem.upper)
        cost, nothing = self.batch.at(x)[:, 0, 0], np.empty((len(x), 0))
        return Fits(x, np.where(np.isfinite(cost), cost, np.inf), nothing, nothing)

    def _refined(self, fits: Fits, steps: int) -> Fits:
        if not self.problem.fit:
            return fits
        return descend(self.batch, fits, self.nonlinear, self._fits, steps)

    def _is_near_start(self, reached: Array) -> bool:
        ratios = reached[self.nonlinear] / self.problem.start[self.nonlinear]
        return bool(((ratios > 1 / WELL_STARTED) & (ratios < WELL_STARTED)).all())

    def _beats(self, cost: Array | float, other: float) -> Array:
        margin = self.equal * abs(other) + self.floor if other < np.inf else 0.0
        return np.asarray(cost < other - margin)

    def _distinct(self, found: Fits, to_beat: float) -> list[Array]:
        """Of equally good fits, the one most like the user's start."""
        starts: list[Array] = []
        left = np.flatnonzero(self._beats(found.cost, to_beat))
        while len(left) and len(starts) < MOST_STARTS:
            least = found.cost[left].min()
            is_tied = found.cost[left] <= least + EQUAL * abs(least) + self.floor
            tied = found.x[left[is_tied]]
            starts.append(tied[unlikeness(tied, self.problem.start).argmin()])
            left = left[~is_tied]
        return starts


def unlikeness(points: Array, start: Array) -> Array:
    """Decades from the start, and one more for each change of sign. With no start, the least."""
    sizes = np.log10(np.abs(points) + np.finfo(float).tiny)
    wanted = np.where(start == 0, sizes.min(axis=0), np.log10(np.abs(start)))
    decades = np.abs(sizes - wanted) * np.where((start == 0) & start.any(), UNSTARTED, 1.0)
    return np.asarray((decades + ((points < 0) != (start < 0))).sum(axis=-1))
