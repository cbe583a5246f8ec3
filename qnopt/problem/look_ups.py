"""The checks that an index or a condition is made of whole variables, and stays in range."""

from __future__ import annotations

from collections.abc import Collection, Iterator

import numpy as np

from qnopt.arrays import Array
from qnopt.errors import ProblemError
from qnopt.graph.nodes import Node, Variable, evaluate, in_order
from qnopt.graph.nodes.entrywise import VaryingIndex
from qnopt.graph.ranges import Interval, Ranges
from qnopt.language.syntax import Span
from qnopt.problem.problem import Problem

MOST_TRIED = 64  # whole points, at which an index must be one of its array's


def require_whole(node: Node, whole: Collection[str], what: str, span: Span, hint: str) -> None:
    for each in in_order([node]):
        if isinstance(each, Variable) and each.name not in whole:
            cause = f"{what} may depend on whole variables only, but {each.name} is continuous"
            raise ProblemError(cause, span.place, hint)


def look_ups_in(problem: Problem) -> list[VaryingIndex]:
    nodes = [*problem.structure.nodes, *in_order([problem.report_values])]
    return [each for each in nodes if isinstance(each, VaryingIndex)]


def check_look_ups(problem: Problem, whole: Collection[str]) -> None:
    """Refuse an index that some whole point would take outside its array."""
    for index in look_ups_in(problem):
        assert index.site
        hint = "declare it with 'integer: true', or interpolate with interp(x, xs, ys)"
        require_whole(index, whole, "an index", index.site.span, hint)
        for values in _values_of(index, problem):
            if len(wrong := np.flatnonzero(~np.isin(values, index.allowed))):
                extent = f"from {index.allowed.min():g} to {index.allowed.max():g}"
                cause = (
                    f"this index can be {values[wrong[0]]:g}, but {index.array} has no such entry"
                )
                hint = f"its entries run {extent}: give the variable bounds or values that fit"
                raise ProblemError(cause, index.site.span.place, hint)


def _values_of(index: VaryingIndex, problem: Problem) -> Iterator[Array]:
    """Yield the ends of its range, and then its values at some whole points."""
    discrete = problem.discrete
    assert discrete
    box = discrete.inwards(problem.lower, problem.upper)
    lower, upper = map(problem.by_name, box)
    yield from Ranges({name: Interval(lower[name], upper[name]) for name in lower})[index]
    first, last = (np.nan_to_num(discrete.rank(each)).clip(-1e9, 1e9) for each in box)
    counts = np.where(discrete.mask, last - first + 1, 1)
    for k in range(int(min(counts.max(), MOST_TRIED))):
        yield evaluate([index], problem.by_name(discrete.value(first + k % counts)))[index]
