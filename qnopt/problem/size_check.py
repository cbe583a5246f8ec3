"""Holds a whole document against the caps on sizes, before any array is computed."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from math import prod

from qnopt.graph.frames import OUTSIDE, Frame
from qnopt.graph.size_forecast import NUMBER, UNKNOWN, Outline, SizeForecast, entrywise
from qnopt.graph.sizes import ARRAYS_PER_CONSTRAINT, check_size
from qnopt.language.syntax import Formula, Loop, Name, Pieces
from qnopt.limits import MAX_STATES, MAX_VARIABLES
from qnopt.problem.document import Declaration, Document, OdeDeclaration, VariableDeclaration
from qnopt.problem.logic import written_sides
from qnopt.problem.recurrences import pieces_of

SOLVED_FOR = Outline(None, varies=True)  # a state or a recurrence, in its own equations


def check_caps(
    document: Document,
    in_order: Iterable[Declaration | VariableDeclaration],
    recurring: Collection[str] = (),
) -> None:
    """`in_order` has each declared name after those that it uses, unless both are `recurring`."""
    forecast, variables = SizeForecast([each.name.name for each in document.functions]), 0
    sets = {entry.name for entry in document.sets}
    for name in recurring:
        forecast.declare(name, SOLVED_FOR)
    for entry in in_order:
        if isinstance(entry, Declaration):
            if entry.name in recurring or isinstance(entry.formula, Pieces):
                _declare_pieces(forecast, entry)
            else:
                _declare(forecast, entry)
            if entry.name in sets:
                forecast.declare_set(entry.name)
            continue
        outline = _variable(forecast, entry)
        forecast.declare(entry.name, outline)
        if written := entry.loop or entry.upper or entry.lower or entry.start:
            variables += outline.size()
            check_size(variables, written.span, MAX_VARIABLES)
    if document.odes:
        _check_odes(forecast, document.odes)
    for formula in document.objective.formulas if document.objective else ():
        forecast.outline(formula)
    for constraint in document.constraints:
        relation = constraint.relation
        rows = _array(forecast, written_sides(relation), constraint.loop).size()
        forecast.tally.constant += ARRAYS_PER_CONSTRAINT * rows
        forecast.tally.check_cap(relation.span)


def _variable(forecast: SizeForecast, entry: VariableDeclaration) -> Outline:
    if entry.values:
        forecast.outline(entry.values)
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


def _declare_pieces(forecast: SizeForecast, entry: Declaration) -> None:
    entries = 0
    for piece in pieces_of(entry):
        entries += forecast.loop(piece.loop)[0].size
        check_size(entries, piece.loop.span)
        _array(forecast, [piece.body], piece.loop)
    forecast.declare(entry.name, UNKNOWN)


def _check_odes(forecast: SizeForecast, odes: OdeDeclaration) -> None:
    states = 0
    for rate in odes.rates:
        states += forecast.loop(rate.loop, most=MAX_STATES)[0].size if rate.loop else 1
        check_size(states, (rate.loop or rate.formula).span, MAX_STATES)
        forecast.declare(rate.name, SOLVED_FOR)
    for entry in odes.formulas:
        forecast.declare(entry.name, UNKNOWN)
    for entry in (*odes.formulas, *odes.rates):
        _array(forecast, [entry.formula], entry.loop)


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
