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
        self.rewrite, self.like = rewrite, Model(rewrite.problem)

    @staticmethod
    def of(problem: Problem, kinks: Sequence[Kink]) -> Epigraph | None:
        """Norms stay as written, since an optimum is seldom on their tips."""
        convex = convex_entries(problem, kinks) if kinks else {}
        lifted = {kink: each for kink, each in convex.items() if kink.form is not Form.TIP}
        if not kinks or not all(each.all() for each in lifted.values()):
            return None
        choices = {k: np.full(k.node.size, EPIGRAPH if k in lifted else AS_WRITTEN) for k in kinks}
        return Epigraph(SmoothPiece(problem, Piece(choices)))

    def lifted(self, point: Point) -> Point:
        """In a model with the bounds of the point's own."""
        model, smooth = point.model, self.rewrite.problem
        added = self.rewrite.block.stretch
        problem = replace(
            smooth,
            start=self.rewrite.forward(model.fixed.back(point.x)),
            lower=np.append(model.problem.lower, smooth.lower[added]),
            upper=np.append(model.problem.upper, smooth.upper[added]),
        )
        self.like = Model(problem, like=self.like)
        self.like.evaluations = model.evaluations
        return self.like.at(self.like.start)

    def tight(self, point: Point) -> Point:
        """Where the objective and the user's rows have the values that they have as written."""
        fixed, rewrite = point.model.fixed, self.rewrite
        return point.model.at(fixed.forward(rewrite.forward(rewrite.back(fixed.back(point.x)))))
