"""Solves a recurrence: by Newton's method on all steps at once, or else step by step."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from qnopt.arrays import EPSILON, Array, quietly
from qnopt.dynamics.equations import Equations, Linearised, Readings, Undefined
from qnopt.dynamics.steps import Steps
from qnopt.graph import make
from qnopt.graph.frames import Site
from qnopt.graph.nodes import Answer, Apply, Node, Variable, in_order, substituted, with_origins
from qnopt.graph.operations import COMPARISONS
from qnopt.graph.recurrent import Recurrent

FEW_OPERATIONS = 2000  # up to here stepping is quicker than Newton's method
NEWTON_STEPS = 8
SOLVED = 2 * EPSILON  # of its terms: the residual of a step that is right to rounding
MOST_DRIFT = 1e-10  # of an entry's terms: beyond it, the order of the arithmetic matters
JUMPS = {*COMPARISONS, "sign"}  # at which rounding could choose another branch


class _Solution:
    """z is in the order of the steps. Its derivatives are worked out when they are asked for."""

    def __init__(self, equations: Equations, x: Array, z: Array) -> None:
        self.equations, self.x, self.z = equations, x, z

    @cached_property
    def linearised(self) -> Linearised:
        return self.equations.at(self.z, self.x)

    @cached_property
    @quietly
    def terms(self) -> Array:
        sizes = self.linearised.sweep.rounding()[self.equations.tape.outputs[0]]
        return np.asarray(np.abs(self.z) + np.where(np.isfinite(sizes), sizes, 0.0))

    @cached_property
    @quietly
    def errors(self) -> Array:
        """How each step's rounding is carried on. With one pattern of signs it might cancel."""
        own = EPSILON * self.terms
        signs = np.random.default_rng(0).choice([-1.0, 1.0], len(own))
        carried = self.linearised.solve(np.column_stack([own, own * signs]))
        return np.asarray(np.fmax(own, np.abs(carried).max(axis=1)))


class _Entries(Readings):
    """Readings that cost no derivative until one is wanted."""

    def __init__(self, solution: _Solution, matrix: Any) -> None:
        self.solution, self.matrix, self.values = solution, matrix, matrix @ solution.z

    @property
    def solved(self) -> Linearised:  # type: ignore[override]
        return self.solution.linearised

    @property
    def errors(self) -> Array:  # type: ignore[override]
        return self.solution.errors


class Recurrence(Recurrent):
    _last: _Solution | None = None
    _guess: Array | None = None  # the last z that was finite, in the order of the steps

    @cached_property
    def steps(self) -> Steps:
        return Steps(self.right, self.unknown)

    def stepped(self, x: Array) -> Array:
        ends = np.cumsum([each.size for each in self.inputs], dtype=int)
        names = (each.name for each in self.inputs)
        return self.steps.run(dict(zip(names, np.split(x, ends), strict=False)))

    def answer(self, x: Array, part: int) -> Answer:
        last = self._last
        if last is None or not np.array_equal(last.x, x):
            last = self._last = self._solution(x.copy())
        if not np.isfinite(last.z).all():
            return Undefined(self.blocks[part].size, len(x))
        return _Entries(last, self._readers[part])

    def failure(self, x: Array) -> tuple[Site, str] | None:
        z, order = self.stepped(x), self.steps.order
        if np.isfinite(z).all():
            return None
        entry = int(order[np.isfinite(z[order]).argmin()])
        site, fault = self.site(entry), "undefined" if np.isnan(z[entry]) else "infinite"
        return site, f"{self.label(entry)} = {site.span.excerpt} is {fault}"

    @quietly
    def _solution(self, x: Array) -> _Solution:
        found = self._by_newton(x) if self._suits_newton else None
        found = found or _Solution(self._equations, x, self.stepped(x)[self.steps.order])
        if np.isfinite(found.z).all():
            self._guess = found.z
        return found

    def _by_newton(self, x: Array) -> _Solution | None:
        """One step solves a linear recurrence. None where stepping might give other values."""
        z = np.ones(self.unknown.size) if self._guess is None else self._guess
        for step in range(NEWTON_STEPS):
            trial = _Solution(self._equations, x, z)
            residuals = trial.linearised.residuals
            if not np.isfinite(residuals).all():
                return None
            if step and (np.abs(residuals) <= SOLVED * trial.terms).all():
                return trial if (trial.errors <= MOST_DRIFT * trial.terms).all() else None
            z = z - trial.linearised.solve(residuals)
        return None

    @cached_property
    def _suits_newton(self) -> bool:
        operations = {n.operation for n in in_order([self.right]) if isinstance(n, Apply)}
        return len(self.steps) > FEW_OPERATIONS and operations.isdisjoint(JUMPS)

    @cached_property
    def _equations(self) -> Equations:
        """In the order of the steps the matrix is triangular, and needs no pivoting."""
        order, ordered = self.steps.order, Variable(self.unknown.name, self.unknown.size)
        right = substituted(self.right, {self.unknown: make.pick(ordered, np.argsort(order))})
        identity = sparse.eye_array(len(order))
        equations = Equations(identity, make.pick(right, order), ordered, self.inputs)
        equations.pivot_threshold = 0.0
        return equations

    @cached_property
    def _readers(self) -> list[Any]:
        rows = sparse.eye_array(self.unknown.size, format="csr")[np.argsort(self.steps.order)]
        return [rows[block.stretch] for block in self.blocks]

    def __getstate__(self) -> tuple[list[Node], dict[str, Any]]:
        """The nodes go first, so that pickle need not recurse. What was compiled stays behind."""
        kept = {k: v for k, v in vars(self).items() if k != "steps" and not k.startswith("_")}
        return with_origins([self.right]), kept

    def __setstate__(self, state: tuple[list[Node], dict[str, Any]]) -> None:
        vars(self).update(state[1])
