"""The solver for optima at which eigenvalues meet."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from qnopt.arrays import Array
from qnopt.graph.matrices.nodes import MatrixFunction
from qnopt.graph.matrices.rules import Eigenpairs
from qnopt.graph.nodes import evaluate
from qnopt.model.model import Point
from qnopt.problem.problem import Problem
from qnopt.rewrites.coalescence import Coalesced, Multiplet
from qnopt.runs.result import ActiveKink
from qnopt.runs.solvers.job import Job, Solver
from qnopt.runs.solvers.kinks.watch import KinkWatch
from qnopt.runs.solvers.solution import Solution
from qnopt.status import CLAIMS, CUT_SHORT, Status
from qnopt.verdict.kinks import offsets
from qnopt.verdict.verdict import Verdict

# Eigenvalues meet if a move of so many typical sizes changes their gap by more than the gap.
BESIDE_A_CLAIM, ON_THE_FORM, BESIDE_A_STALL = 1e-6, 1e-4, 1e-2
CLOSER = 0.1  # on the last of those, after a false alarm
ROUNDING = 1e-11  # of the largest eigenvalue
MOST_ROUNDS, ONE_FORM = 20, 60  # and the iterations after which the form gets a new basis
ROOM = 1e-3  # by which eigenvalues may part in the form, relative to their size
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
        may_go_on = job.settings.takes_constraints and job.settings.options.max_iterations != 0
        reach = BESIDE_A_STALL if may_go_on else 0.0
        found = self._watched(problem, job, MeetingWatch(problem, reach))
        for _ in range(MOST_ROUNDS):
            if found.status in (*CUT_SHORT, Status.UNDEFINED, Status.UNBOUNDED):
                return found
            near = BESIDE_A_CLAIM if found.status in CLAIMS else max(reach, BESIDE_A_CLAIM)
            if not (clusters := list(_clusters(problem, found.x, near))):
                return found
            if not may_go_on:
                break
            job.observer.note("eigenvalues meet: going on with the smooth form of the problem")
            held, is_optimal = self._on_the_kink(problem, job, found, clusters)
            if is_optimal or held.status in CUT_SHORT:
                return held
            if held.status is Status.OPTIMAL:  # they have begun to part
                reach = min(reach, CLOSER * ROOM)
            elif list(_clusters(problem, held.x, ON_THE_FORM)) and held.point.is_defined:
                found, reach = held.withdrawn(UNSETTLED), max(reach * CLOSER**0.5, ON_THE_FORM)
                continue
            else:  # they may only come close
                held, reach = replace(held, point=found.point), reach * CLOSER
            onward = self._watched(problem, job.starting(held.x), MeetingWatch(problem, reach))
            found = onward.after(held.steps)
        return found.withdrawn(UNSETTLED) if found.status in CLAIMS else found

    def _watched(self, problem: Problem, job: Job, watch: MeetingWatch) -> Solution:
        """Solve, and if the watch stops the run, return the point at which it did."""
        found = self.inner.solve(problem, replace(job, watches=(*job.watches, watch)))
        if not watch.has_stopped or found.status in CUT_SHORT:
            return found
        model = found.point.model
        x = np.append(watch.last, found.x[len(watch.last) :])
        return replace(found.withdrawn(UNSETTLED), point=model.at(model.fixed.forward(x)))

    def _on_the_kink(
        self, problem: Problem, job: Job, last: Solution, clusters: list[Multiplet]
    ) -> tuple[Solution, bool]:
        """Return the best point of the smooth form, and whether that is an optimum of the problem.

        The form is solved with the clusters held together. Then they may part, which the form
        allows only along its basis. No other way gains if none does along the eigenvectors of
        the multipliers, in rising or in falling order.
        """
        keys, most = [each.key for each in clusters], job.settings.options.max_iterations
        brief = replace(
            job, settings=job.settings.with_options(max_iterations=min(most or ONE_FORM, ONE_FORM))
        )
        for room, order in ((0.0, 1), (ROOM, -1), (ROOM, 1)):
            rewrite, watch = (
                Coalesced(problem, clusters, room),
                MeetingWatch(problem, ON_THE_FORM, clusters),
            )
            own = self._watched(rewrite.apply(), brief.starting(last.x).forward(rewrite), watch)
            last = replace(own.inverted(rewrite).after(last.steps), choice=last.choice)
            if own.status is not Status.OPTIMAL or own.multipliers is None:
                return last, False
            met = list(_clusters(problem, last.x, BESIDE_A_CLAIM))
            if [each.key for each in met] != keys:
                return (last if own.x[len(last.x) :].any() else last.withdrawn(UNSETTLED)), False
            duals = rewrite.dual_matrices(own.multipliers)
            clusters = [_turned(*each, order) for each in zip(clusters, met, duals, strict=True)]
        return replace(last, kinks=[*last.kinks, *map(_as_kink, clusters)]), True


class MeetingWatch(KinkWatch):
    """Stops a run that has ceased to gain beside eigenvalues which meet, other than those held."""

    def __init__(self, problem: Problem, reach: float, held: Sequence[Multiplet] = ()) -> None:
        super().__init__(problem, {})
        self.reach, self.held = reach, {each.key for each in held}

    def is_near(self, point: Point, reach: float = 0.0) -> bool:
        self.last = self._users_x(point)
        met = _clusters(self.problem, self.last, self.reach) if self.reach else ()
        return any(each.key not in self.held for each in met)


def _clusters(problem: Problem, x: Array, reach: float) -> Iterator[Multiplet]:
    """Yield the runs of eigenvalues that meet nearby. Those that never part are no kink."""
    nodes = [each for each in problem.structure.nodes if each.has_hidden_kinks]
    sizes = KinkWatch(problem, {}).sizes(x)
    moves = offsets(reach * sizes * (problem.lower < problem.upper))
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
                    yield Multiplet(
                        node, point, members, values[point, members], rule.vectors[:, members], unit
                    )


def _turned(old: Multiplet, new: Multiplet, duals: Array, order: int) -> Multiplet:
    """Return the cluster at its new place, in the basis of the multipliers' eigenvectors."""
    wanted = old.vectors @ np.linalg.eigh(duals)[1][:, ::order]
    left, _, right = np.linalg.svd(np.linalg.lstsq(new.vectors, wanted)[0])
    return new._replace(vectors=new.vectors @ left @ right)


def _as_kink(cluster: Multiplet) -> ActiveKink:
    site = cluster.node.site
    assert site
    return ActiveKink(
        site.span.excerpt, len(cluster.members), tuple(site.entry(int(k)) for k in cluster.entries)
    )
