"""The order in which the parts of a search take their turns."""

from __future__ import annotations

import time
from collections.abc import Iterator
from itertools import chain

import numpy as np

from qnopt.arrays import Array
from qnopt.budget import current_budget
from qnopt.runs.solvers.search.combinations import Combinations
from qnopt.runs.solvers.search.engine import EngineSearch
from qnopt.runs.solvers.search.neighbours import (
    around_the_best,
    from_many_starts,
    from_other_starts,
    one_by_one,
)
from qnopt.runs.solvers.search.runaway import runaway_status
from qnopt.runs.solvers.search.state import SearchState
from qnopt.runs.solvers.search.tree import SMALL_GRAPH, Tree
from qnopt.status import Status

MOST_SHAVED, WIDE = 12, 20  # variables whose ranges are shaved, if those have more values than this
TIE = 1e-9  # relative: shaving keeps the points that are as good as the best
MOST_WALKED = 2000  # variables
SHARES = {"tree": 1.0, "walk": 1.5, "neighbours": 0.4}  # of our own parts' time
OWN_SHARE, OF_LATE_STARTS = 0.3, 0.15  # of an engine's time: our own parts, and then more starts
LONGEST_PROOF = 10.0  # seconds for an engine, on a nonconvex problem where none was asked for
LEAST_LOOK = 2.0  # seconds for other basins; a longer search earns as long again
FEWEST_STARTS, STARTS_PER_VARIABLE, MOST_STARTS = 24, 8, 400  # of a global search

Turns = Iterator[None]
FINISHED = object()  # stands for the turn of a part that has none left


class Timetable:
    """Shares the time among an engine, our own branch and bound, and the heuristics."""

    def __init__(
        self, state: SearchState, engine: EngineSearch, start: Array, is_global: bool
    ) -> None:
        self.state, self.engine, self.start, self.is_global = state, engine, start, is_global
        self.tree, self.began = Tree(state, start), time.perf_counter()
        self.runaway: Status | None = None
        self._proving = engine.steps()

    def close(self) -> None:
        """Stop an engine that is still at work."""
        self._proving.close()

    def steps(self) -> Turns:
        """Run the search, and yield after each turn so that the caller can stop it."""
        state, proving = self.state, self._proving
        if self.engine.is_linear:  # the engines need no help, unless they fail
            yield from proving
            if state.is_proved:
                return
        branching = self._from_the_root()
        next(branching, None)
        yield
        if self.runaway or state.is_proved:
            return
        self._narrow_the_box()
        combinations = Combinations.of(state)
        if combinations and combinations.are_few:
            yield from combinations.every_choice()
            state.prove(state.objective)
            return
        yield from self._side_by_side(proving, self._own_parts(branching, combinations))

    def _from_the_root(self) -> Turns:
        state, tree = self.state, self.tree
        if not state.discrete.mask.any():
            state.offer(state.relaxations.solve_in_full(state.box, self.start).x, "the start")
            tree.stack[0] = tree.stack[0]._replace(x=state.best.x if state.best else self.start)
        for turn, _ in enumerate(chain(tree.steps(), [None])):
            if turn == 0 and tree.root:
                state.try_choice(self.start, "the start")
                self.runaway = runaway_status(state, self.start, tree.root.x)
            state.estimate = tree.bound
            if tree.is_rigorous and tree.is_over:
                state.prove(tree.bound)
            elif tree.is_rigorous and state.form.is_convex:
                state.raise_bound(tree.bound)
            yield

    def _side_by_side(self, proving: Turns, own: Turns) -> Turns:
        """Give the engine most of the time, and our own parts the rest."""
        state, of_engine, of_own = self.state, 0.0, 0.0
        count = FEWEST_STARTS + STARTS_PER_VARIABLE * len(self.start)
        starts = from_many_starts(state, min(count, MOST_STARTS) * self.is_global)
        is_proving = is_searching = True
        while is_proving and not (state.is_proved or self.runaway):
            began, share = time.perf_counter(), OWN_SHARE if is_searching else OF_LATE_STARTS
            if is_searching and state.engine is None and state.bound > -np.inf:
                share = 1 / OWN_SHARE  # our own tree has the better bound
            if of_own >= share * of_engine or (
                not is_searching and next(starts, FINISHED) is FINISHED
            ):
                is_proving = next(proving, FINISHED) is not FINISHED
                of_engine += time.perf_counter() - began
            else:
                is_searching = is_searching and next(own, FINISHED) is not FINISHED
                of_own += time.perf_counter() - began
            is_enough = of_engine > LONGEST_PROOF or current_budget().is_spent
            if is_enough and not (is_searching or self.is_global or state.form.is_convex):
                return
            yield
        for _ in () if state.is_proved or self.runaway else chain(own, starts):
            yield

    def _own_parts(self, branching: Turns, combinations: Combinations | None) -> Turns:
        state = self.state
        yield from self._in_turns(branching, combinations)
        if state.best and not state.is_proved:
            self.runaway = runaway_status(state, self.start, state.best.x)
        if state.discrete.mask.any() and not (
            state.is_proved or state.form.is_convex or self.runaway
        ):
            yield from self._in_other_basins()

    def _narrow_the_box(self) -> None:
        """Tighten the bounds by the linear rows, and shave wide ranges where that is cheap."""
        state, discrete = self.state, self.state.discrete
        state.box = state.tightener.by_linear_rows(state.box) or state.box
        widths = discrete.rank(state.box.upper) - discrete.rank(state.box.lower)
        wide = np.flatnonzero(discrete.mask & (widths > WIDE)).tolist()
        is_cheap = len(wide) <= MOST_SHAVED and len(state.form.nodes) <= SMALL_GRAPH
        cutoff = np.nextafter(state.objective, np.inf) + TIE * abs(state.objective)
        for k in wide if is_cheap else ():
            state.box = state.tightener.shaved(state.box, k, cutoff)

    def _in_turns(self, branching: Turns, combinations: Combinations | None) -> Turns:
        """Give each turn to the part furthest behind its share, until a proof or the end."""
        state, parts = self.state, {"tree": branching}
        if combinations and self.tree.root and len(combinations.open) <= MOST_WALKED:
            parts["walk"] = combinations.walk(self.tree.root.x)
        spent, polished = dict.fromkeys(SHARES, 0.0), None
        while parts.keys() - {"neighbours"} and not state.is_proved:
            if state.best is not polished and not (combinations or state.form.is_convex):
                polished = state.best
                parts.setdefault("neighbours", around_the_best(state))
            name, began = (
                min(parts, key=lambda each: spent[each] / SHARES[each]),
                time.perf_counter(),
            )
            if next(parts[name], FINISHED) is FINISHED:
                del parts[name]
            spent[name] += time.perf_counter() - began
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
