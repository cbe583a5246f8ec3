"""What runs along the rows of a fit: the stretch of each formula, and its sigma or weights."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from qnopt.arrays import Array
from qnopt.errors import ProblemError
from qnopt.graph import tensors
from qnopt.graph.blocks import Block
from qnopt.graph.frames import Site
from qnopt.graph.scope import Scope
from qnopt.graph.tensors import Tensor, describe
from qnopt.language.syntax import ArrayLiteral, Formula, Generator, Numbers
from qnopt.problem.document import ObjectiveDeclaration


def blocks_of(declared: ObjectiveDeclaration, sites: list[Site]) -> Iterator[Block]:
    offset = 0
    for (observed, _), site in zip(declared.sides, sites, strict=False):
        yield Block(observed.span.excerpt, offset, site.shape, site.axes)
        offset += site.size


def one_or_each(scope: Scope, formula: Formula, what: str, sites: list[Site]) -> Array:
    """One number, or one for each residual. With several curves, a list has an entry for each."""
    if len(sites) == 1:
        return _for_one_curve(scope, formula, what, sites[0])
    items = for_each_curve(formula, len(sites))
    if len(items) != len(sites):
        cause = f"there are {len(sites)} formulas under 'fit', but {what} has {len(items)} entries"
        raise ProblemError(cause, formula.span.place, "give a number or a column for each formula")
    parts = (
        np.broadcast_to(_for_one_curve(scope, item, what, site), site.size)
        for item, site in zip(items, sites, strict=True)
    )
    return np.concatenate(list(parts))


def for_each_curve(formula: Formula, count: int) -> list[Formula]:
    if count > 1 and isinstance(formula, Numbers):
        return [Numbers(formula.span, np.asarray(row)) for row in formula.values]
    is_list = count > 1 and isinstance(formula, ArrayLiteral)
    if is_list and not isinstance(formula.parts()[0], Generator):
        return list(formula.parts())
    return [formula] * count


def along_residuals(scope: Scope, formula: Formula, site: Site) -> Tensor:
    """Return sigma or weights in the residuals' order, which a matrix follows on both axes."""
    tensor, axes = scope.tensor(formula), site.axes
    if len(axes) == 1 and len(tensor.axes) == 2:
        if isinstance(axes[0], int):  # then by position, but its two axes must still agree
            tensor = tensors.reordered(tensor, tensor.axes[:1] * 2, formula.span)
        axes *= 2
    return tensors.reordered(tensor, axes, formula.span)


def _for_one_curve(scope: Scope, formula: Formula, what: str, site: Site) -> Array:
    tensor, count = along_residuals(scope, formula, site), site.size
    values = np.asarray(tensors.values_of(tensor, formula, what)[0])
    if values.size not in (1, count):
        cause = f"there are {count} residuals, but {what} is {describe(values.shape)}"
        raise ProblemError(cause, formula.span.place)
    return values.reshape(-1)


def require(holds: Array, values: Array, formula: Formula, rule: str) -> None:
    wrong = np.flatnonzero(~(holds & np.isfinite(values)))
    if len(wrong):
        where = f" in row {wrong[0] + 1}" if len(values) > 1 else ""
        raise ProblemError(f"{rule}, but is {values[wrong[0]]:g}{where}", formula.span.place)
