"""The order in which the parts of a search take their turns."""

from __future__ import annotations

import time
from collections.abc import Iterator
from itertools import chain

import numpy as np

from qnopt.arrays import Array
from qnopt.budget import current_budget
from qnopt.runs.solvers.whole.combinations import Combinations
from qnopt.runs.solvers.whole.neighbours import around_the_best, from_other_starts, one_by_one
from qnopt.runs.solvers.whole.outer import OuterApproximation
from qnopt.runs.solvers.whole.runaway import runaway_status
from qnopt.runs.solvers.whole.state import SearchState
from qnopt.runs.solvers.whole.tree import SMALL_GRAPH, Tree
from qnopt.status import Status

MOST_SHAVED, WIDE = 12, 20  # variables whose ranges are shaved, if those have more values than this
TIE = 1e-9  # relative: shaving keeps the points that are as good as the best
MOST_WALKED = 2000  # variables
SHARES = {"tree": 1.0, "outer": 2.0, "walk": 1.5, "neighbours": 0.4}  # of the time
LAGGING_TIME_PENALTY = 6  # on outer approximation's time, while the tree has the better bound
LEAST_LOOK = 2.0  # seconds for other basins; a longer search earns as long again

Turns = Iterator[None]
FINISHED = object()  # stands for the turn of a part that has none left


class WholeSearch:
    """Shares the time among branch and bound, outer approximation and the heuristics."""

    def __init__(self, state: SearchState, start: Array) -> None:
        self.state, self.start, self.tree = state, start, Tree(state, start)
        self.began = time.perf_counter()
        self.runaway: Status | None = None

    def steps(self) -> Turns:
        """Run the search, and yield after each turn so that the caller can stop it."""
        state, tree = self.state, self.tree
        branching = tree.steps()
        next(branching, None)  # the root
        state.try_choice(self.start, "the start")
        state.bound = tree.bound
        state.is_proved = tree.is_over and tree.is_rigorous
        yield
        if tree.root:
            self.runaway = runaway_status(state, self.start, tree.root.x)
        if self.runaway or state.is_proved:
            return
        self._narrow_the_box()
        combinations = Combinations.of(state)
        if combinations and combinations.are_few and not state.form.is_all_linear:
            yield from combinations.every_choice()
            state.bound, state.is_proved = state.objective, True
            return
        yield from self._in_turns(branching, combinations)
        if state.best and not state.is_proved:
            self.runaway = runaway_status(state, self.start, state.best.x)
        if not (state.is_proved or state.form.is_convex or self.runaway):
            yield from self._in_other_basins()

    def _narrow_the_box(self) -> None:
        """Tighten the bounds by the linear rows, and shave wide ranges where that is cheap."""
        state, discrete = self.state, self.state.discrete
        state.box = state.tightener.by_linear_rows(state.box) or state.box
        widths = discrete.rank(state.box.upper) - discrete.rank(state.box.lower)
        wide = np.flatnonzero(discrete.mask & (widths > WIDE)).tolist()
        is_cheap = len(wide) <= MOST_SHAVED and len(state.form.nodes) <= SMALL_GRAPH
        cutoff = np.nextafter(state.objective, np.inf) + TIE * abs(state.objective)
        for k in wide if is_cheap and not state.form.is_all_linear else ():
            state.box = state.tightener.shaved(state.box, k, cutoff)

    def _in_turns(self, branching: Turns, combinations: Combinations | None) -> Turns:
        """Give each turn to the part furthest behind its share, until a proof or the end."""
        state, tree, outer = self.state, self.tree, OuterApproximation(self.state)
        assert tree.root
        parts = {"outer": outer.steps(tree.root), "tree": branching}
        if combinations and len(combinations.open) <= MOST_WALKED and not outer.is_exact:
            parts["walk"] = combinations.walk(tree.root.x)
        spent, polished = dict.fromkeys(SHARES, 0.0), None
        while parts.keys() - {"neighbours"} and not state.is_proved:
            if state.best is not polished and not (combinations or outer.is_exact):
                polished = state.best
                parts.setdefault("neighbours", around_the_best(state))
            name = min(parts, key=lambda each: spent[each] / SHARES[each])
            if state.form.is_all_linear and "outer" in parts:  # HiGHS needs no help
                name = "outer"
            began = time.perf_counter()
            if next(parts[name], FINISHED) is FINISHED:
                del parts[name]
            is_behind = name == "outer" and outer.is_exact and outer.bound < tree.bound
            penalty = LAGGING_TIME_PENALTY if is_behind else 1
            spent[name] += (time.perf_counter() - began) * penalty
            state.bound = max(tree.bound, outer.bound)
            state.is_proved = outer.has_proof or (tree.is_over and tree.is_rigorous)
            yield

    def _in_other_basins(self) -> Turns:
        """Look for better points near the best one and from other starts, for a limited time.

        If a whole point is known, the search counts as finished even if the time limit cuts this
        short.
        """
        state, now = self.state, time.perf_counter()
        end = min(now + max(now - self.began, LEAST_LOOK), current_budget().deadline)
        looks = around_the_best(state), one_by_one(state), from_other_starts(state, state.nodes)
        for _ in chain(*looks):
            if state.is_proved or (state.best and time.perf_counter() >= end):
                return
            yield
