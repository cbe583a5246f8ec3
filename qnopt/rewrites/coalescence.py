"""Eigenvalues that meet, held together by smooth equations (Overton, 1988).

Take r eigenvalues with the eigenvectors V. Their mean m is smooth, and so is the last block of the
inverse of [[K − m·M, M·V], [VᵀM, 0]], which to first order is m − VᵀKV. The eigenvalues are
replaced by m + s, for new variables s₁ ≤ … ≤ sᵣ of sum 0, and new rows make that block −diag(s).
This is exact where s is 0.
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
        return len(self.members) * (len(self.members) + 1) // 2 - 1  # the trace is 0 by itself


class Coalesced(Rewrite):
    """The new variables are the gaps between the neighbours of each cluster."""

    smooths_kinks = True

    def __init__(self, problem: Problem, clusters: Sequence[Multiplet], room: float) -> None:
        """Let the eigenvalues part by so many of their units. That may be 0."""
        super().__init__(problem)
        self.room = room
        self.clusters, count = clusters, sum(len(each.members) - 1 for each in clusters)
        self.block = Block(
            f"<eigenvalues> {len(problem.variables)}", len(problem.start), (count,), (1,)
        )
        self.added_rows = sum(each.equations for each in clusters)

    def _rewritten(self) -> Problem:
        old, added, first = self.old, Variable(self.block.name, self.block.size), 0
        parts: dict[Node, list[Node]] = {each.node: [each.node] for each in self.clusters}
        places = {node: np.arange(node.size) for node in parts}
        rows, zeros = [], np.zeros(self.added_rows)
        for cluster in self.clusters:
            count, own = len(cluster.members), parts[cluster.node]
            gaps = make.pick(added, np.arange(first, first := first + count - 1))
            rises = np.tri(count, count - 1, -1)
            offsets = make.matrix_product(cluster.unit * (rises - rises.mean(axis=0)), gaps)
            total = make.total(make.pick(cluster.node, cluster.entries))
            mean = make.multiply(make.constant(1 / count), total)
            places[cluster.node][cluster.entries] = sum(n.size for n in own) + np.arange(count)
            own.append(make.add([mean, offsets], [1, 1]))
            rows.append(_equations(cluster, mean, offsets))
        new: dict[Node, Node] = {
            node: make.pick(make.join(parts[node]), places[node]) for node in parts
        }
        problem = old.mapped(lambda node: substituted(node, new))
        body, lower, upper = (
            problem.constraints.rows.body,
            old.constraints.rows.lower,
            old.constraints.rows.upper,
        )
        return replace(
            problem,
            variables=(*old.variables, self.block),
            lower=np.append(old.lower, np.zeros(added.size)),
            upper=np.append(old.upper, np.full(added.size, self.room)),
            constraints=replace(
                old.constraints,
                rows=Rows(
                    make.join([body, *rows]), np.append(lower, zeros), np.append(upper, zeros)
                ),
            ),
        )

    def forward(self, x: Array) -> Array:
        return np.append(x, np.zeros(self.block.size))

    def dual_matrices(self, multipliers: Array) -> list[Array]:
        """Return the multipliers of each cluster's equations, as a symmetric matrix."""
        first, matrices = self.old.constraints.rows.body.size, []
        for cluster in self.clusters:
            upper, own = np.zeros((len(cluster.members),) * 2), multipliers[first:]
            upper[np.triu_indices(len(upper))] = [*own[: cluster.equations], 0.0]
            matrices.append((upper + upper.T) / 2)
            first += cluster.equations
        return matrices


def _equations(cluster: Multiplet, mean: Node, offsets: Node) -> Node:
    count = len(cluster.members)
    i, j = (each[:-1] for each in np.triu_indices(count))
    diagonal = make.pick(make.join([offsets, make.constant(0.0)]), np.where(i == j, i, count))
    block = make.pick(
        _bordered_solution(cluster, mean), (cluster.node.pattern.order + i) * count + j
    )
    return make.multiply(make.constant(1 / cluster.unit), make.add([block, diagonal], [1, 1]))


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
