"""The entries of recurrences as variables, and their steps as equalities.

With a variable for each step, every entry depends on all earlier variables, and the matrices are
dense. In this form they are banded. It also lays open the kinks inside the steps.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qnopt.arrays import Array
from qnopt.graph import make
from qnopt.graph.implicit import Implicit
from qnopt.graph.nodes import Extreme, Node, Variable, evaluate, in_order, substituted
from qnopt.graph.recurrent import Recurrent, recurrences_in
from qnopt.problem.parametric import Parametric
from qnopt.problem.problem import Problem, Rows
from qnopt.rewrites.rewrite import Rewrite


class LiftedStates(Rewrite):
    """The new variables keep the names of the recurrences' arrays."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.systems = problem.structure.recurrences
        self.count = self.added_rows = sum(system.unknown.size for system in self.systems)

    def _rewritten(self) -> Problem:
        problem = self.old
        blocks, end = list(problem.variables), len(problem.start)
        for system in self.systems:
            blocks += [replace(block, offset=end + block.offset) for block in system.blocks]
            end += system.unknown.size
        lift, zeros = _Lift(self.systems), np.zeros(self.count)
        rows, fit = problem.constraints.rows, problem.fit
        body = make.join([lift(rows.body), lift.steps])
        lifted_rows = Rows(body, np.append(rows.lower, zeros), np.append(rows.upper, zeros))
        return replace(
            problem,
            variables=tuple(blocks),
            lower=np.append(problem.lower, zeros - np.inf),
            upper=np.append(problem.upper, zeros + np.inf),
            objective=lift(problem.objective),
            fit=fit and replace(fit, residuals=lift(fit.residuals), weighted=lift(fit.weighted)),
            constraints=replace(problem.constraints, rows=lifted_rows),
            report_values=lift(problem.report_values),
        )

    def of_parametric(self, parametric: Parametric) -> Parametric:
        """The same rewrite, of the graph in which parameters are unknowns."""
        twins = {s.unknown.name: s for s in recurrences_in([parametric.objective, parametric.rows])}
        lift = _Lift([twins[system.unknown.name] for system in self.systems])
        still = make.constant(np.zeros(self.count))
        return parametric._replace(
            objective=lift(parametric.objective),
            rows=make.join([lift(parametric.rows), lift.steps]),
            row_lower=make.join([parametric.row_lower, still]),
            row_upper=make.join([parametric.row_upper, still]),
            lower=make.join([parametric.lower, still]),
            upper=make.join([parametric.upper, still]),
            report=lift(parametric.report),
        )

    def forward(self, x: Array) -> Array:
        states = make.join([system.solution() for system in self.systems])
        return np.append(x, evaluate([states], self.old.by_name(x))[states])


class _Lift:
    """Puts variables in the place of these systems' arrays."""

    def __init__(self, systems: Sequence[Recurrent]) -> None:
        self.arrays: dict[object, list[Variable]] = {
            system: [Variable(block.name, block.size) for block in system.blocks]
            for system in systems
        }
        self.new: dict[Node, Node] = {s.unknown: make.join(self.arrays[s]) for s in systems}
        self.steps = make.join([make.subtract(self.new[s.unknown], self(s.right)) for s in systems])

    def __call__(self, output: Node) -> Node:
        new = self.new
        for node in in_order([output]):
            if isinstance(node, Implicit) and node.system in self.arrays:
                new[node] = self.arrays[node.system][node.part]
            elif isinstance(node, Extreme) and node not in new:  # it must remain one kink
                tree, terms = substituted(node.operands[0], new), self(node.terms)
                assert node.site
                sites = node.site, node.term_site
                new[node] = Extreme(tree, node.operation, terms, node.groups, sites)
        return substituted(output, new)
