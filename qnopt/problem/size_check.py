"""Holds a whole document against the limits on sizes, before any array is computed."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from math import prod

from qnopt.graph.frames import OUTSIDE, Frame
from qnopt.graph.size_forecast import NUMBER, UNKNOWN, Outline, SizeForecast, entrywise
from qnopt.graph.sizes import ARRAYS_PER_CONSTRAINT, check_size
from qnopt.language.syntax import Formula, Loop, Name
from qnopt.limits import MAX_VARIABLES
from qnopt.problem.document import Declaration, Document, VariableDeclaration


def check_limits(document: Document, in_order: Iterable[Declaration | VariableDeclaration]) -> None:
    """`in_order` has each declared name after those that it uses."""
    survey, variables = SizeForecast(), 0
    for entry in in_order:
        if isinstance(entry, Declaration):
            _declare(survey, entry)
            continue
        outline = _variable(survey, entry)
        survey.declare(entry.name, outline)
        if written := entry.loop or entry.upper or entry.lower or entry.start:
            variables += outline.size()
            check_size(variables, written.span, MAX_VARIABLES)
    for formula in document.objective.formulas if document.objective else ():
        survey.outline(formula)
    for constraint in document.constraints:
        relation = constraint.relation
        rows = _array(survey, relation.operands, constraint.loop).size()
        survey.tally.constant += ARRAYS_PER_CONSTRAINT * rows
        survey.tally.check_limit(relation.span)


def _variable(survey: SizeForecast, entry: VariableDeclaration) -> Outline:
    if entry.loop:
        return Outline(survey.loop(entry.loop)[1], varies=True)
    given = [survey.outline(each) for each in (entry.start, entry.lower, entry.upper) if each]
    return Outline(entrywise([NUMBER, *given]).shape, varies=True)


def _declare(survey: SizeForecast, entry: Declaration) -> None:
    outline = _array(survey, [entry.formula], entry.loop)
    survey.declare(entry.name, outline, None if entry.loop else entry.formula)
    is_new_array = outline.shape and (entry.loop or not isinstance(entry.formula, Name))
    if is_new_array and not outline.varies:
        survey.tally.constant += outline.size()
        survey.tally.check_limit((entry.loop or entry.formula).span)


def _array(survey: SizeForecast, sides: Sequence[Formula], loop: Loop | None) -> Outline:
    """What a declaration or a constraint comes to, over its whole loop."""
    frame, box = survey.loop(loop) if loop else (OUTSIDE, ())
    if loop and not any(map(survey.uses_variables, sides)):
        frame = Frame(min(frame.size, 1), frame.indices)  # a large constant is computed in blocks
    body = entrywise([survey.outline(side, frame) for side in sides])
    if not loop:
        return body
    if box is None or body.shape is None:
        return UNKNOWN
    if not any(map(frame.reaches, sides)):  # a number fills the box, an array lists it
        return Outline(box, body.varies and body.shape == box)
    check_size(prod(box + body.shape), sides[0].span)
    return Outline(box + body.shape, body.varies)
