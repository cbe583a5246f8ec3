"""One smooth form for all the nodes of a search, where the kinks are convex."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qnopt.graph.kinks import Form, Kink
from qnopt.model.model import Model, Point
from qnopt.problem.problem import Problem
from qnopt.rewrites.pieces import AS_WRITTEN, EPIGRAPH, Piece, SmoothPiece, convex_entries


class Epigraph:
    """It is compiled once, where going from piece to piece would compile at every node."""

    def __init__(self, rewrite: SmoothPiece) -> None:
        self.rewrite, self.smooth = rewrite, rewrite.apply()

    @staticmethod
    def of(problem: Problem, kinks: Sequence[Kink]) -> Epigraph | None:
        """Return the epigraph if all kinks are convex. Norms stay, as optima are seldom on tips."""
        convex = convex_entries(problem, kinks) if kinks else {}
        lifted = {kink: each for kink, each in convex.items() if kink.form is not Form.TIP}
        if not kinks or not all(each.all() for each in lifted.values()):
            return None
        choices = {k: np.full(k.node.size, EPIGRAPH if k in lifted else AS_WRITTEN) for k in kinks}
        return Epigraph(SmoothPiece(problem, Piece(choices)))

    def lifted(self, point: Point) -> Point:
        """Return the point in the smooth form, with the bounds of its own model."""
        model, smooth = point.model, self.smooth
        added = self.rewrite.block.stretch
        problem = replace(
            smooth,
            start=self.rewrite.forward(model.fixed.back(point.x)),
            lower=np.append(model.problem.lower, smooth.lower[added]),
            upper=np.append(model.problem.upper, smooth.upper[added]),
        )
        lifted = Model(problem, model.evaluations)
        return lifted.at(lifted.start)

    def tight(self, point: Point) -> Point:
        """Return the point with each t at its kink's value, so that nothing is slack."""
        fixed, rewrite = point.model.fixed, self.rewrite
        return point.model.at(fixed.forward(rewrite.forward(rewrite.back(fixed.back(point.x)))))
