"""Eigenvalues that meet, as variables of a smooth problem (Overton, 1988).

Take r eigenvalues with the eigenvectors V, variables μ₁ ≤ … ≤ μᵣ in their place, and their mean m.
The last block of the inverse of [[K − m·M, M·V], [VᵀM, 0]] is smooth, and to first order it is
m − VᵀKV. The new rows make it m − diag(μ). That is exact wherever the μ are equal.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qnopt.arrays import Array, Indices
from qnopt.graph import make
from qnopt.graph.blocks import Block
from qnopt.graph.matrices.factors import Pattern
from qnopt.graph.matrices.nodes import MatrixFunction
from qnopt.graph.matrices.rules import LinearSolve
from qnopt.graph.nodes import Node, Variable, substituted
from qnopt.problem.problem import Problem, Rows
from qnopt.rewrites.rewrite import Rewrite


class Multiplet(NamedTuple):
    node: MatrixFunction
    point: int  # of the node
    members: Indices  # among that point's eigenvalues
    values: Array
    vectors: Array  # V
    unit: float  # of the new variables and rows

    @property
    def key(self) -> tuple[int, ...]:
        """The same for the same eigenvalues at any point."""
        return self.node.number, *self.entries.tolist()

    @property
    def entries(self) -> Indices:
        return np.asarray(self.point * self.node.pattern.order + self.members)

    @property
    def equations(self) -> int:
        return len(self.members) * (len(self.members) + 1) // 2


class Coalesced(Rewrite):
    """Each cluster adds its equations, and then the rows that keep its variables in order."""

    smooths_kinks = True

    def __init__(self, problem: Problem, clusters: Sequence[Multiplet]) -> None:
        super().__init__(problem)
        self.clusters, count = clusters, sum(len(each.members) for each in clusters)
        self.block = Block(
            f"<eigenvalues> {len(problem.variables)}", len(problem.start), (count,), (1,)
        )
        self.added_rows = sum(each.equations + len(each.members) - 1 for each in clusters)

    def _rewritten(self) -> Problem:
        old, added = self.old, Variable(self.block.name, self.block.size)
        units = np.concatenate([np.full(len(each.members), each.unit) for each in self.clusters])
        values = make.apply("multiply", make.constant(units), added)
        ends = np.cumsum([len(each.members) for each in self.clusters])
        stretches = np.split(np.arange(added.size), ends[:-1])
        places = {each.node: np.arange(each.node.size) for each in self.clusters}
        for cluster, own in zip(self.clusters, stretches, strict=True):
            places[cluster.node][cluster.entries] = cluster.node.size + own
        new: dict[Node, Node] = {
            node: make.pick(make.join([node, values]), at) for node, at in places.items()
        }
        problem = old.mapped(lambda node: substituted(node, new))
        parts = [problem.constraints.rows]
        for cluster, own in zip(self.clusters, stretches, strict=True):
            parts += _rows(cluster, make.pick(values, own))
        rows = Rows(
            make.join([each.body for each in parts]),
            np.concatenate([each.lower for each in parts]),
            np.concatenate([each.upper for each in parts]),
        )
        return replace(
            problem,
            variables=(*old.variables, self.block),
            lower=np.append(old.lower, np.full(added.size, -np.inf)),
            upper=np.append(old.upper, np.full(added.size, np.inf)),
            constraints=replace(old.constraints, rows=rows),
        )

    def forward(self, x: Array) -> Array:
        means = [
            np.full(len(each.members), each.values.mean() / each.unit) for each in self.clusters
        ]
        return np.concatenate([x, *means])

    def dual_matrices(self, multipliers: Array) -> list[Array]:
        """Return the multipliers of each cluster's equations, as a symmetric matrix."""
        first, matrices = self.old.constraints.rows.body.size, []
        for cluster in self.clusters:
            upper = np.zeros((len(cluster.members),) * 2)
            upper[np.triu_indices(len(upper))] = multipliers[first : first + cluster.equations]
            matrices.append((upper + upper.T) / 2)
            first += cluster.equations + len(upper) - 1
        return matrices


def _rows(cluster: Multiplet, values: Node) -> list[Rows]:
    count, per_unit = len(cluster.members), make.constant(1 / cluster.unit)
    mean = make.multiply(make.constant(1 / count), make.total(values))
    i, j = np.triu_indices(count)
    splitting = make.pick(
        make.join([make.subtract(values, mean), make.constant(0.0)]), np.where(i == j, i, count)
    )
    block = make.pick(
        _bordered_solution(cluster, mean), (cluster.node.pattern.order + i) * count + j
    )
    rises = make.subtract(
        make.pick(values, np.arange(1, count)), make.pick(values, np.arange(count - 1))
    )
    zeros = np.zeros(len(i))
    return [
        Rows(make.multiply(per_unit, make.add([block, splitting], [1, 1])), zeros, zeros),
        Rows(make.multiply(per_unit, rises), zeros[: count - 1], zeros[: count - 1] + np.inf),
    ]


def _bordered_solution(cluster: Multiplet, shift: Node) -> Node:
    node, count = cluster.node, len(cluster.members)
    order, rows, columns = node.pattern
    own = cluster.point * len(rows) + np.arange(len(rows))
    stiffness, *given = (make.pick(each, own) for each in node.operands)
    mass = given[0] if given else make.constant(1.0 * (rows == columns))
    i, k = np.divmod(np.arange(order * count), count)
    terms = make.apply(
        "multiply",
        make.pick(mass, np.repeat(np.arange(len(rows)), count)),
        make.constant(cluster.vectors[columns]),
    )
    border = make.total(terms, (rows[:, None] * count + np.arange(count)).ravel(), order * count)
    shifted = make.subtract(stiffness, make.apply("multiply", shift, mass))
    pattern = Pattern(
        order + count, np.concatenate([rows, i, order + k]), np.concatenate([columns, order + k, i])
    )
    operands = [
        make.join([shifted, border, border]),
        make.constant(np.eye(order + count)[:, order:]),
    ]
    assert node.site
    return MatrixFunction(LinearSolve, pattern, (order + count) * count, operands, node.site, 1)
