"""Goes from one smooth piece to the next while that leads down.

To lift an entry of a kink is to put a new variable t in its place, as `rewrites/pieces.py` does.
A tip is the kink of a norm at 0, and a tie is an entry at which several pieces meet.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np

from qnopt.arrays import Array, Mask, largest
from qnopt.graph.kinks import Form, Kink
from qnopt.graph.nodes import evaluate
from qnopt.problem.problem import Problem
from qnopt.rewrites.pieces import AS_WRITTEN, EPIGRAPH, Piece, SmoothPiece, convex_entries
from qnopt.runs.solvers.kinks.solutions import SolvedPiece
from qnopt.runs.solvers.kinks.ties import Tie, find_ties
from qnopt.runs.solvers.kinks.watch import ZIGZAG, KinkWatch
from qnopt.runs.solvers.ranking import Mark
from qnopt.runs.solvers.solution import Solution
from qnopt.status import CUT_SHORT, Status
from qnopt.verdict.kinks import NEAR, offsets

FEW_TERMS = 60  # up to so many, all kinks are lifted at once; of more, only those that are met
MOST_PIECES = 2000  # that are visited one after another
MOST_NEIGHBOURS = 64  # that are tried at one point
TIE_BREAK = 1e-12  # in typical sizes: a start on a kink takes the piece so far off
JUMP = 1e-6  # of a formula's terms: a larger step between two pieces is no rounding
ROUNDINGS = (1e-2, 1e-4, 1e-6)  # δ, as a share of the largest norm
TIP_SHRINK_FACTOR = 10  # a norm that shrinks so much with the last δ is heading for its tip


class PieceSolver(Protocol):
    def solve_piece(
        self, rewrite: SmoothPiece, watch: KinkWatch | None, near: SolvedPiece | None
    ) -> Solution:
        """Solve the smooth problem. `near` is a piece beside it, whose solution is the start."""

    def adopt(self, solved: SolvedPiece) -> None:
        """Take note that the search goes on from this solution."""


class SearchEnd(NamedTuple):
    solved: SolvedPiece
    jump: tuple[Kink, int] | None = None  # that the point lies against
    is_checked: bool = True  # whether every neighbouring piece was


class PieceSearch:
    """Lifts kinks as they are met, and solves smooth pieces until no neighbour is better."""

    def __init__(self, problem: Problem, solver: PieceSolver) -> None:
        self.problem, self.solver = problem, solver
        self.convex = convex_entries(problem, problem.kinks)
        nonconvex_terms = sum(
            (~each)[k.groups].sum() for k, each in self.convex.items() if k.form is not Form.TIP
        )
        self.is_lifted = {
            kink: each | (nonconvex_terms <= FEW_TERMS and kink.form is not Form.TIP)
            for kink, each in self.convex.items()
        }
        self.is_out_of_reach = {kink: np.zeros(kink.node.size, bool) for kink in self.convex}
        self.visited: set[bytes] = set()
        self.has_rounded = self.has_tightened = self.has_been_feasible = False

    def run(self, start: Array) -> SearchEnd:
        """Search from this start. In each round, the first remedy that applies gives a piece."""
        self._lift(self._watch().near(start, ZIGZAG), with_tips=False)
        current = self._solved(self._piece_at(start), start)
        for _ in range(MOST_PIECES):
            self.solver.adopt(current)
            if current.solution.status in (*CUT_SHORT, Status.UNBOUNDED):
                return SearchEnd(current)
            following = (
                self._without_tips_out_of_reach(current)
                or self._with_kinks_that_were_met(current)
                or self._with_tips_found_by_rounding(current)
                or self._in_its_true_piece(current)
                or self._tightened(current)
                or self._off_a_tip(current)
                or self._in_a_neighbouring_piece(current)
            )
            if isinstance(following, SearchEnd):
                return following
            self.has_tightened &= not following.improves_on(current)
            current = following
        return SearchEnd(current, is_checked=False)

    def _without_tips_out_of_reach(self, current: SolvedPiece) -> SolvedPiece | None:
        """Let go of the tips that the constraints rule out. An optimum may lie just beside one."""
        if current.solution.status is not Status.INFEASIBLE or not self.has_been_feasible:
            return None
        held = {k: each for k, each in self.is_lifted.items() if k.form is Form.TIP and each.any()}
        missed = {kink: each for kink in held if (each := current.violated(kink)).any()}
        for kink, entries in (missed or held).items():
            self.is_out_of_reach[kink] |= entries
            self.is_lifted[kink] = self.is_lifted[kink] & ~entries
        return self._solved(self._piece_at(current.x), current.x) if held else None

    def _with_kinks_that_were_met(self, current: SolvedPiece) -> SolvedPiece | None:
        """Lift the kinks that the last run ended near or crossed, and solve again."""
        near = self._watch().near(current.x, NEAR if current.is_optimal else ZIGZAG)
        if not current.is_optimal:
            near = dict(current.crossed) | near
        if not self._lift(near, with_tips=current.is_optimal or self.has_rounded):
            return None
        return self._solved(self._piece_at(current.x), current.x)

    def _with_tips_found_by_rounding(self, current: SolvedPiece) -> SolvedPiece | None:
        """Lift the tips that Newton's method heads for when they are rounded off."""
        tips = [kink for kink in self.is_lifted if kink.form is Form.TIP]
        if current.is_optimal or self.has_rounded or not tips:
            return None
        self.has_rounded, path = True, [current]
        at_start = evaluate([kink.node for kink in tips], self.problem.by_name(self.problem.start))
        size = max(
            largest(np.nan_to_num(each[k.node]))
            for k in tips
            for each in (current.values, at_start)
        )
        for share in ROUNDINGS:
            width = min(share * (size or 1.0), 1e150)  # whose square is still a number
            piece = replace(self._piece_at(path[-1].x), rounding=width**2)
            path.append(self._solved(piece, path[-1].x))
            if path[-1].solution.status in CUT_SHORT:
                return path[-1]
        *_, before, last = path
        at_tip = {k: TIP_SHRINK_FACTOR * last.values[k.node] <= before.values[k.node] for k in tips}
        self._lift(at_tip, with_tips=True)
        return self._solved(self._piece_at(last.x), last.x)

    def _in_its_true_piece(self, current: SolvedPiece) -> SolvedPiece | None:
        """Solve the piece that the point is in, which a search for feasibility may have left."""
        if current.is_optimal or (piece := self._piece_at(current.x)).key() in self.visited:
            return None
        return self._solved(piece, current.x)

    def _tightened(self, current: SolvedPiece) -> SolvedPiece | None:
        """Pin each t that is slack, since the epigraph's optimum may then not be the problem's."""
        if self.has_tightened or current.solution.status not in (
            Status.OPTIMAL,
            Status.ASYMPTOTIC,
        ):
            return None
        loose = {kink: each for kink in self.is_lifted if (each := current.loose(kink)).any()}
        if not loose:
            return None
        self.has_tightened, choices = True, dict(current.piece.choices)
        on_kink = KinkWatch(self.problem, loose).near(current.x)
        for kink, entries in loose.items():
            is_pinned = entries & ~on_kink.get(kink, np.zeros(1, bool))
            choices[kink] = np.where(
                is_pinned, kink.pieces(current.values[kink.terms]), choices[kink]
            )
        return self._solved(replace(current.piece, choices=choices), current.x, current)

    def _off_a_tip(self, current: SolvedPiece) -> SolvedPiece | None:
        """Try to leave a tip along the ray of the multipliers, which is the steepest way off."""
        directions = {}
        for kink in self.is_lifted if current.is_optimal else ():
            if kink.form is Form.TIP and (is_pulled := current.pulled_off_the_tip(kink)).any():
                y = current.multipliers(kink)
                y = np.where(kink.count(y != 0)[kink.groups] > 0, y, 1.0) * is_pulled[kink.groups]
                directions[kink] = np.nan_to_num(y / np.sqrt(kink.count(y**2))[kink.groups])
        if not directions:
            return None
        trial = self._solved(replace(current.piece, directions=directions), current.x, current)
        if trial.solution.status in (*CUT_SHORT, Status.UNBOUNDED):
            return trial
        if not trial.improves_on(current):
            return None
        self.solver.adopt(trial)
        still = KinkWatch(self.problem, {k: self.is_lifted[k] for k in directions}).near(trial.x)
        for kink in directions:
            self.is_lifted[kink] = still.get(kink, np.zeros(kink.node.size, bool))
        return self._solved(self._piece_at(trial.x), trial.x)

    def _in_a_neighbouring_piece(self, current: SolvedPiece) -> SolvedPiece | SearchEnd:
        """Return a better piece that meets this one at its solution, or else end the search."""
        ending = SearchEnd(current)
        if current.is_optimal and not self.problem.has_objective:
            return ending
        if not (current.is_optimal or current.solution.status is Status.INFEASIBLE):
            return ending
        ties = find_ties(current, self._watch().sizes(current.x))
        for count, (trial, tie) in enumerate(self._neighbours(current, ties)):
            if trial.solution.status in (*CUT_SHORT, Status.UNBOUNDED) or trial.improves_on(
                current
            ):
                return trial
            if tie and _jumps(current, trial):
                ending = ending._replace(jump=tie.entries[0])
            elif not _is_no_better(trial, current) and tie:
                ending = ending._replace(is_checked=False)
            if count >= MOST_NEIGHBOURS:
                return ending._replace(is_checked=False)
        return ending

    def _neighbours(
        self, current: SolvedPiece, ties: list[Tie]
    ) -> Iterator[tuple[SolvedPiece, Tie | None]]:
        """Yield pieces that cover all those that meet at the point, each with the tie it changes.

        A solved piece covers those that differ from it only in ties that its multipliers settle.
        """
        doubtful = [tie for tie in ties if not tie.is_settled_by(current)]
        if len(doubtful) > 1:  # crossing them all at once is most often the way down
            changes = {k: v for tie in doubtful for k, v in next(tie.others(current.piece)).items()}
            yield self._solved(current.piece.with_choices(changes), current.x, current), None
        pending = [(current, ties)]
        while pending:
            solved, still_open = pending.pop(0)
            for tie in [each for each in still_open if not each.is_settled_by(solved)]:
                still_open = [each for each in still_open if each is not tie]
                for changes in tie.others(solved.piece):
                    trial = self._solved(solved.piece.with_choices(changes), current.x, current)
                    yield trial, tie
                    pending.append((trial, still_open))

    def _solved(self, piece: Piece, x: Array, near: SolvedPiece | None = None) -> SolvedPiece:
        self.visited.add(piece.key())
        rewrite = SmoothPiece(self.problem.started_at(x), piece)
        watch = self._watch(with_tips=not piece.rounding)
        solution = self.solver.solve_piece(rewrite, watch if watch.watched else None, near)
        self.has_been_feasible |= not Mark.of(solution.point).violation
        return SolvedPiece(rewrite, solution, watch.crossed)

    def _piece_at(self, x: Array) -> Piece:
        """Return the piece that x lies in. A tiny offset decides where x is on a kink."""
        nearby = x + next(offsets(TIE_BREAK * self._watch().sizes(x)))
        nearby = np.clip(nearby, self.problem.lower, self.problem.upper)
        values = evaluate([kink.terms for kink in self.is_lifted], self.problem.by_name(nearby))
        choices = {}
        for kink, is_lifted in self.is_lifted.items():
            terms = values[kink.terms]
            # A branch of an if that is not taken may be undefined, and an empty maximum is -inf.
            is_defined = (kink.count(~(terms < np.inf)) == 0) & (kink.count(np.isfinite(terms)) > 0)
            own = np.where(self.convex[kink], EPIGRAPH, kink.pieces(terms))
            choices[kink] = np.where(is_lifted & is_defined, own, AS_WRITTEN)
        return Piece(choices)

    def _watch(self, with_tips: bool = True) -> KinkWatch:
        """Return a watch on the entries that are not lifted yet."""
        watched = {
            kink: entries
            for kink, each in self.is_lifted.items()
            if (entries := ~each & ~self.is_out_of_reach[kink]).any()
            and (with_tips or kink.form is not Form.TIP)
        }
        return KinkWatch(self.problem, watched)

    def _lift(self, entries: dict[Kink, Mask], with_tips: bool) -> bool:
        """Lift these entries, and return True if there were any."""
        entries = {k: each for k, each in entries.items() if with_tips or k.form is not Form.TIP}
        for kink, each in entries.items():
            self.is_lifted[kink] = self.is_lifted[kink] | (each & ~self.is_out_of_reach[kink])
        return bool(entries)


def _jumps(current: SolvedPiece, trial: SolvedPiece) -> bool:
    """Tell whether the objective or a row differs between the two pieces, at the same point."""
    here, model = current.solution.point, trial.solution.point.model
    with model.uncounted():
        there = model.at(model.start)
    rows = current.rewrite.old.constraints.rows.body.size
    steps = np.append(
        there.objective - here.objective, (there.constraints - here.constraints)[:rows]
    )
    sizes = np.append(
        here.objective_terms + there.objective_terms, (here.row_terms + there.row_terms)[:rows]
    )
    slopes = largest(here.gradient) + largest(there.gradient) + current.measures.magnitude
    return bool((np.abs(steps) > JUMP * sizes + NEAR * slopes).any())


def _is_no_better(trial: SolvedPiece, current: SolvedPiece) -> bool:
    """Tell whether the trial clears its piece. A run that ends higher than it began does not."""
    if not current.is_optimal:
        return True
    rise = trial.solution.point.objective - current.solution.point.objective
    return trial.is_optimal and rise <= max(trial.doubt, current.doubt)
