"""How the optimum moves with a parameter p (Fiacco 1976; Nocedal and Wright, section 12.8).

The variables on a bound follow it. That and p change the Lagrangian's gradient and the active
rows, and the linearised KKT conditions give the move of the others that makes up for it. The
objective's derivative is the Lagrangian's, and needs no such move (the envelope theorem).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qnopt.arrays import Array, Mask
from qnopt.graph.blocks import Block
from qnopt.graph.nodes import evaluate
from qnopt.problem.parametric import Parametric
from qnopt.statistics.linearised_kkt import UNMET, LinearisedKkt, Obstacle
from qnopt.statistics.switches import Switches
from qnopt.tape.sweep import Tape, TapeValues

OF_THE_OBJECTIVE_TOO = (Obstacle.TILTED, Obstacle.PULLED_APART)


class Rates(NamedTuple):
    """Derivatives by one parameter, in the user's variables and sign. NaN where there is none."""

    objective: float
    variables: Array
    report: Array
    obstacle: Obstacle | None


class _Outputs(NamedTuple):
    """An array for each node of a Parametric, and one for the gaps of its switches."""

    objective: Array
    rows: Array
    row_lower: Array
    row_upper: Array
    lower: Array
    upper: Array
    report: Array
    gaps: Array


class MovingOptimum:
    def __init__(self, kkt: LinearisedKkt, parametric: Parametric) -> None:
        self.kkt, self.parametric, self.model = kkt, parametric, kkt.point.model
        model, self.y = self.model, kkt.measures.active.y
        self.count = count = len(model.free)
        shifts = [Block(name, count + k, (), ()) for k, name in enumerate(parametric.shifts)]
        self.blocks = (*model.problem.variables, *shifts)
        self.x = np.append(model.fixed.back(kkt.point.x), np.zeros(len(shifts)))
        self.switches = Switches(parametric[1:], self._by_name(self.x))
        self.tape = Tape([*parametric[1:], self.switches.gaps], self.blocks)
        self.sweep = TapeValues(self.tape, self.x)
        objective, rows = self.tape.outputs[:2]
        adjoint = self.sweep.adjoint((objective, 1.0), (rows, self.y))
        self.second = self.sweep.second_derivatives(adjoint)

    def rates(self, k: int, value: float) -> Rates:
        """By the k'th parameter, which has this value."""
        kkt, model = self.kkt, self.model
        direction = np.zeros(len(self.x))
        direction[self.count + k] = 1.0
        direct = self._along(direction)
        bound_side = model.fixed.among(kkt.contacts.bound_side, 0)
        is_held = model.fixed.among(kkt.held, True)
        direction[: self.count] = _of_side(is_held, bound_side, direct.lower, direct.upper)
        ends = _of_side(kkt.rows, kkt.contacts.row_side, direct.row_lower, direct.row_upper)
        if self._is_on_a_step(direct):
            return self._without_variables(direction, np.nan, Obstacle.STEP)
        if _differ(~model.free, direct.lower, direct.upper) or _differ(
            model.is_equality, direct.row_lower, direct.row_upper
        ):
            return self._without_variables(direction, np.nan, Obstacle.PULLED_APART)

        held = self._along(direction)
        drift = np.where(kkt.rows, held.rows - ends, 0.0)
        objective = model.problem.sign * float(held.objective[0] + self.y @ drift) + 0.0
        force = model.fixed.forward(self.sweep.hessian_times(self.second, direction)[: self.count])
        force = np.where(kkt.strong_bounds, 0.0, force)
        if not (np.isfinite(objective) and np.isfinite(force).all()):
            return self._without_variables(direction, objective, Obstacle.UNDEFINED)

        terms = np.abs(direct.rows) + np.abs(held.rows) + np.abs(ends)
        free_rates, obstacle = kkt.solve(force, drift, terms, value)
        if obstacle:
            objective = np.nan if obstacle in OF_THE_OBJECTIVE_TOO else objective
            return self._without_variables(direction, objective, obstacle)
        direction[: self.count] += model.fixed.among(free_rates, 0.0)
        total = self._along(direction)
        if self._is_on_a_step(total):
            return self._without_variables(direction, objective, Obstacle.STEP)
        report = self._report(total)
        if np.isnan(report).any():
            obstacle = Obstacle.STEP if np.isfinite(total.report).all() else Obstacle.UNDEFINED
        return Rates(objective, self._back(direction), report, obstacle)

    def _along(self, direction: Array) -> _Outputs:
        tangent = self.sweep.tangent(direction)
        return _Outputs(*(tangent[address] for address in self.tape.outputs))

    def _is_on_a_step(self, rates: _Outputs) -> bool:
        """An inactive row or bound counts too, since a jump could make it cut off the point."""
        return any(each.any() for each in self.switches.reached(rates.gaps)[:-1])

    def _report(self, rates: _Outputs) -> Array:
        values = _Outputs(*(self.sweep.values[address] for address in self.tape.outputs))
        is_defined = np.isfinite(rates.report) & np.isfinite(values.report)
        is_smooth = ~self.switches.reached(rates.gaps)[-1]
        return np.where(is_defined & is_smooth, rates.report + 0.0, np.nan)

    def _without_variables(self, direction: Array, objective: float, why: Obstacle) -> Rates:
        """If the optimum moves continuously, what depends on no free variable keeps its rate."""
        if not np.isfinite(objective):
            objective, is_lost = np.nan, np.ones(self.count, bool)
        else:
            is_lost = self.model.free
        is_lost = np.append(is_lost, np.zeros(len(self.x) - self.count, bool))
        node = self.parametric.report
        unknown = evaluate([node], self._by_name(np.where(is_lost, np.nan, self.x)))[node]
        report = self._report(self._along(np.where(is_lost, 0.0, direction)))
        variables = self._back(np.where(is_lost, np.nan, direction))
        return Rates(objective, variables, np.where(np.isnan(unknown), np.nan, report), why)

    def _back(self, direction: Array) -> Array:
        """Return the rates of the user's variables. The rewrites' maps are affine."""
        back = self.model.problem.written_point
        return np.asarray(back(direction[: self.count]) - back(np.zeros(self.count)) + 0.0)

    def _by_name(self, x: Array) -> dict[str, Array]:
        return {block.name: x[block.stretch] for block in self.blocks}


def _of_side(is_active: Mask, side: Array, lower: Array, upper: Array) -> Array:
    return np.where(is_active, np.where(side > 0, upper, lower), 0.0)


def _differ(is_closed: Mask, lower: Array, upper: Array) -> bool:
    """Whether the two ends of a range of no width move at different rates."""
    return bool((np.abs(upper - lower) > UNMET * np.abs(upper + lower))[is_closed].any())
