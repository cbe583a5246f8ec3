"""Derivatives as formulas, for people to read, by the rules that the kernels use."""

from __future__ import annotations

from dataclasses import dataclass, field
from itertools import islice

import numpy as np
import sympy

from qnopt.graph.blocks import Block
from qnopt.language.syntax import Formula, Loop
from qnopt.output.show.differentiation import Differentiator, Term
from qnopt.output.show.expressions import (
    Entry,
    Expression,
    applied,
    as_text,
    constant,
    new_index,
)
from qnopt.output.show.general_entry import IndexWriter, NotShown
from qnopt.output.show.index_notation import tidied
from qnopt.problem.problem import Problem

MOST_VARIABLES = 8  # by which one formula is differentiated
HESSIAN_UP_TO = 4  # variables, all of them scalars


@dataclass(frozen=True)
class Partial:
    """A derivative, or one of several parts that add up to it.

    All is in the formula language, except for `polygamma` in the derivatives of gamma.
    """

    by: tuple[str, ...]  # ("x[m]",), or ("a", "b") for a second derivative
    value: str
    condition: str = ""
    adds: bool = False  # it may apply to the same entry as an earlier one


@dataclass(frozen=True)
class Derivatives:
    entry: tuple[str, ...] = ()  # for an array, the indices of the entry that is differentiated
    partials: list[Partial] = field(default_factory=list)
    omission: str | None = None  # what is left out, and why


def derivatives(
    problem: Problem, formula: Formula, loop: Loop | None = None, second: bool = False
) -> Derivatives:
    """Differentiate a formula inside `loop`. With `second`, add the Hessian if it is small."""
    try:
        return _derivatives(problem, formula, loop, second)
    except NotShown as reason:
        return Derivatives(omission=f"derivatives not shown: {reason}")
    except RecursionError:
        return Derivatives(omission="derivatives not shown: the formula is nested too deeply")
    except (TypeError, ValueError, IndexError):  # such as comparing sqrt(-1) with a number
        return Derivatives(omission="derivatives not shown: SymPy cannot take the formula")


def _derivatives(
    problem: Problem, formula: Formula, loop: Loop | None, second: bool
) -> Derivatives:
    writer = IndexWriter(problem)
    taken = writer.names_in_use
    bound = {each.index: new_index(taken, each.index) for each in (loop.ranges if loop else ())}
    rank = max(len(block.shape) for block in problem.variables)
    general = tuple(new_index(taken, letters="mnrs") for _ in range(rank))
    array = writer.write(formula, bound)
    entry = [new_index(taken) for _ in array.axes]
    expression = tidied(array.at(*entry), taken)
    # SymPy makes its own Abs of sqrt(x^2).
    expression = expression.replace(sympy.Abs, lambda a: applied("abs", a))
    if expression.has(sympy.nan, sympy.zoo):
        raise NotShown("a constant part of the formula is undefined")
    used = _variables_in(problem, expression)
    scalars = _scalars(problem) | writer.ends
    by = [Differentiator(b, general[: len(b.shape)], scalars) for b in used[:MOST_VARIABLES]]
    partials = [partial for each in by for partial in _partials(each, expression)]
    if second and rank == 0 and len(used) <= HESSIAN_UP_TO:
        partials += _second_partials(by, expression)
    more = len(used) - len(by)
    remarks = [f"... and by {more:,} more of the variables"] * bool(more) + writer.remarks
    omission = "; ".join(remarks) or None
    return Derivatives(tuple(map(as_text, entry)), partials, omission)


def _variables_in(problem: Problem, expression: Expression) -> list[Block]:
    names = {entry.args[0].name for entry in expression.atoms(Entry)}
    return [block for block in problem.variables if block.name in names]


def _scalars(problem: Problem) -> dict[Expression, Expression]:
    return {
        Entry(sympy.Symbol(name)): constant(float(value))
        for name, value in problem.reading.constants.items()
        if np.ndim(value) == 0
    }


def _partials(differentiator: Differentiator, expression: Expression) -> list[Partial]:
    name = sympy.Symbol(differentiator.variable.name)
    terms = differentiator.terms(expression)
    return [
        Partial(
            (as_text(Entry(name, *term.indices)),),
            as_text(term.value),
            as_text(sympy.And(*term.conditions)) if term.conditions else "",
            adds=any(_may_coincide(term, earlier) for earlier in islice(terms, position)),
        )
        for position, term in enumerate(terms)
    ]


def _may_coincide(one: Term, other: Term) -> bool:
    return not any((a - b).is_nonzero for a, b in zip(one.indices, other.indices, strict=True))


def _second_partials(by: list[Differentiator], expression: Expression) -> list[Partial]:
    """Return the Hessian's upper triangle, without its zeros."""
    return [
        Partial((first.variable.name, second.variable.name), as_text(curvature.value))
        for position, first in enumerate(by)
        for slope in first.terms(expression)
        for second in by[position:]
        for curvature in second.terms(slope.value)
    ]
