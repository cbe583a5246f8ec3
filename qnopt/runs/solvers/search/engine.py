"""An engine's part in a search: it is given the problem, and what it says is checked.

Its points count once they hold in the problem itself. Its bound counts if the scaled program lies
within its tolerances, and if none of our own points contradicts it.
"""

from __future__ import annotations

from collections.abc import Generator, Iterator
from contextlib import closing

import numpy as np

from qnopt.arrays import Array
from qnopt.budget import GRACE, current_budget
from qnopt.engines import highs, linear
from qnopt.engines.builder import Untranslatable
from qnopt.engines.program import Program
from qnopt.engines.propagation import narrowed
from qnopt.engines.running import EngineFailure, Finding, Findings
from qnopt.engines.scaling import Scaled, scaled
from qnopt.engines.translation import translate
from qnopt.problem.problem import Problem
from qnopt.runs.solvers.search.state import CONFIRMED, PROOF_GAP, SearchState

TOLERANCES = (1e-6, 1e-8, 1e-8)  # SCIP's, in each round
OF_THE_GAP = 0.5  # for an engine's own
DIGITS = 1e-12  # relative: what two ways to compute the objective may differ by

WIDE_NUMBERS = "the model's numbers lie too far apart for the tolerances of {}"
OPEN_POLE = "a divisor has no bounds, so its reciprocal can be too small for SCIP's tolerances"
NOT_BORNE_OUT = "what {} found does not hold in the model itself"


class EngineSearch:
    """`units` leads from the problem's variables and switches to those of the search."""

    def __init__(self, problem: Problem, state: SearchState, units: Array) -> None:
        self.problem, self.state, self.units = problem, state, units
        self.name: str | None = None
        self.obstacle: str | None = None  # why no engine takes the problem
        self.doubt: str | None = None  # why an engine's word was not taken
        self.program: Program | None = None
        self._last: Array | None = None  # the engine's latest point, in the program's columns
        self._shared = np.inf  # the best objective that the engine knows of
        try:
            self.program = self._translated(problem.lower, problem.upper)
        except Untranslatable as error:
            self.obstacle = f"there is no relaxation of {error}"

    @property
    def is_linear(self) -> bool:
        return self.program is not None and not self.program.atoms

    def _translated(self, lower: Array, upper: Array) -> Program:
        """Translate once more if the rows give bounds, so that those reach atoms and guards."""
        program, n = translate(self.problem, lower, upper), len(lower)
        if program.has_guards and (box := narrowed(program)):
            is_wide = ~np.isfinite(upper - lower) & np.isfinite(box.upper - box.lower)[:n]
            if is_wide.any() and box.width > len(self.units):
                return translate(self.problem, box.lower[:n], box.upper[:n])
        return program

    def steps(self) -> Generator[None, None, None]:
        """Ask an engine, and if that proves nothing, ask again from the best point so far."""
        state = self.state
        for tolerance in TOLERANCES if self.program else ():
            before = state.objective, self._last is None
            try:
                yield from self._round(self._prepared(tolerance < TOLERANCES[0]), tolerance)
            except EngineFailure:
                self.doubt = f"{self.name} ran into numerical trouble"
            except ImportError:
                self.obstacle, self.name = "SCIP (the package pyscipopt) cannot be imported", None
                return
            is_same = before == (state.objective, self._last is None)
            if state.is_proved or (is_same and tolerance < TOLERANCES[0]):
                return

    def _prepared(self, is_centred: bool = False) -> Scaled | None:
        """Return the scaled program of the points as good as the best, if there are any."""
        assert self.program
        state, centre = self.state, self._last if is_centred else None
        cutoff = state.allowance if state.best else np.inf
        program = narrowed(self.program, cutoff)
        return scaled(program, centre, state.objective) if program else None

    def _round(self, own: Scaled | None, tolerance: float) -> Iterator[None]:
        state, nodes = self.state, 0
        if not own:
            if not state.best:
                state.prove(np.inf, None)
            return
        with closing(self._answers(own, tolerance)) as answers:
            for answer in answers:
                state.nodes, nodes = state.nodes + answer.nodes - nodes, answer.nodes
                if answer.x is not None:
                    self._take_point(own, answer.x)
                self._take_bound(own, answer)
                yield
                if not answer.is_final and answer.x is not None and self._has_better_form(own):
                    return

    def _has_better_form(self, own: Scaled) -> bool:
        """Tell whether the best point bounds every big M, so that HiGHS can take over."""
        if not (self.is_linear and own.program.has_guards):
            return False
        other = self._prepared()
        return other is not None and not other.program.has_guards

    def _answers(self, own: Scaled, tolerance: float) -> Findings:
        gap = self.state.wanted_gap
        if not (own.program.atoms or own.program.has_guards):
            self.name = highs.NAME
            # Only a gap that the user has widened is measured against the objective's constant too.
            offset = own.offset / own.objective_unit * (gap > PROOF_GAP)
            return highs.answers(own.program, OF_THE_GAP * gap, offset)
        from qnopt.engines import scip

        self.name, self._shared = scip.NAME, np.inf
        return scip.answers(own.program, OF_THE_GAP * gap, tolerance, lambda: self._news(own))

    def _news(self, own: Scaled) -> Array | None:
        best = self.state.best
        if not best or best.objective >= self._shared:
            return None
        self._shared = best.objective
        return own.forward(best.x * self.units)

    def _take_point(self, own: Scaled, found: Array) -> None:
        """Offer the point as it is, and then with its continuous variables solved for anew."""
        assert self.program and self.name
        state, program, n = self.state, self.program, len(self.units)
        self._last = x = own.back(found)
        with current_budget().extended(GRACE).in_force():
            holds = state.offer(x[:n] / self.units, self.name)
            if program.atoms:
                state.try_choice(x[:n] / self.units, self.name, again=True)
            elif not (holds and self._confirms(own, own.program.objective.at(found)[0])):
                held = program.holding(x)
                for centre in (None, x):
                    if (vertex := linear.optimum(held, centre)) and state.offer(
                        vertex.x[:n] / self.units, self.name
                    ):
                        break

    def _confirms(self, own: Scaled, value: float) -> bool:
        """Tell whether our best point is as good as this value of the engine's."""
        best = self.state.best
        return best is not None and best.objective <= own.bound_back(value) + self._margin(own)

    def _margin(self, own: Scaled) -> float:
        """Return the gap that counts as closed, which no constant in the objective enlarges."""
        objective, wanted = self.state.objective, self.state.wanted_gap
        size = max(min(abs(objective), abs(objective - own.offset)), own.least_cost)
        widened = wanted * abs(objective) if wanted > PROOF_GAP else 0.0
        return max(widened, CONFIRMED * size) + DIGITS * (abs(own.offset) + abs(objective))

    def _take_bound(self, own: Scaled, answer: Finding) -> None:
        state, bound, self.doubt = self.state, own.bound_back(answer.bound), None
        if state.best and bound > state.objective + self._margin(own):
            self.doubt = NOT_BORNE_OUT.format(self.name)
            state.withdraw_bound(self.name)
        elif own.program.has_open_pole:
            self.doubt = OPEN_POLE
        elif not own.can_discern(state.objective):
            self.doubt = WIDE_NUMBERS.format(self.name)
        elif bound == np.inf or (answer.is_final and self._confirms(own, answer.bound)):
            state.least_size = own.least_cost
            state.prove(bound, self.name)
        else:
            state.raise_bound(bound, self.name)
            self.doubt = NOT_BORNE_OUT.format(self.name) if answer.is_final else None
