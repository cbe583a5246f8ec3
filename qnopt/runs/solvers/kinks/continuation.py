"""Takes over a run that has met a kink, and gives its outcome back in the user's terms."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from qnopt.arrays import Array
from qnopt.graph.kinks import Form, Kink
from qnopt.graph.nodes import Extreme, Pick, Variable
from qnopt.methods.options import Options
from qnopt.model.model import Model, Point
from qnopt.runs.observer import Observer
from qnopt.runs.result import ActiveKink, Step
from qnopt.runs.solvers.history import Mark
from qnopt.runs.solvers.kinks.search import PieceRequest, PieceSearch, SearchEnd
from qnopt.runs.solvers.kinks.solutions import SolvedPiece
from qnopt.runs.solvers.kinks.watch import KinkWatch
from qnopt.runs.solvers.solution import Outcome, best_of
from qnopt.status import CUT_SHORT, Status
from qnopt.verdict.kinks import NEAR, offsets
from qnopt.verdict.verdict import Verdict

MOST_NAMED = 100  # entries of one kink
SAME_VALUE = 1e-6  # of its terms: between the objective as written and that of the piece
SIDES_TRIED = 8  # points around a jump, of which the best is reported

SolveSmooth = Callable[[Model, Options, Observer, KinkWatch | None], Outcome]


class Continuation(Observer):
    """It observes the smooth runs, and passes on the steps of those that lead somewhere."""

    def __init__(self, caught: Outcome, options: Options, solve: SolveSmooth) -> None:
        self.caught, self.options, self.solve = caught, options, solve
        self.model, self.history = caught.point.model, caught.history
        self.is_live, self.method = True, ""

    def outcome(self) -> Outcome:
        self.history.observer.note("on a kink: going on with the smooth form of the problem")
        x = self.model.fixed.back(self.caught.point.x)
        ending = PieceSearch(self.model.problem, self._solve_piece, self._adopt).run(x)
        found = self._in_users_terms(ending)
        if found.verdict.status in CUT_SHORT or ending.jump:
            return best_of([found, self.caught])._replace(verdict=found.verdict)
        return (
            best_of([found, self.caught])
            if self.caught.verdict.code != "kink" and found.verdict.code != "conflict"
            else found
        )

    def _solve_piece(self, request: PieceRequest) -> Outcome:
        """The model's source is the problem that was rewritten, so its steps speak of that."""
        rewrite, watch, near = request
        y = None
        if near and near.is_optimal and near.piece.lifts_as(rewrite.piece):
            y = near.measures.active.y
        rewrite.problem = replace(rewrite.problem, is_resumed=bool(near) or rewrite.old.is_resumed)
        model = Model(rewrite.old, lambda _: rewrite)
        model.evaluations, model.as_written = self.model.evaluations, self.model
        most = self.options.max_iterations
        left = None if most is None else max(most - self.history.iterations, 0)
        options = replace(self.options, max_iterations=left, multipliers=y)
        return self.solve(model, options, self if self.is_live else Observer(), watch)

    def step(self, step: Step) -> None:
        if step.iteration:
            self.history.append(step)

    def _adopt(self, solved: SolvedPiece) -> None:
        if not self.is_live:
            for step in solved.outcome.history.steps:
                self.step(step)
        self.is_live = False

    def _in_users_terms(self, ending: SearchEnd) -> Outcome:
        solved, smooth = ending.solved, ending.solved.outcome
        point = self._at(_with_exact_zeros(solved) if solved.is_optimal else solved.x)
        verdict = smooth.verdict._replace(way_down=None)
        jump = ending.jump or (_hidden_jump(solved, point) if solved.is_optimal else None)
        if jump:
            verdict, point = _against_a_jump(*jump), self._best_around(solved.x)
        elif not ending.is_checked and solved.is_optimal:
            text = "kinks meet here, and not every side of them could be checked. Try another start"
            verdict = Verdict(Status.STALLED, text, "kink")
        elif verdict.code == "conflict" and _is_one_piece_of_several(solved):
            text = verdict.message.replace(": no point is feasible", " near here")
            advice = "There may be a feasible point beyond a kink: try another start"
            verdict = verdict._replace(message=f"{text}. {advice}", code="local_conflict")
        is_optimal = verdict.status is Status.OPTIMAL
        return self.caught._replace(
            method=smooth.method,
            verdict=verdict,
            point=point,
            measures=smooth.measures if verdict.status is smooth.verdict.status else None,
            path=self.caught.path,
            kinks=list(_active_kinks(solved)) if is_optimal else (),
        )

    def _at(self, x: Array) -> Point:
        with self.model.uncounted():
            return self.model.at(self.model.fixed.forward(x))

    def _best_around(self, x: Array) -> Point:
        """Rounding decides on which side of the jump the point itself is."""
        reach = NEAR * KinkWatch(self.model.problem, {}).sizes(x)
        points = (self._at(x + each) for each in (0, *offsets(reach, SIDES_TRIED)))
        return min((each for each in points if each.is_defined), key=Mark.of, default=self._at(x))


def _is_one_piece_of_several(solved: SolvedPiece) -> bool:
    return any((choices >= 0).any() for choices in solved.piece.choices.values())


def _hidden_jump(solved: SolvedPiece, point: Point) -> tuple[Kink, int] | None:
    """On a switch itself a formula may have a third value, as sign(0) has."""
    smooth = solved.outcome.point
    steps = np.append(point.objective - smooth.objective, np.abs(point.excess))
    sizes = np.append(solved.measures.magnitude + point.objective_terms, point.row_terms + 1)
    if (np.abs(steps) <= SAME_VALUE * sizes).all():
        return None
    switches = (kink for kink in solved.piece.choices if kink.form is Form.SWITCH)
    return next(((k, int(solved.tied(k).argmax())) for k in switches if solved.tied(k).any()), None)


def _against_a_jump(kink: Kink, entry: int) -> Verdict:
    text = (
        f"the run ends against a jump at {kink.site.describe(entry)}, where the two sides do not "
        "meet. Solve each side on its own, with its condition as a constraint"
    )
    return Verdict(Status.STALLED, text, "kink", (kink.site.span.excerpt,))


def _with_exact_zeros(solved: SolvedPiece) -> Array:
    """A variable whose own abs or norm is on its kink is 0, and not 1e-17."""
    x, problem = solved.x.copy(), solved.rewrite.old
    offset_of = {block.name: block.offset for block in problem.variables}
    for kink in solved.piece.choices:
        node = kink.node
        if getattr(node, "operation", "") != "abs" and kink.form is not Form.TIP:
            continue
        source = kink.terms if kink.form is Form.TIP else node.operands[0]
        groups, index = kink.groups[: source.size], np.arange(source.size)
        if isinstance(source, Pick):
            index, source = source.index, source.operands[0]
        if isinstance(source, Variable):
            x[offset_of[source.name] + index[solved.tied(kink)[groups]]] = 0
    return np.clip(x, problem.lower, problem.upper)


def _active_kinks(solved: SolvedPiece) -> Iterator[ActiveKink]:
    for kink in solved.piece.choices:
        tied, site = solved.tied(kink), kink.site
        which = np.flatnonzero(tied)
        if isinstance(kink.node, Extreme):
            site = kink.node.term_site
            which = np.unique(kink.origins[solved.touching(kink) & tied[kink.groups]])
        if len(which):
            entries = tuple(filter(None, map(site.entry, which[:MOST_NAMED].tolist())))
            yield ActiveKink(kink.site.span.excerpt, len(which), entries)
