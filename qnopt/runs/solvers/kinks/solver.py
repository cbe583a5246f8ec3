"""The solver for kinks: the problem as it is written, and then one smooth piece after another."""

from __future__ import annotations

from dataclasses import dataclass, replace

from qnopt.arrays import Array
from qnopt.budget import STOPS
from qnopt.graph.kinks import Kink
from qnopt.methods.registry import AUTO
from qnopt.model.model import Point
from qnopt.problem.problem import Problem
from qnopt.rewrites.pieces import SmoothPiece
from qnopt.runs.observer import BestPoint, Observer
from qnopt.runs.result import Step
from qnopt.runs.solvers.job import Job, Solver
from qnopt.runs.solvers.kinks.active import active_kinks, hidden_jump, with_exact_zeros
from qnopt.runs.solvers.kinks.search import PieceSearch, SearchEnd
from qnopt.runs.solvers.kinks.solutions import SolvedPiece
from qnopt.runs.solvers.kinks.watch import KinkWatch
from qnopt.runs.solvers.ranking import Mark, best_of
from qnopt.runs.solvers.solution import Solution
from qnopt.status import CUT_SHORT, STUCK, Status
from qnopt.verdict.kinks import NEAR, has_corners, offsets
from qnopt.verdict.verdict import Verdict, cut_short_by

SIDES_TRIED = 8  # points around a jump, of which the best is reported


@dataclass(frozen=True)
class OverPieces:
    """Solves the problem as written, and goes on piece by piece if that run is stuck.

    `direct` makes the first run, which is enough if no kink is active. `smooth` solves the pieces.
    """

    direct: Solver
    smooth: Solver

    def solve(self, problem: Problem, job: Job) -> Solution:
        settings = job.settings
        if not problem.kinks or settings.options.textbook or not settings.takes_constraints:
            return self.direct.solve(problem, job)
        watch = KinkWatch.of_all(problem, problem.kinks)
        caught = self.direct.solve(problem, replace(job, watches=(*job.watches, watch)))
        if caught.status not in STUCK or _is_for_an_outer_solver(job):
            return caught
        # A conflict among corners may be linear in the smooth form, and so hold everywhere.
        may_be_kinked = has_corners(problem) or watch.is_near(caught.point)
        if caught.status is Status.INFEASIBLE and not may_be_kinked:
            return caught
        try:
            found = _Continuation(problem, job, caught, self.smooth).solution()
        except STOPS as stop:
            return caught.ended(cut_short_by(stop))
        except _OnAnInnerKink:
            return caught
        except _TooLarge:
            return self.direct.solve(problem, job.starting(caught.x, job.multipliers))
        is_off_the_kinks = found.status is Status.OPTIMAL and not found.kinks
        return self._examined_as_written(problem, job, found) if is_off_the_kinks else found

    def _examined_as_written(self, problem: Problem, job: Job, found: Solution) -> Solution:
        """Measure an optimum that has left the kinks behind, so that it has errors as any other."""
        silent = replace(job.starting(found.x), observer=Observer(), watches=())
        own = self.direct.solve(problem, silent)
        if own.status is not Status.OPTIMAL:
            return found
        return replace(
            found, ending=own.ending, point=own.point, duals=own.duals, measures=own.measures
        )


class _TooLarge(Exception):
    """A dense method has too little memory for the smooth form."""


class _OnAnInnerKink(Exception):
    """A piece has met a kink that only an outer solver can lay open."""


def _is_for_an_outer_solver(job: Job) -> bool:
    return any(watch.has_stopped for watch in job.watches)


class _Continuation(Observer):
    """Solves the pieces for the search, and shows the steps of those that the search adopts."""

    def __init__(self, problem: Problem, job: Job, caught: Solution, smooth: Solver) -> None:
        self.problem, self.job, self.caught, self.smooth = problem, job, caught, smooth
        self.model, self.steps = job.model(problem), list(caught.steps)
        self.is_live = True  # the first piece's steps are shown as they come

    def solution(self) -> Solution:
        self.job.observer.note("on a kink: going on with the smooth form of the problem")
        end = PieceSearch(self.problem, self).run(self.caught.x)
        found = self._in_own_terms(end)
        caught = replace(self.caught, steps=self.steps)
        if found.status in CUT_SHORT or end.jump:
            return best_of([found, caught]).ended(found.ending)
        is_news = caught.ending.code == "kink" or found.ending.code == "conflict"
        return found if is_news else best_of([found, caught])

    def solve_piece(
        self, rewrite: SmoothPiece, watch: KinkWatch | None, near: SolvedPiece | None
    ) -> Solution:
        job, settings, y = self.job, self.job.settings, None
        piece = replace(rewrite.apply(), is_resumed=bool(near) or self.problem.is_resumed)
        if near and near.is_optimal and near.piece.lifts_as(rewrite.piece):
            y = near.solution.multipliers
        if (most := settings.options.max_iterations) is not None:
            settings = settings.with_options(max_iterations=max(most - len(self.steps) + 1, 0))
        if settings.method != AUTO and job.plan.method.refusal(job.model(piece), settings.options):
            raise _TooLarge
        observer = self if self.is_live else Observer()
        watches = (*job.watches, *filter(None, [watch]))
        own = Job(piece.start, settings, y, observer, job.evaluations, watches=watches)
        solution = self.smooth.solve(piece, own)
        if _is_for_an_outer_solver(job):
            raise _OnAnInnerKink
        return solution

    def adopt(self, solved: SolvedPiece) -> None:
        if not self.is_live:
            for step in solved.solution.steps:
                self.step(step)
            mark = Mark.of(solved.solution.point)
            self.reached(BestPoint(*mark, self.problem.written_point(solved.x)))
        self.is_live = False

    def step(self, step: Step) -> None:
        if step.iteration:
            self.steps.append(replace(step, iteration=len(self.steps)))
            self.job.observer.step(self.steps[-1])

    def reached(self, point: BestPoint) -> None:
        self.job.observer.reached(point)

    def _in_own_terms(self, end: SearchEnd) -> Solution:
        """Map the last piece's solution back, and withdraw it at a jump or an unchecked kink."""
        solved, caught = end.solved, self.caught
        found = solved.solution.inverted(solved.rewrite)
        found = replace(
            found,
            point=self._at(with_exact_zeros(solved) if solved.is_optimal else solved.x),
            steps=self.steps,
            path=caught.path,
            warnings=caught.warnings,
            kinks=list(active_kinks(solved)) if solved.is_optimal else (),
        )
        if jump := end.jump or (hidden_jump(solved, found.point) if solved.is_optimal else None):
            beside = replace(found, point=self._best_around(solved.x))
            return beside.withdrawn(_against_a_jump(*jump))
        if not end.is_checked and solved.is_optimal:
            text = "kinks meet here, and not every side of them could be checked. Try another start"
            return found.withdrawn(Verdict(Status.STALLED, text, "kink"))
        if found.ending.code == "conflict" and _is_one_piece_of_several(solved):
            return found.ended(_local_conflict(found.ending))
        return found

    def _at(self, x: Array) -> Point:
        with self.model.uncounted():
            return self.model.at(self.model.fixed.forward(x))

    def _best_around(self, x: Array) -> Point:
        """Return the better side of a jump, since rounding decides on which side x itself is."""
        reach = NEAR * KinkWatch(self.problem, {}).sizes(x)
        points = (self._at(x + each) for each in (0, *offsets(reach, SIDES_TRIED)))
        return min((each for each in points if each.is_defined), key=Mark.of, default=self._at(x))


def _is_one_piece_of_several(solved: SolvedPiece) -> bool:
    return any((choices >= 0).any() for choices in solved.piece.choices.values())


def _local_conflict(conflict: Verdict) -> Verdict:
    text = conflict.message.replace(": no point is feasible", " near here")
    advice = "There may be a feasible point beyond a kink: try another start"
    return conflict._replace(message=f"{text}. {advice}", code="local_conflict")


def _against_a_jump(kink: Kink, entry: int) -> Verdict:
    text = (
        f"the run ends against a jump at {kink.site.describe(entry)}, where the two sides do not "
        "meet. Solve each side on its own, with its condition as a constraint"
    )
    return Verdict(Status.STALLED, text, "kink", (kink.site.span.excerpt,))
