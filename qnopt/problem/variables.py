"""The variables end to end, with their starts and bounds."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from qnopt.arrays import Array, Indices
from qnopt.errors import ProblemError
from qnopt.graph.blocks import Block, label
from qnopt.graph.tensors import values_of
from qnopt.language.syntax import Formula
from qnopt.problem.discrete import Discrete
from qnopt.problem.document import Assignment, VariableDeclaration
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
        is_logarithmic = np.repeat([e.is_logarithmic for e in declared], [b.size for b in blocks])
        if is_logarithmic.any():
            _start_by_decades(declared, blocks, Fields(start, lower, upper))
        faults = {
            "{name} has a log scale, so its start and its bounds must be positive": (
                is_logarithmic & ((start <= 0) | (lower < 0))
            ),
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


def _start_by_decades(
    declared: Sequence[VariableDeclaration], blocks: tuple[Block, ...], fields: Fields
) -> None:
    """Give a variable on a log scale the bound 0 and a start, where it has none."""
    for entry, block in zip(declared, blocks, strict=True):
        start, lower, upper = (each[block.stretch] for each in fields)
        if entry.is_logarithmic:
            lower[lower == -np.inf] = 0.0
            if not entry.start:
                middle = np.sqrt(lower) * np.sqrt(upper)
                start[:] = np.where(
                    (middle > 0) & (middle < np.inf), middle, np.clip(1.0, lower, upper)
                )


def discrete_variables(names: Names, blocks: tuple[Block, ...], fields: Fields) -> Discrete | None:
    """Narrows the fields to what a yes-or-no variable or a list allows."""
    declared = list(zip(names.document.variables, blocks, strict=True))
    if all(entry.kind == "continuous" for entry, _ in declared):
        return None
    (start, lower, upper), mask, lists = fields, np.zeros(len(fields.start), bool), []
    written = lower.copy(), upper.copy()
    for entry, block in declared:
        mask[block.stretch] = entry.kind != "continuous"
        ends = np.array([0.0, 1.0]) if entry.kind == "binary" else None
        if entry.values:
            lists.append((block.stretch, ends := _listed_values(names, entry.values, entry.name)))
        if ends is not None:
            lower[block.stretch] = np.maximum(lower[block.stretch], ends[0])
            upper[block.stretch] = np.minimum(upper[block.stretch], ends[-1])
    discrete = Discrete(mask, tuple(lists))
    if (is_empty := np.greater(*discrete.inwards(lower, upper))).any():
        k = int(is_empty.argmax())
        entry = next(entry for entry, block in declared if k < block.stretch.stop)
        what = {"integer": "whole number", "binary": "whole number 0 or 1"}.get(
            entry.kind, "listed value"
        )
        ends_given = f"{written[0][k]:g} and {written[1][k]:g}"
        cause = f"the bounds of {label(blocks, k)}, {ends_given}, hold no {what}"
        raise ProblemError(cause, entry.place)
    np.clip(start, lower, upper, out=start)
    return discrete


def _listed_values(names: Names, formula: Formula, name: str) -> Array:
    tensor = names.scope.text_or_numbers(formula)
    values = values_of(tensor, formula, f"the values of {name}")
    if tensor.is_text or len(tensor.shape) != 1 or not (values.size and np.isfinite(values).all()):
        hint = "to choose among labels, declare use[s in SET]: {binary: true}, with sum(use) == 1"
        cause = f"the values of {name} must be a list of finite numbers"
        raise ProblemError(cause, formula.span.place, hint if tensor.is_text else None)
    return np.unique(values)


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
