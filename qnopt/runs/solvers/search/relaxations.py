"""The continuous problem in a box: a quick run of a method, and the full solver if need be."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from qnopt.arrays import DEAD_ENDS, Array, largest
from qnopt.budget import Budget, OutOfTime, current_budget
from qnopt.engines import linear
from qnopt.engines.affine import Affine
from qnopt.engines.program import UNGUARDED, Inequalities, Program
from qnopt.methods.iterate import Iterate
from qnopt.methods.options import Options
from qnopt.methods.registry import AUTO, METHODS
from qnopt.model.counts import Evaluations
from qnopt.model.model import Model, Point
from qnopt.model.scaling import scaled_model
from qnopt.numerics import matrices
from qnopt.runs.settings import Settings
from qnopt.runs.solvers.job import Job, Solver
from qnopt.runs.solvers.lifted import must_lift
from qnopt.runs.solvers.local.start import defined_start
from qnopt.runs.solvers.search.epigraph import Epigraph
from qnopt.runs.solvers.search.form import Convexity, ProblemForm, affine_of
from qnopt.runs.solvers.search.tightening import Box
from qnopt.runs.solvers.solution import Solution
from qnopt.status import CLAIMS, Status

MOST_STEPS, MOST_VERIFIED_STEPS = 50, 100
FEASIBLE, STATIONARY = 1e-8, 1e-7  # in the method's own units
BALANCED = 1e-4  # of the forces on a variable
PROGRESS, PATIENCE = 0.7, 2  # of the violation; after so many steps that leave more, an LP is asked


class NodeEnd(Enum):
    SOLVED = auto()
    INFEASIBLE = auto()
    UNBOUNDED = auto()
    FAILED = auto()  # which says nothing about the box


class Relaxed(NamedTuple):
    end: NodeEnd
    x: Array  # all variables; unless it is solved, where the method stopped
    objective: float = np.inf
    y: Array | None = None
    is_sure: bool = False  # whether it holds for the whole box


class Relaxations:
    """Solves the problem within a box, with its whole variables free to take any value there."""

    def __init__(self, form: ProblemForm, solver: Solver, evaluations: Evaluations) -> None:
        self.form, self.solver, self.evaluations = form, solver, evaluations
        self.problem = replace(form.problem, discrete=None, multipliers=None, is_resumed=False)
        self.most_seconds, structure = np.inf, self.problem.structure  # for one box
        needs_lifting = bool(structure.inner_kinks) or must_lift(structure, Settings())
        self.is_smooth = not (structure.kinks or needs_lifting)
        self.epigraph = None if needs_lifting else Epigraph.of(self.problem, structure.kinks)

    def model(self, box: Box, x: Array) -> Model:
        problem = replace(self.problem, lower=box.lower, upper=box.upper, start=np.clip(x, *box))
        return Model(problem, self.evaluations)

    def solve(self, box: Box, x: Array, y: Array | None = None, may_fail: bool = False) -> Relaxed:
        """Solve in the box by a quick run, and by the full solver if that does not settle it.

        `may_fail` says that the box can still be split, which for a problem that is not convex is
        cheaper than the full solver.
        """
        return self._in_time(x, lambda: self._solved(box, x, y, may_fail))

    def solve_in_full(self, box: Box, x: Array) -> Relaxed:
        """Solve in the box as if it were the user's problem."""
        model = self.model(box, x)
        job = Job(model.problem.start, evaluations=self.evaluations, may_search=True)
        return self._in_time(x, lambda: self._outcome(self.solver.solve(model.problem, job), box))

    def _in_time(self, x: Array, solve: Callable[[], Relaxed]) -> Relaxed:
        try:
            with Budget.of(self.most_seconds).in_force():
                return solve()
        except OutOfTime:
            current_budget().check()
            return Relaxed(NodeEnd.FAILED, x)

    def _solved(self, box: Box, x: Array, y: Array | None, may_fail: bool) -> Relaxed:
        model = self.model(box, x)
        if not model.size:
            return self._at_single_point(model.at(model.start))
        point = defined_start(model, model.start, may_move=True)[0]
        if not (point.is_defined and (self.is_smooth or self.epigraph)):
            return self._solve_node_verified(model, box)
        if self.epigraph:
            found = self._solve_with_fallbacks(self.epigraph.lifted(point), box, None)
            is_enough = found.end is NodeEnd.SOLVED or found.is_sure
        else:
            found = self._solve_with_fallbacks(point, box, y)
            is_enough = found.end is not NodeEnd.FAILED or (may_fail and not self.form.is_convex)
        return found if is_enough else self._solve_node_verified(model, box)

    def _solve_with_fallbacks(self, start: Point, box: Box, y: Array | None) -> Relaxed:
        """Make a quick run, and if it fails, others without scaling or by another method."""
        model, units = start.model, scaled_model(start)
        first = "interior-point" if not model.is_dense else "oda-sqp" if model.rows else "newton"
        found = self._solve_node(first, start, units, box, y)
        if found.end is NodeEnd.FAILED and units.units is not None and (units.units < 1).any():
            found = self._solve_node(first, start, model, box, None)  # a small unit may be rounding
        if found.end is NodeEnd.FAILED and first == "oda-sqp":
            return self._solve_node("interior-point", start, units, box, None)
        return found

    def _convexity(self, box: Box) -> Convexity:
        assert self.form.problem.discrete
        is_open = (self.form.problem.discrete.mask & (box.lower < box.upper)).any()
        return self.form.relaxed if is_open else self.form.held

    def _at_single_point(self, point: Point) -> Relaxed:
        """Return the outcome for a box that is a single point."""
        x = point.model.problem.start
        is_feasible = is_nearly_feasible(point) and np.isfinite(point.objective)
        return (
            Relaxed(NodeEnd.SOLVED, x, point.objective, None, True)
            if is_feasible
            else Relaxed(NodeEnd.INFEASIBLE, x, is_sure=True)
        )

    def _solve_node(
        self, name: str, start: Point, units: Model, box: Box, y: Array | None
    ) -> Relaxed:
        """Follow the named method to a KKT point, or until tangents show the box to be empty."""
        model = start.model
        to_units = units.scaling.objective / units.scaling.rows if units.scaling else 1.0
        options = Options(multipliers=None if y is None else y * to_units)
        least, idle, point = np.inf, 0, start
        # An epigraph has more variables and rows, after those of the problem.
        columns, rows = slice(len(box.lower)), slice(self.problem.constraints.rows.body.size)
        with suppress(*DEAD_ENDS):
            iterates = METHODS[name].loop(start.seen_by(units), options)
            for iterate, _ in zip(iterates, range(MOST_STEPS), strict=False):
                point, violation = iterate.point.seen_by(model), iterate.point.violation
                x = model.fixed.back(point.x)[columns]
                if solved := self._as_a_solution(iterate, model):
                    own = iterate.multipliers
                    y = None if own is None else (own / to_units)[rows]
                    is_sure = self._convexity(box).is_complete
                    return Relaxed(NodeEnd.SOLVED, x, solved.objective, y, is_sure)
                idle = idle + 1 if violation > max(PROGRESS * least, FEASIBLE) else 0
                least = min(least, violation)
                if idle == PATIENCE and (proof := self._cut_off(box, x)):
                    return proof
        failed = Relaxed(NodeEnd.FAILED, x := model.fixed.back(point.x)[columns])
        if is_nearly_feasible(point):
            return failed
        return self._cut_off(box, x) or self._cut_off(box, x, is_sure=False) or failed

    def _as_a_solution(self, iterate: Iterate, model: Model) -> Point | None:
        """Return the point if it meets the KKT conditions, in an epigraph also with no slack."""
        point, y = iterate.point.seen_by(model), iterate.multipliers
        if not _is_stationary(iterate.point, y):
            return None
        if self.epigraph:
            point = self.epigraph.tight(point)
            if not _is_stationary(point.seen_by(iterate.point.model), y):
                return None
        return point if is_nearly_feasible(point) else None

    def _cut_off(self, box: Box, x: Array, is_sure: bool = True) -> Relaxed | None:
        """Return "infeasible" if the rows' tangents at x leave nothing of the box.

        With `is_sure`, only tangents that convexity makes valid are used. Without it, all are.
        """
        form, is_valid = self.form, self._convexity(box).rows
        if not is_sure and is_valid.all():
            return None
        matrix, lower, upper, _ = form.tangents(form.model.at(x), is_valid | (not is_sure))
        rows = Inequalities.of(affine_of(matrix), lower, upper, UNGUARDED)
        tangents = Program(*box, np.zeros(len(x), bool), Affine.constant(np.zeros(1)), rows)
        return (
            Relaxed(NodeEnd.INFEASIBLE, x, is_sure=is_sure) if linear.conflict(tangents) else None
        )

    def _solve_node_verified(self, model: Model, box: Box) -> Relaxed:
        """Solve by the nested solver, with its restarts and its verdict."""
        # The pieces of a kink often have no interior, so they need more than one method.
        method = AUTO if not self.is_smooth else "interior-point" if model.rows else "newton"
        settings = Settings(method, Options(max_iterations=MOST_VERIFIED_STEPS))
        job = Job(model.problem.start, settings, evaluations=self.evaluations)
        return self._outcome(self.solver.solve(model.problem, job), box)

    def _outcome(self, solution: Solution, box: Box) -> Relaxed:
        status, x = solution.status, solution.x
        if status is Status.INTERRUPTED:
            raise KeyboardInterrupt
        if status in CLAIMS:
            is_sure = self._convexity(box).is_complete and status is Status.OPTIMAL
            return Relaxed(
                NodeEnd.SOLVED, x, solution.point.objective, solution.multipliers, is_sure
            )
        if status is Status.INFEASIBLE:
            is_sure = solution.ending.code == "conflict" or bool(self._convexity(box).rows.all())
            return Relaxed(NodeEnd.INFEASIBLE, x, is_sure=is_sure)
        if status is Status.UNBOUNDED:
            return Relaxed(NodeEnd.UNBOUNDED, x, -np.inf)
        is_usable = solution.point.is_defined and is_nearly_feasible(solution.point)
        return Relaxed(NodeEnd.FAILED, x, solution.point.objective if is_usable else np.inf)


def is_nearly_feasible(point: Point) -> bool:
    return bool((np.abs(point.excess) <= FEASIBLE * np.maximum(1, np.abs(point.constraints))).all())


def _is_stationary(point: Point, y: Array | None) -> bool:
    """Test the KKT conditions with the method's multipliers, by what a step could gain.

    A step is at least 1 in the user's units, too. A start of 1e-17, left by the run before, can
    give the method a unit in which no slope seems to gain anything.
    """
    model, scaling = point.model, point.model.scaling
    if model.rows and y is None:
        return False
    of_variables = np.maximum(1, 1 / scaling.variables) if scaling else 1.0
    of_rows = np.maximum(1, scaling.rows) if scaling else 1.0
    slopes, gain = point.gradient, 0.0
    if model.rows and y is not None:
        slopes, values = point.lagrangian_gradient(y), point.constraints
        sides = np.where(y > 0, model.row_upper, model.row_lower)
        gain = float(np.abs(y) @ np.minimum(np.abs(sides - values), of_rows + np.abs(values)))
    room = np.where(slopes > 0, point.x - model.lower, model.upper - point.x)
    gain += float(np.abs(slopes) @ np.minimum(room, of_variables + np.abs(point.x)))
    most = STATIONARY * max(abs(point.objective), FEASIBLE * largest(point.gradient), FEASIBLE**0.5)
    if not gain <= most:
        return False
    # A slope that nothing balances may be slight only by its unit. Then a long step gains.
    forces = np.abs(point.gradient)
    if model.rows and y is not None:
        forces = forces + np.abs(y) @ abs(point.jacobian)
    is_open = (np.abs(slopes) > BALANCED * forces) & (np.abs(slopes) * room > most)
    if not is_open.any():
        return True
    stiffness = np.abs(matrices.diagonal(point.hessian(y)))
    return bool((slopes**2 <= most * stiffness)[is_open].all())
