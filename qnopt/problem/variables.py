"""The variables end to end, with their starts and bounds."""

from __future__ import annotations

import numpy as np

from qnopt.arrays import Array, Indices
from qnopt.errors import ProblemError
from qnopt.graph.blocks import Block, label
from qnopt.problem.document import Assignment
from qnopt.problem.joining import memory_to_join
from qnopt.problem.names import Fields, Names, target_of


def joined_variables(names: Names) -> tuple[tuple[Block, ...], Fields]:
    declared = names.document.variables
    blocks = names.blocks(entry.name for entry in declared)
    fields = [names.fields.pop(entry.name) for entry in declared]
    if not blocks[-1].stretch.stop:
        raise ProblemError("there are no variables: this range is empty", declared[0].place)
    with memory_to_join(declared, blocks, len(Fields._fields)):
        start, lower, upper = map(np.concatenate, zip(*fields, strict=True))
        faults = {
            "the start of {name} is {start}, but must be a finite number": ~np.isfinite(start),
            "the bounds of {name}, {lower} and {upper}, leave no finite value": (
                ~(lower < np.inf) | ~(upper > -np.inf)
            ),
            "the lower bound of {name}, {lower:g}, is above its upper bound, {upper:g}": (
                lower > upper
            ),
        }
    for cause, wrong in faults.items():
        if wrong.any():
            k = int(wrong.argmax())
            name, which = label(blocks, k), sum(block.stretch.stop <= k for block in blocks)
            cause = cause.format(name=name, start=start[k], lower=lower[k], upper=upper[k])
            raise ProblemError(cause, declared[which].place)
    return blocks, Fields(np.clip(start, lower, upper, out=start), lower, upper)


def listed_starts(names: Names, blocks: tuple[Block, ...]) -> tuple[Array, ...]:
    """Those under `starts`, with NaN for the entries that they leave out."""
    document = names.document
    with memory_to_join(document.variables, blocks, len(document.starts)):
        starts = tuple(np.full(blocks[-1].stretch.stop, np.nan) for _ in document.starts)
    for assignments, start in zip(document.starts, starts, strict=True):
        for assignment in assignments:
            assign(names, blocks, assignment, start)
    return starts


def assign(names: Names, blocks: tuple[Block, ...], assignment: Assignment, x: Array) -> Indices:
    """Writes the assignment into x, and says where."""
    name = target_of(assignment)
    if not (block := next((each for each in blocks if each.name == name), None)):
        known = [each.name for each in blocks]
        raise names.not_among(name, assignment.target.span.place, known, "a variable")
    positions = block.offset + names.assign(assignment, names.scope.names[name], x[block.stretch])
    if not np.isfinite(x[positions]).all():
        raise ProblemError("this value is not a finite number", assignment.value.span.place)
    return positions
