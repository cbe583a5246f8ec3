"""The problem in units that suit a search, whose tolerances and those of HiGHS are absolute.

Capacitors listed in farads would all pass for 0. A variable's unit is only taken from what the
bounds and the linear rows allow, never from a start, so it cannot be too small.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from qnopt.arrays import Array
from qnopt.graph import make
from qnopt.graph.nodes import Extreme, Node, Variable, substituted
from qnopt.problem.problem import Rows
from qnopt.rewrites.chain import Rewrite
from qnopt.runs.solvers.whole.form import ProblemForm
from qnopt.runs.solvers.whole.tightening import Box, Tightener

SMALL = 1e-2  # a variable or a row that can be no larger gets a unit of its own
LEAST_UNIT = 1e-100


class InSearchUnits(Rewrite):
    """It changes nothing where nothing is small. The units are powers of 2, and so exact."""

    def __init__(self, form: ProblemForm) -> None:
        self.problem = old = form.problem
        assert old.discrete
        tightener, box = Tightener(form, least_terms=0.0), Box(old.lower, old.upper)
        box = tightener.implied if tightener.by_linear_rows(box) else box
        self.units, of_rows = _variable_units(form, box), _row_units(form, box)
        if (self.units == 1).all() and (of_rows == 1).all():
            return
        new, rows = _in_units(form.nodes, old.by_name(self.units)), old.constraints.rows
        body = _times(substituted(rows.body, new), 1 / of_rows)
        lists = tuple((part, each / self.units[part.start]) for part, each in old.discrete.lists)
        self.problem = replace(
            old,
            start=self.forward(old.start),
            lower=self.forward(old.lower),
            upper=self.forward(old.upper),
            discrete=replace(old.discrete, lists=lists),
            objective=substituted(old.objective, new),
            constraints=replace(
                old.constraints, rows=Rows(body, rows.lower / of_rows, rows.upper / of_rows)
            ),
            fit=old.fit
            and replace(
                old.fit,
                residuals=substituted(old.fit.residuals, new),
                weighted=substituted(old.fit.weighted, new),
            ),
        )

    def forward(self, x: Array) -> Array:
        return x / self.units

    def back(self, x: Array) -> Array:
        return x * self.units


def _in_units(nodes: Sequence[Node], units: Mapping[str, Array]) -> dict[Node, Node]:
    """The greatest of an array is carried over whole, or it would no longer be known as a kink."""
    new: dict[Node, Node] = {}
    for node in nodes:
        if isinstance(node, Variable):
            new[node] = _times(Variable(node.name, node.size), units[node.name])
        elif isinstance(node, Extreme):
            assert node.site
            tree, terms = (substituted(each, new) for each in (node.operands[0], node.terms))
            sites = node.site, node.term_site
            new[node] = Extreme(tree, node.operation, terms, node.groups, sites)
    return new


def _times(node: Node, factors: Array) -> Node:
    return node if (factors == 1).all() else make.apply("multiply", make.constant(factors), node)


def _variable_units(form: ProblemForm, box: Box) -> Array:
    discrete = form.problem.discrete
    assert discrete
    sizes = np.where(discrete.mask, 1.0, np.abs(box).max(axis=0))
    for stretch, values in discrete.lists:  # a list may span decades, and its least values count
        own = np.abs(values[values != 0])
        sizes[stretch] = np.sqrt(own.min() * own.max()) if len(own) else 1.0
    return _units(sizes)


def _row_units(form: ProblemForm, box: Box) -> Array:
    """Its terms count too: a row that is small because they cancel has their rounding errors."""
    if not form.model.rows:
        return np.empty(0)
    x = np.clip(form.point.x, *box)
    reach = np.maximum(np.abs(x), 1.0)  # of a variable on a side where it has no bound
    lower = np.where(np.isfinite(box.lower), box.lower, x - reach)
    upper = np.where(np.isfinite(box.upper), box.upper, x + reach)
    low, high = form.ranges(lower, upper)[form.problem.constraints.rows.body]
    return _units(np.maximum(np.maximum(np.abs(low), np.abs(high)), form.point.row_terms))


def _units(sizes: Array) -> Array:
    is_small = (sizes > LEAST_UNIT) & (sizes < SMALL)
    return np.asarray(np.exp2(np.rint(np.log2(np.where(is_small, sizes, 1.0)))))
