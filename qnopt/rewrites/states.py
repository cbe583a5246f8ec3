"""The entries of recurrences as variables, and their steps as equalities.

With a variable for each step, every entry depends on all earlier variables, and the matrices are
dense. In this form they are banded. It also lays open the kinks inside the steps.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qnopt.arrays import Array
from qnopt.graph import make
from qnopt.graph.lifting import Lifting, recurrence_calls
from qnopt.graph.nodes import evaluate
from qnopt.problem.parametric import Parametric
from qnopt.problem.problem import Problem, Rows
from qnopt.rewrites.rewrite import Rewrite


class LiftedStates(Rewrite):
    """The new variables keep the names of the recurrences' arrays."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.lifting = Lifting(problem.structure.recurrences)
        self.count = self.added_rows = self.lifting.steps.size

    def _rewritten(self) -> Problem:
        problem, lift, zeros = self.old, self.lifting.lifted, np.zeros(self.count)
        added = (replace(b, offset=len(problem.start) + b.offset) for b in self.lifting.blocks)
        rows, fit = problem.constraints.rows, problem.fit
        body = make.join([lift(rows.body), self.lifting.steps])
        lifted_rows = Rows(body, np.append(rows.lower, zeros), np.append(rows.upper, zeros))
        return replace(
            problem,
            variables=(*problem.variables, *added),
            lower=np.append(problem.lower, zeros - np.inf),
            upper=np.append(problem.upper, zeros + np.inf),
            objective=lift(problem.objective),
            fit=fit and replace(fit, residuals=lift(fit.residuals), weighted=lift(fit.weighted)),
            likelihood=problem.likelihood and problem.likelihood.mapped(lift),
            constraints=replace(problem.constraints, rows=lifted_rows),
            report_values=lift(problem.report_values),
        )

    def of_parametric(self, parametric: Parametric) -> Parametric:
        """Make the same rewrite of the graph in which parameters are unknowns."""
        twins = {
            c.unknown.name: c for c in recurrence_calls([parametric.objective, parametric.rows])
        }
        lifting = Lifting([twins[call.unknown.name] for call in self.old.structure.recurrences])
        lift = lifting.lifted
        still = make.constant(np.zeros(self.count))
        return parametric._replace(
            objective=lift(parametric.objective),
            rows=make.join([lift(parametric.rows), lifting.steps]),
            row_lower=make.join([parametric.row_lower, still]),
            row_upper=make.join([parametric.row_upper, still]),
            lower=make.join([parametric.lower, still]),
            upper=make.join([parametric.upper, still]),
            report=lift(parametric.report),
        )

    def forward(self, x: Array) -> Array:
        states = self.lifting.solution
        return np.append(x, evaluate([states], self.old.by_name(x))[states])
