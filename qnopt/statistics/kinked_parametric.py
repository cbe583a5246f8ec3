"""The graph with parameters as unknowns, in the smooth form that an optimum was found in."""

from __future__ import annotations

import numpy as np

from qnopt.errors import ProblemError
from qnopt.graph import make
from qnopt.graph.kinks import Kink, find_kinks
from qnopt.graph.nodes import Node, substituted
from qnopt.problem.parametric import Parametric
from qnopt.rewrites.pieces import SmoothPiece


def in_smooth_form(parametric: Parametric, rewrite: SmoothPiece) -> Parametric:
    """Raises ProblemError where a parameter gives a kink another form."""
    candidates: dict[object, list[Kink]] = {}
    for each in find_kinks([parametric.objective, parametric.rows]):
        candidates.setdefault(_likeness(each), []).append(each)
    twins = {}
    for kink, lifted in rewrite.lifted.items():
        if alike := candidates.get(_likeness(kink)):
            twins[kink] = alike.pop(0)
        elif len(lifted.entries):
            raise ProblemError(f"it changes the form of the kink in {kink.site.span.excerpt}")
    new, rows = rewrite.lift(twins)
    body = make.join([substituted(parametric.rows, new), *(each.body for each in rows)])

    def padded(node: Node, size: int) -> Node:
        return make.join([node, make.constant(np.zeros(size - node.size))])

    count = rewrite.block.stretch.stop
    return parametric._replace(
        objective=substituted(parametric.objective, new),
        rows=body,
        row_lower=padded(parametric.row_lower, body.size),
        row_upper=padded(parametric.row_upper, body.size),
        lower=padded(parametric.lower, count),
        upper=padded(parametric.upper, count),
    )


def _likeness(kink: Kink) -> object:
    span = kink.site.span
    return str(span.place), span.start, span.end, kink.form, kink.groups.tobytes()
