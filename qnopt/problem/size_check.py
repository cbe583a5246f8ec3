"""Holds a whole document against the caps on sizes, before any array is computed."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from math import prod

from qnopt.graph.frames import OUTSIDE, Frame
from qnopt.graph.size_forecast import NUMBER, UNKNOWN, Outline, SizeForecast, entrywise
from qnopt.graph.sizes import ARRAYS_PER_CONSTRAINT, check_size
from qnopt.language.syntax import Formula, Loop, Name
from qnopt.limits import MAX_VARIABLES
from qnopt.problem.document import Declaration, Document, VariableDeclaration


def check_caps(
    document: Document,
    in_order: Iterable[Declaration | VariableDeclaration],
    recurring: Collection[str] = (),
) -> None:
    """`in_order` has each declared name after those that it uses, unless both are `recurring`."""
    forecast, variables = SizeForecast([each.name.name for each in document.functions]), 0
    for entry in in_order:
        if entry.name in recurring:
            forecast.declare(entry.name, UNKNOWN)
            continue
        if isinstance(entry, Declaration):
            _declare(forecast, entry)
            continue
        outline = _variable(forecast, entry)
        forecast.declare(entry.name, outline)
        if written := entry.loop or entry.upper or entry.lower or entry.start:
            variables += outline.size()
            check_size(variables, written.span, MAX_VARIABLES)
    for formula in document.objective.formulas if document.objective else ():
        forecast.outline(formula)
    for constraint in document.constraints:
        relation = constraint.relation
        rows = _array(forecast, relation.operands, constraint.loop).size()
        forecast.tally.constant += ARRAYS_PER_CONSTRAINT * rows
        forecast.tally.check_cap(relation.span)


def _variable(forecast: SizeForecast, entry: VariableDeclaration) -> Outline:
    if entry.loop:
        return Outline(forecast.loop(entry.loop)[1], varies=True)
    given = [forecast.outline(each) for each in (entry.start, entry.lower, entry.upper) if each]
    return Outline(entrywise([NUMBER, *given]).shape, varies=True)


def _declare(forecast: SizeForecast, entry: Declaration) -> None:
    outline = _array(forecast, [entry.formula], entry.loop)
    forecast.declare(entry.name, outline, None if entry.loop else entry.formula)
    is_new_array = outline.shape and (entry.loop or not isinstance(entry.formula, Name))
    if is_new_array and not outline.varies:
        forecast.tally.constant += outline.size()
        forecast.tally.check_cap((entry.loop or entry.formula).span)


def _array(forecast: SizeForecast, sides: Sequence[Formula], loop: Loop | None) -> Outline:
    """What a declaration or a constraint comes to, over its whole loop."""
    frame, box = forecast.loop(loop) if loop else (OUTSIDE, ())
    if loop and not any(map(forecast.uses_variables, sides)):
        frame = Frame(min(frame.size, 1), frame.indices)  # a large constant is computed in blocks
    body = entrywise([forecast.outline(side, frame) for side in sides])
    if not loop:
        return body
    if box is None or body.shape is None:
        return UNKNOWN
    if not any(map(frame.reaches, sides)):  # a number fills the box, an array lists it
        return Outline(box, body.varies and body.shape == box)
    check_size(prod(box + body.shape), sides[0].span)
    return Outline(box + body.shape, body.varies)
