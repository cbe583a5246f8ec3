"""Better points near the best one, and in other basins, for problems that are not convex."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice, product

import numpy as np

from qnopt.arrays import Array
from qnopt.runs.solvers.search.state import SearchState
from qnopt.runs.solvers.search.tree import Tree

MOST_PAIRS, MOST_CHOICES = 200, 2000
OTHER_STARTS, LEAST_NODES = 6, 40  # each tree may take as many nodes as the first, or so many


def around_the_best(state: SearchState) -> Iterator[None]:
    """Move one or two variables of the best point by one rank, for as long as that gains."""
    random, discrete, (lower, upper) = np.random.default_rng(0), state.discrete, state.box
    which = np.flatnonzero(discrete.mask & (lower < upper))
    centre = None
    while state.best and state.best is not centre and len(which):
        centre = state.best
        ranks = np.rint(discrete.rank(centre.x))
        singles = [([k], [step]) for k in random.permutation(which) for step in (1, -1)]
        pairs = [
            (random.choice(which, 2), [1, random.choice([-1, -1, 1])])
            for _ in range(min(len(which) ** 2, MOST_PAIRS))
        ]
        for entries, steps in singles + pairs:
            moved = ranks.copy()
            moved[entries] += steps
            state.try_choice(
                np.where(discrete.mask, discrete.value(moved), centre.x), "local search", centre.y
            )
            yield
            if state.best is not centre:
                break


def one_by_one(state: SearchState) -> Iterator[None]:
    """Try every choice, if there are few. That is a proof if each leaves a convex problem."""
    discrete, is_sure = state.discrete, True
    first, last = (np.rint(discrete.rank(each)) for each in state.box)
    which = np.flatnonzero(discrete.mask & (first < last))
    if not np.prod(last[which] - first[which] + 1) <= MOST_CHOICES:
        return
    for ranks in product(*(np.arange(first[k], last[k] + 1) for k in which)):
        first[which], near = ranks, state.best.x if state.best else state.form.problem.start
        x = np.where(discrete.mask, discrete.value(np.where(discrete.mask, first, 0)), near)
        if state.tightener.least_objective(state.box_holding(x)) < state.cutoff:
            is_sure &= state.try_choice(x, "enumeration").is_sure
        yield
    if is_sure:
        state.prove(state.cutoff)


def from_other_starts(state: SearchState, first_nodes: int) -> Iterator[None]:
    """Grow a small tree from each of a few random starts, and search around the best point."""
    random = np.random.default_rng(1)
    for _ in range(OTHER_STARTS):
        start = _random_start(state, random)
        state.forget_doubtful_choices()
        if state.best:
            state.try_choice(np.where(state.discrete.mask, state.best.x, start), "another start")
        tree = Tree(state, start)
        yield from islice(tree.steps(), max(first_nodes, LEAST_NODES))
        yield from around_the_best(state)


def from_many_starts(state: SearchState, count: int) -> Iterator[None]:
    """Solve from points that are spread over the box, each with its nearest whole values."""
    random = np.random.default_rng(2)
    for _ in range(count):
        state.try_choice(_random_start(state, random), "another start", again=True)
        yield


def _random_start(state: SearchState, random: np.random.Generator) -> Array:
    """Return a random point of the box, near the best point where a range has no end."""
    centre = state.best.x if state.best else state.form.problem.start
    reach = np.where(np.isfinite(state.box.upper - state.box.lower), np.inf, 2 * np.abs(centre) + 1)
    low, high = (
        np.maximum(state.box.lower, centre - reach),
        np.minimum(state.box.upper, centre + reach),
    )
    return np.asarray(low + (high - low) * random.random(len(centre)) ** random.choice([1, 3]))
