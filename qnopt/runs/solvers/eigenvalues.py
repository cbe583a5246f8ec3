"""The solver for optima at which eigenvalues meet."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from qnopt.arrays import Array
from qnopt.graph.matrices.nodes import MatrixFunction
from qnopt.graph.matrices.rules import Eigenpairs
from qnopt.graph.nodes import evaluate
from qnopt.problem.problem import Problem
from qnopt.rewrites.coalescence import Cluster, Coalesced
from qnopt.runs.result import ActiveKink
from qnopt.runs.solvers.job import Job, Solver
from qnopt.runs.solvers.ranking import Mark
from qnopt.runs.solvers.solution import Solution
from qnopt.status import CLAIMS, CUT_SHORT, Status
from qnopt.verdict.kinks import offsets
from qnopt.verdict.sizes import find_sizes
from qnopt.verdict.verdict import Verdict

# Eigenvalues meet if a move of so many typical sizes changes their gap by more than the gap.
BESIDE_A_CLAIM, BESIDE_A_STALL = 1e-5, 1e-2
ROUNDING = 1e-11  # of the largest eigenvalue
MOST_ROUNDS = 12
UNSETTLED = Verdict(
    Status.STALLED,
    "eigenvalues meet here, where slopes cannot tell whether it is an optimum. Try another start",
    "kink",
)


@dataclass(frozen=True)
class WhereEigenvaluesMeet:
    """Solves the problem as written, and near a multiple eigenvalue the smooth form of that."""

    inner: Solver

    def solve(self, problem: Problem, job: Job) -> Solution:
        found = self.inner.solve(problem, job)
        for _ in range(MOST_ROUNDS):
            if found.status in (*CUT_SHORT, Status.UNDEFINED, Status.UNBOUNDED):
                return found
            reach = BESIDE_A_CLAIM if found.status in CLAIMS else BESIDE_A_STALL
            if not (clusters := list(_clusters(found, reach))):
                return found
            if not job.settings.takes_constraints or job.settings.options.max_iterations == 0:
                break
            job.observer.note("eigenvalues meet: going on with the smooth form of the problem")
            held, is_optimal = self._on_the_kink(problem, job, found, clusters)
            if is_optimal or held.status in CUT_SHORT:
                return held
            onward = _after(held, self.inner.solve(problem, job.starting(held.x)))
            if not (
                onward.status in CLAIMS or Mark.of(onward.point).improves_on(Mark.of(found.point))
            ):
                break
            found = onward
        return found.withdrawn(UNSETTLED) if found.status in CLAIMS else found

    def _on_the_kink(
        self, problem: Problem, job: Job, last: Solution, clusters: list[Cluster]
    ) -> tuple[Solution, bool]:
        """Return the smooth form's solution, and whether that is an optimum of the problem.

        The form lets a cluster split only along its basis V. No other way can gain if none gains
        along the eigenvectors of the multipliers, in rising or in falling order.
        """
        for order in (1, -1, 1):
            rewrite = Coalesced(problem, clusters)
            own = self.inner.solve(rewrite.apply(), job.starting(last.x).forward(rewrite))
            before, last = last, _after(last, own.inverted(rewrite))
            if own.status is not Status.OPTIMAL or own.multipliers is None:
                return last, False
            met = list(_clusters(last, BESIDE_A_CLAIM))
            if [each[:2] + (tuple(each.members),) for each in met] != [
                each[:2] + (tuple(each.members),) for each in clusters
            ]:
                return last, False
            duals = rewrite.dual_matrices(own.multipliers)
            clusters = [_turned(*each, order) for each in zip(clusters, met, duals, strict=True)]
        is_still = not Mark.of(last.point).improves_on(Mark.of(before.point))
        kinks = [*last.kinks, *map(_as_kink, clusters)]
        return replace(last, kinks=kinks, choice=before.choice), is_still


def _after(earlier: Solution, later: Solution) -> Solution:
    """Return the later solution, with the steps of both."""
    steps = [*earlier.steps, *later.steps[1:]]
    return replace(later, steps=[replace(each, iteration=k) for k, each in enumerate(steps)])


def _clusters(solution: Solution, reach: float) -> Iterator[Cluster]:
    """Yield the runs of eigenvalues that meet nearby. Those that never part are no kink."""
    model, x = solution.point.model, solution.x
    problem = model.problem
    nodes = [each for each in problem.structure.nodes if each.has_hidden_kinks]
    moves = offsets(reach * model.fixed.among(find_sizes(solution.point).typical, 0.0))
    here, *around = (evaluate(nodes, problem.by_name(x + each)) for each in (0, *moves))
    for node in nodes:
        assert isinstance(node, MatrixFunction)
        values, *moved = (each[node].reshape(node.points, -1) for each in (here, *around))
        gaps, least = np.diff(values), ROUNDING * np.abs(values).max(axis=1, keepdims=True)
        changes = np.fmax.reduce(np.abs(np.diff(moved) - gaps))
        for point, is_met in enumerate(gaps <= np.maximum(changes, least)):
            for members in np.split(np.arange(values.shape[1]), np.flatnonzero(~is_met) + 1):
                if (changes[point, members[:-1]] > least[point]).any():
                    rule = node.rule(node.arguments([here[each] for each in node.operands])[point])
                    assert isinstance(rule, Eigenpairs)
                    unit = max(
                        changes[point, members[:-1]].max() / reach,
                        np.abs(values[point, members]).max(),
                    )
                    yield Cluster(
                        node, point, members, values[point, members], rule.vectors[:, members], unit
                    )


def _turned(old: Cluster, new: Cluster, duals: Array, order: int) -> Cluster:
    """Return the cluster at its new place, in the basis of the multipliers' eigenvectors."""
    wanted = old.vectors @ np.linalg.eigh(duals)[1][:, ::order]
    left, _, right = np.linalg.svd(np.linalg.lstsq(new.vectors, wanted)[0])
    return new._replace(vectors=new.vectors @ left @ right)


def _as_kink(cluster: Cluster) -> ActiveKink:
    site = cluster.node.site
    assert site
    return ActiveKink(
        site.span.excerpt, len(cluster.members), tuple(site.entry(int(k)) for k in cluster.entries)
    )
