"""One graph and one tape for many values of some parameters or columns of data.

The problem is built once with a `Parameter` node for each of them. For other values, constants are
substituted for those nodes. That reads no formula again and lays out no tape, and gives the graph
that a plain build would have given.
"""

from __future__ import annotations

import time
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qnopt.arrays import Indices
from qnopt.errors import Place, ProblemError
from qnopt.graph.collector import collector_paused
from qnopt.graph.memory import memory_for
from qnopt.graph.nodes import Node, Parameter, substituted
from qnopt.graph.recursion import room_to_recurse
from qnopt.graph.sizes import Tally
from qnopt.language.syntax import Name, Number, Numbers
from qnopt.problem.build import declared_problem, in_declared_units, with_overrides
from qnopt.problem.constraints import MovingBounds, rebound_constraints
from qnopt.problem.document import Assignment, Overrides
from qnopt.problem.look_ups import check_look_ups
from qnopt.problem.names import Names, target_of
from qnopt.problem.open_names import OpenNames
from qnopt.problem.overrides import overridden
from qnopt.problem.problem import Problem, Reading
from qnopt.problem.scalar_parameters import structural_names
from qnopt.problem.variables import discrete_variables, joined_variables


class Rebinder:
    """Gives what --set would, for one value after another of the same names.

    It builds the problem anew where a name sets a size or an index, where its values shape the
    graph (an exponent, a condition, a matrix, sigma or weights), where something computed from it
    is not finite, and where the problem has a recurrence or differential equations.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._templates: dict[frozenset[str], _Template | None] = {}

    @room_to_recurse()
    @collector_paused()
    @np.errstate(all="ignore")
    def with_values(self, settings: tuple[Assignment, ...]) -> Problem:
        """Return the problem with these values. Raise ProblemError if they make none."""
        more = Overrides(set=settings)
        if self.problem.read_from:
            more = in_declared_units(self.problem.document, more)
            settings = more.set
        if self.problem.read_from and all(map(_is_plain, settings)):
            overrides = self.problem.reading.overrides.then(more)
            names = frozenset(map(target_of, settings))
            with memory_for(Place(self.problem.document.file)):
                if names not in self._templates:
                    self._templates[names] = _template(self.problem.reading, names, overrides)
                template = self._templates[names]
                if template and (problem := template.bound(settings, overrides)):
                    return overridden(problem, overrides)
        return with_overrides(self.problem, more)

    def with_rows(self, columns: Collection[str], rows: Indices) -> Problem:
        """Return the problem with these columns of numbers taken at these rows, counted from 0."""
        document, constants = self.problem.document, self.problem.reading.constants
        spans = {each.name: each.formula.span for each in (*document.parameters, *document.data)}
        for name in columns:
            if not (name in spans and name in constants and constants[name].shape):
                raise ProblemError(f"'{name}' is no column of numbers")
        return self.with_values(
            tuple(
                Assignment(Name(spans[name], name), Numbers(spans[name], constants[name][rows]))
                for name in columns
            )
        )


def _is_plain(setting: Assignment) -> bool:
    """Tell whether it gives a whole name finite numbers."""
    target, value = setting.target, setting.value
    if not (isinstance(target, Name) and isinstance(value, Number | Numbers)):
        return False
    if isinstance(value, Numbers) and value.headings:  # which may be in another order
        return False
    return bool(np.isfinite(value.value if isinstance(value, Number) else value.values).all())


class _Template(NamedTuple):
    """A problem with Parameter nodes, before --from, --start and --fix."""

    problem: Problem
    names: OpenNames
    moving: list[MovingBounds]

    def bound(self, settings: Sequence[Assignment], overrides: Overrides) -> Problem | None:
        """Substitute the values, or return None if a plain build would give another graph."""
        began, old, new = time.perf_counter(), self.problem, dict[Node, Node]()
        for setting in settings:
            known = self.names.scope.names[target_of(setting)]
            given = replace(self.names.scope, tally=Tally()).tensor(setting.value)
            if given.shape != known.shape:
                return None
            new[known.node] = given.node
        names = Names.substituted_from(self.names, new)
        moved = old.mapped(lambda node: substituted(node, new))
        for node in (n for m in self.moving for n in m.sides.nodes):
            substituted(node, new)
        if any(isinstance(a, Parameter) and getattr(b, "origin", None) for a, b in new.items()):
            return None
        problem = self._with_fields(names) if self.names.moves_variables else old
        problem = replace(
            problem,
            objective=moved.objective,
            fit=moved.fit,
            likelihood=moved.likelihood,
            constraints=rebound_constraints(old.constraints, self.moving, new),
            report_values=moved.report_values,
            read_from=Reading(names, overrides, problem.lower, problem.upper),
            seconds=time.perf_counter() - began,
        )
        problem.structure.take_tape_from(old.structure, new)
        return problem

    def _with_fields(self, names: Names) -> Problem:
        """Return the problem with the starts and bounds that these names give."""
        names.compute_fields()
        blocks, fields = joined_variables(names)
        discrete, (start, lower, upper) = discrete_variables(names, blocks, fields), fields
        problem = replace(self.problem, start=start, lower=lower, upper=upper, discrete=discrete)
        check_look_ups(problem, names.document.whole_names)
        return problem


def _template(reading: Reading, chosen: frozenset[str], overrides: Overrides) -> _Template | None:
    """Build with Parameter nodes, or return None if the graph would hold only for these values."""
    # A system keeps its own graph and its last solution, which a substitution does not reach.
    if reading.document.odes or reading.names.circles or chosen & structural_names(reading):
        return None
    if reading.document.objective and reading.document.objective.sigma_x:
        return None
    names = OpenNames(reading.document, overrides.set, chosen)
    problem, moving = declared_problem(names, overrides)
    return None if names.commitment.is_made else _Template(problem, names, moving)
