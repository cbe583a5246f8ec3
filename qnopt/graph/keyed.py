"""Arrays that may lack entries: long tables and uneven mappings, and the condition `given`.

Such an array is a vector of the entries that it has, along an axis of `JointLabels`.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from qnopt.arrays import Array
from qnopt.errors import ProblemError, listed
from qnopt.graph import make, tensors, text
from qnopt.graph.axes import Axis, TableRows, first_index, renumbered
from qnopt.graph.evaluator import Evaluator
from qnopt.graph.frames import Frame, Site
from qnopt.graph.remarks import located, remark
from qnopt.graph.tensors import Tensor, aligned, at_site, values_of
from qnopt.language import syntax
from qnopt.language.combinations import JointLabels, joint_keys
from qnopt.language.labels import Labels
from qnopt.language.syntax import Call, Formula, Labelled, Subscript


def combinations_of(array: Tensor, count: int | None = None) -> JointLabels | None:
    """Return the keys by which so many indices, or any number, pick an entry of the array."""
    if len(array.axes) != 1 or not isinstance(array.axes[0], TableRows):
        return None
    found = (key for key in array.axes[0].keys if isinstance(key, JointLabels) and key.picks)
    return next((key for key in found if count in (None, len(key.columns))), None)


def entry(
    scope: Evaluator, array: Tensor, keys: JointLabels, formula: Subscript, frame: Frame
) -> Tensor:
    """Return qty[p, t], and refuse an entry that is absent."""
    indices = _indices(scope, keys, formula, frame)
    for labels, index, written in zip(keys.columns, indices, formula.indices, strict=True):
        text.quoted_for(labels, index, written)
    wanted, site = _side_by_side(indices, formula)
    rows = keys.positions(joint_keys(wanted))
    if (rows < 0).any():
        raise _absent(keys, indices, [each[rows.argmin()] for each in wanted], formula)
    if array.frame:
        site = site._replace(frame=array.frame)
        rows = rows.reshape(-1, int(np.prod(site.shape)))
        rows = (rows + len(keys) * np.arange(array.points)[:, None]).ravel()
    return Tensor(make.pick(array.node, rows), site.shape, site.axes, site.frame, array.words)


def _indices(
    scope: Evaluator, keys: JointLabels | None, formula: Subscript, frame: Frame
) -> list[Tensor]:
    indices = []
    for k, written in enumerate(formula.indices):
        if isinstance(written, syntax.Range):
            cause = f"{formula.array.span.excerpt} is picked entry by entry here, with no slices"
            raise ProblemError(cause, written.span.place, "use a loop")
        index = scope.text_or_numbers(written, frame)
        tensors.require_constant(index, written, "a key")
        if keys:
            with suppress(ProblemError):  # an unknown label is an absent entry
                index = text.quoted_for(keys.columns[k], index, written)
        indices.append(index)
    if not (keys and keys.headers) and sum(bool(each.shape) for each in indices) > 1:
        cause = f"only one index of {formula.array.span.excerpt} can be an array here"
        raise ProblemError(cause, formula.span.place, "use a loop")
    return indices


def _side_by_side(indices: Sequence[Tensor], formula: Subscript) -> tuple[list[Array], Site]:
    """Columns among the indices go row by row."""
    nodes, site = aligned(indices, formula.span)
    values = (tensors.require_constant(Tensor(each), formula, "a key").values for each in nodes)
    return [np.broadcast_to(v, site.size) for v in values], site._replace(
        axes=renumbered(site.axes)
    )


def _absent(
    keys: JointLabels, indices: Sequence[Tensor], wanted: Sequence[float], formula: Subscript
) -> ProblemError:
    names = [
        (index.words.labels if index.words else labels).name_of(key)
        for labels, index, key in zip(keys.columns, indices, wanted, strict=True)
    ]
    cause = f"{formula.array.span.excerpt} has no entry for ({', '.join(names)})"
    picked = formula.span.excerpt
    hint = f"filter the loop with 'if given({picked})', and likewise the range of a variable"
    hint += " that must be 0 there"
    if keys.headers:
        hint += f"; its keys are {listed(keys.headers)}, in that order"
    return ProblemError(cause, formula.span.place, hint)


def is_given(scope: Evaluator, formula: Formula) -> bool:
    is_own = scope.offered and "given" in scope.offered.functions
    return isinstance(formula, Call) and formula.function == "given" and not is_own


def asked_for(call: Formula) -> Subscript | None:
    """Return the entry in given(...), without the factor of its unit."""
    if not (isinstance(call, Call) and call.function == "given" and len(call.arguments) == 1):
        return None
    argument = call.arguments[0]
    while isinstance(argument, syntax.WithFactor | syntax.WithOffset):
        argument = argument.parts()[0]
    return argument if isinstance(argument, Subscript) else None


def given(scope: Evaluator, call: Formula, frame: Frame) -> Tensor:
    """Return 1 where the array has the entry, and 0 where it does not."""
    if not (formula := asked_for(call)):
        cause = "given takes one entry of an array"
        raise ProblemError(cause, call.span.place, "write given(rate[p, m])")
    array, count = scope.anything(formula.array, frame), len(formula.indices)
    keys = combinations_of(array, count)
    if not keys:
        refuse_other_picks(array, formula)
    indices = _indices(scope, keys, formula, frame)
    wanted, site = _side_by_side(indices, formula)
    if keys:
        _remark_on_strangers(keys, indices, formula)
        holds = keys.positions(joint_keys(wanted)) >= 0
    else:
        along = zip(array.axes, array.shape, indices, wanted, formula.indices, strict=False)
        holds = np.logical_and.reduce([_lies_along(*each, frame) for each in along])
    return at_site(make.constant(holds.astype(float)), site)


def _remark_on_strangers(keys: JointLabels, indices: Sequence[Tensor], formula: Subscript) -> None:
    """Indices in the wrong order would leave every entry absent, and every sum empty."""
    for k, (labels, index) in enumerate(zip(keys.columns, indices, strict=True)):
        own = index.words.labels if index.words else None
        if (labels.positions(own.keys) < 0).all() if own else labels.is_text and not index.words:
            key = f"the key '{keys.headers[k]}'" if keys.headers else f"key {k + 1}"
            text = (
                f"{located(formula.span)} is never given: {key} runs {labels.opening}, and "
                f"{formula.indices[k].span.excerpt} is none of those"
            )
            remark("never_given", text)
            return


def _lies_along(
    axis: Axis, length: int, index: Tensor, wanted: Array, written: Formula, frame: Frame
) -> np.ndarray:
    if not (isinstance(axis, Labels) or index.is_text or is_a_label(written, frame)):
        return np.isin(wanted, first_index(axis) + np.arange(length))
    if isinstance(axis, int):
        cause = f"this array is indexed by numbers, but {written.span.excerpt} is a label"
        hint = "a label picks a row of a table only if one of its columns has each label once"
        raise ProblemError(cause, written.span.place, hint)
    if isinstance(axis, TableRows):
        axis = axis.key_for(wanted, index.words.labels if index.words else None, written.span)
    with suppress(ProblemError):
        if (quoted := text.quoted_for(axis, index, written)) is not index:
            wanted = np.broadcast_to(values_of(quoted, written, "a key"), wanted.shape)
    return axis.positions(wanted) >= 0


def is_a_label(index: Formula, frame: Frame) -> bool:
    """An index that ranges over labels, or arithmetic on one, is never a row number."""
    if isinstance(index, syntax.Name):
        return index.name in frame.labels
    is_arithmetic = bool(frame.labels) and isinstance(index, syntax.Sum | syntax.Product)
    return is_arithmetic and any(is_a_label(part, frame) for part in index.parts())


def refuse_other_picks(array: Tensor, formula: Subscript) -> None:
    """Refuse more indices than the array has axes, and a part of an uneven mapping."""
    name, keys = formula.array.span.excerpt, combinations_of(array)
    if keys and not keys.headers:
        raise lacks_entries(name, len(keys.columns), formula.span)
    if len(formula.indices) > len(array.shape):
        takes = {0: "no index", 1: "one index"}.get(len(array.shape), "fewer indices")
        cause = f"{name} is {tensors.describe(array.shape)}: it takes {takes}"
        raise ProblemError(cause, formula.span.place)


def lacks_entries(name: str, count: int, span: syntax.Span) -> ProblemError:
    picked = f"{name}[{', '.join('ijklmnopqrstuvwx'[:count])}]"
    cause = f"the rows of {name} have different labels, so it is read entry by entry: {picked}"
    hint = f"fill in the missing entries, or write if(given({picked}), {picked}, 0) in a loop"
    return ProblemError(cause, span.place, hint)


def uneven_depth(formula: Formula) -> int:
    """Return the number of keys of a nested mapping that lacks entries, and otherwise 0."""
    level, depth, is_uneven = [formula], 0, False
    while level and len(rows := [each for each in level if isinstance(each, Labelled)]) == len(
        level
    ):
        is_uneven |= not all(each.labels.has_those_of(rows[0].labels) for each in rows)
        level, depth = [item for each in rows for item in each.items], depth + 1
    return depth if is_uneven else 0


def of_uneven_mapping(scope: Evaluator, mapping: Formula, depth: int) -> Tensor:
    level, columns, cells = [mapping], [], np.empty((0, 1))
    for _ in range(depth):
        rows = [each for each in level if isinstance(each, Labelled)]
        own = np.concatenate([each.labels.keys for each in rows])
        cells = np.vstack([cells.repeat([len(each.items) for each in rows], axis=1), own])
        columns.append(Labels.joined([each.labels for each in rows]))
        level = [item for each in rows for item in each.items]
    items = [scope.tensor(each) for each in level]
    if wrong := [written for written, item in zip(level, items, strict=True) if item.shape]:
        cause = "in a mapping that lacks entries, each entry must be one number"
        raise ProblemError(cause, wrong[0].span.place)
    axis = TableRows((JointLabels(columns, cells),))
    return tensors.stacked(items, mapping.span)._replace(axes=(axis,))


def required_entries(loop: syntax.Loop) -> Iterator[Subscript]:
    """Yield the entries that a loop's filter lets no point pass without."""
    pending = [loop.condition] if loop.condition else []
    while pending:
        test = pending.pop()
        if isinstance(test, syntax.Logic) and test.operator == "and":
            pending += reversed(test.operands)
        elif (formula := asked_for(test)) and isinstance(formula.array, syntax.Name):
            yield formula
