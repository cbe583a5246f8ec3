"""A problem's graph built again, with some parameters left as unknowns.

Each becomes its own formula plus a shift, a variable that is fixed at 0. So a parameter that is a
formula of others follows them, and can also move alone, as it would with --set.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qnopt.errors import ProblemError
from qnopt.graph import make, tensors
from qnopt.graph.blocks import Block
from qnopt.graph.conditions import branch, choice, condition
from qnopt.graph.declarations import DeclaredEntries
from qnopt.graph.frames import Frame, Site
from qnopt.graph.nodes import Constant, Node, Variable, evaluate, in_order
from qnopt.graph.recursion import room_to_recurse
from qnopt.graph.scope import Scope
from qnopt.graph.sizes import Tally
from qnopt.graph.tensors import Tensor, aligned, at_site
from qnopt.language.syntax import Call, Formula
from qnopt.problem.constraints import sides_of
from qnopt.problem.document import Assignment, Declaration, ObjectiveDeclaration
from qnopt.problem.names import ODES, Names, target_of
from qnopt.problem.objective import (
    bent,
    build_objective,
    half_sum_of_squares,
    plain_residuals,
)
from qnopt.problem.observations import Likelihood
from qnopt.problem.problem import Problem
from qnopt.problem.rows_of_fit import along_residuals, for_each_curve

SHIFT = "shift of "  # no name of a user's has a blank


class Parametric(NamedTuple):
    """Its rows match the problem's one for one, with the same derivatives by the variables."""

    shifts: tuple[str, ...]  # the names of the new variables
    objective: Node
    rows: Node
    row_lower: Node  # of these four, only the derivatives mean anything
    row_upper: Node
    lower: Node
    upper: Node
    report: Node


@room_to_recurse()
@np.errstate(all="ignore")
def build_parametric(problem: Problem, parameters: Sequence[str]) -> Parametric:
    """Raises ProblemError where one of them stands in a place that only takes constants."""
    names = _ShiftedNames(problem.reading.names, parameters)
    names.holds_discrete = not problem.reading.overrides.relax
    scope, fixes = names.scope, problem.reading.overrides.fix
    rows = list(_rows(names))
    body, row_lower, row_upper = (make.join([each[k] for each in rows]) for k in range(3))
    return Parametric(
        tuple(SHIFT + name for name in parameters),
        _objective(scope, problem.document.objective),
        body,
        row_lower,
        row_upper,
        make.join([names.bound(block, "lower", fixes) for block in problem.variables]),
        make.join([names.bound(block, "upper", fixes) for block in problem.variables]),
        make.join([names.reported(block.name) for block in problem.report]),
    )


def _at_rest(node: Node) -> Constant | None:
    """Its values with no shift, unless it depends on a true variable."""
    names = [each.name for each in in_order([node]) if isinstance(each, Variable)]
    if not all(name.startswith(SHIFT) for name in names):
        return None
    return make.constant(evaluate([node], dict.fromkeys(names, np.zeros(1)))[node])


class _ShiftedScope(Scope):
    """Lets a shifted parameter into the functions that treat constants apart."""

    def _tensor(self, formula: Formula, frame: Frame) -> Tensor:
        match formula:
            case Call(function="floor" | "ceil" | "mod"):
                return self._stepped(formula, frame)
            case Call(function="if"):
                return self._chosen(formula, frame)
        return super()._tensor(formula, frame)

    def _stepped(self, call: Call, frame: Frame) -> Tensor:
        nodes, site = aligned([self.tensor(each, frame) for each in call.arguments], call.span)
        if call.function != "mod" or all(isinstance(node, Constant) for node in nodes):
            return at_site(make.apply(call.function, *nodes, site=site), site)
        number, divisor = nodes
        times = make.apply("floor", make.apply("divide", number, divisor), site=site)
        return at_site(make.subtract(number, make.multiply(times, divisor), site), site)

    def _chosen(self, call: Call, frame: Frame) -> Tensor:
        """A condition on parameters still keeps each branch to its own points."""
        truth = condition(self, call.arguments[0], frame)
        yes, no = (branch(self.real_or_complex, each) for each in call.arguments[1:])
        if isinstance(truth.node, Constant) or not (settled := _at_rest(truth.node)):
            return choice(truth, yes, no, frame, call.span)
        taken = choice(truth._replace(node=settled), yes, no, frame, call.span)
        # The comparison stays in the graph, where it can be found to sit on its step.
        return choice(truth, lambda _: taken, lambda _: taken, frame, call.span)


class _ShiftedNames(Names):
    """Evaluates again only the names that a shift reaches."""

    holds_discrete = True  # then such a variable does not follow its bounds

    def __init__(self, source: Names, parameters: Sequence[str]) -> None:
        vars(self).update(vars(source), _constants={}, _entries={})
        self.source, known = source, source.scope.names
        self.scope = _ShiftedScope(**vars(replace(source.scope, names=dict(known), tally=Tally())))
        moved = set(parameters)
        for name in self._order:
            entry = self._declared.get(name)
            if name == ODES and not moved.isdisjoint(self._uses_of_odes()):
                moved.add(ODES)
                self._declare_odes()
            if not isinstance(entry, Declaration):
                continue
            tensor = known[name]
            together = self.circles.get(name, (entry,))
            if any(not moved.isdisjoint(self._uses(each)) for each in together):
                moved.add(name)
                tensor = self._formula(entry)
                for change in self._changes.get(name, ()):
                    tensor = self._assigned(tensor, change)
            if name in parameters:
                tensor = Tensor(make.add([tensor.node, Variable(SHIFT + name, 1)], [1, 1]))
            self.scope.names[name] = tensor

    def bound(self, block: Block, which: str, fixes: Sequence[Assignment]) -> Node:
        entry = self._declared[block.name]
        tensor = Tensor(make.constant(0.0))
        is_held = self.holds_discrete and getattr(entry, "kind", "") != "continuous"
        if (formula := getattr(entry, which)) and not is_held:
            layout = DeclaredEntries(self.scope, entry.loop) if entry.loop else self.scope
            tensor = tensors.reordered(layout.tensor(formula), block.axes, formula.span)
        tensor = Tensor(tensors.spread(tensor, None, block.shape), block.shape, block.axes)
        for fix in fixes:
            if target_of(fix) == block.name:
                tensor = self._assigned(tensor, fix)
        return tensor.node

    def _assigned(self, array: Tensor, assignment: Assignment) -> Tensor:
        """As `assign`, for a value that may move."""
        size, value = array.node.size, self.scope.tensor(assignment.value)
        positions = self.source.assign(assignment, array, np.empty(size))
        if value.shape:
            axes = self.source.scope.tensor(self._with_quotes(assignment.target, array)).axes
            value = tensors.reordered(value, axes, assignment.value.span)
        index = np.arange(size)
        index[positions] = size + np.arange(value.node.size)
        return array._replace(node=make.pick(make.join([array.node, value.node]), index))


def _rows(names: Names) -> Iterator[tuple[Node, Node, Node]]:
    """Bodies with their lower and upper ends, in the order of `build_constraints`."""
    for constraint in names.document.constraints:
        sides = sides_of(names.scope, constraint)
        for comparison, nodes in sides.of_each(constraint):
            yield from _rows_of(comparison.operators[0], nodes, sides.site)


def _rows_of(operator: str, sides: list[Node], site: Site) -> Iterator[tuple[Node, Node, Node]]:
    still = make.constant(np.zeros(site.size))
    if len(sides) == 2:
        yield make.subtract(sides[0], sides[1], site), still, still
        return
    low, middle, high = sides if operator == "<=" else sides[::-1]
    varying = [end for end in (low, high) if not _at_rest(end)]
    if len(varying) < 2:
        yield middle, still if low in varying else low, still if high in varying else high
    for end in varying:
        yield make.subtract(middle, end, site), still, still


def _objective(scope: Scope, declared: ObjectiveDeclaration | None) -> Node:
    if declared and declared.has_distributions and declared.weights:
        plain = build_objective(scope, replace(declared, weights=None))[2]
        assert isinstance(plain, Likelihood)
        weights = _by_residual(scope, declared.weights, [each.site for each in plain.samples])
        return make.add([make.total(make.multiply(weights, plain.terms))], [-1])
    if not (declared and (declared.sigma or declared.weights or declared.loss_scale)):
        return build_objective(scope, declared)[0]
    sites, _, _, residuals = plain_residuals(scope, declared)
    if declared.sigma:
        residuals = make.apply("divide", residuals, _by_residual(scope, declared.sigma, sites))
    elif declared.weights:
        weights = _by_residual(scope, declared.weights, sites)
        if weights.size > residuals.size:
            return _with_matrix(scope, declared, residuals, weights)
        if not declared.loss:  # without the root, whose slope at a weight of 0 is infinite
            return _half_product(make.multiply(weights, residuals), residuals)
        residuals = make.multiply(make.apply("sqrt", weights), residuals)
    return _with_loss(scope, declared, residuals)


def _by_residual(scope: Scope, formula: Formula, sites: list[Site]) -> Node:
    parts = []
    for item, site in zip(for_each_curve(formula, len(sites)), sites, strict=True):
        node = along_residuals(scope, item, site).node
        parts.append(make.filled(node, site.size) if node.size == 1 else node)
    return make.join(parts)


def _with_matrix(
    scope: Scope, declared: ObjectiveDeclaration, residuals: Node, weights: Node
) -> Node:
    count = residuals.size
    if isinstance(weights, Constant):
        root = np.linalg.cholesky(weights.values.reshape(count, count)).T
        return _with_loss(scope, declared, make.matrix_product(root, residuals))
    if declared.loss:
        raise ProblemError("with a loss, a matrix of weights must be constant", declared.place)
    rows, columns = np.divmod(np.arange(weights.size), count)
    weighted = make.multiply(weights, make.pick(residuals, columns))
    return _half_product(make.total(weighted, rows, count), residuals)


def _with_loss(scope: Scope, declared: ObjectiveDeclaration, residuals: Node) -> Node:
    if declared.loss:
        scale = scope.tensor(declared.loss_scale).node if declared.loss_scale else None
        residuals = bent(residuals, declared.loss, scale or make.constant(1.0))
    return half_sum_of_squares(residuals)


def _half_product(left: Node, right: Node) -> Node:
    return make.multiply(make.constant(0.5), make.total(make.multiply(left, right)))
