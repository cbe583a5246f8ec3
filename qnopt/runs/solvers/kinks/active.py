"""What a solved piece says about the kinks as the user wrote them."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from qnopt.arrays import Array
from qnopt.graph.kinks import Form, Kink
from qnopt.graph.nodes import Extreme, Pick, Variable
from qnopt.model.model import Point
from qnopt.runs.result import ActiveKink
from qnopt.runs.solvers.kinks.solutions import SolvedPiece

MOST_NAMED = 100  # entries of one kink
SAME_VALUE = 1e-6  # of its terms: between the objective as written and that of the piece


def hidden_jump(solved: SolvedPiece, point: Point) -> tuple[Kink, int] | None:
    """Return a switch on which the formula has a third value, as sign has at 0."""
    smooth = solved.solution.point
    steps = np.append(point.objective - smooth.objective, np.abs(point.excess))
    sizes = np.append(solved.measures.magnitude + point.objective_terms, point.row_terms + 1)
    if (np.abs(steps) <= SAME_VALUE * sizes).all():
        return None
    switches = (kink for kink in solved.piece.choices if kink.form is Form.SWITCH)
    return next(((k, int(solved.tied(k).argmax())) for k in switches if solved.tied(k).any()), None)


def with_exact_zeros(solved: SolvedPiece) -> Array:
    """Return x with 0, and not 1e-17, for a variable whose own abs or norm is on its kink."""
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


def active_kinks(solved: SolvedPiece) -> Iterator[ActiveKink]:
    """Yield each kink that the solution lies on, with the entries that do."""
    for kink in solved.piece.choices:
        tied, site = solved.tied(kink), kink.site
        which = np.flatnonzero(tied)
        if isinstance(kink.node, Extreme):
            site = kink.node.term_site
            which = np.unique(kink.origins[solved.touching(kink) & tied[kink.groups]])
        if len(which):
            entries = tuple(filter(None, map(site.entry, which[:MOST_NAMED].tolist())))
            yield ActiveKink(kink.site.span.excerpt, len(which), entries)
