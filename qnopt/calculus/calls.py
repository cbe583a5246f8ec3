"""root(equation, unknown, guess) and integral(formula, x, lower, upper), as calls."""

from __future__ import annotations

from collections import ChainMap
from dataclasses import replace
from itertools import pairwise

import numpy as np

from qnopt.calculus.inner import Inner, Part, parts_of
from qnopt.calculus.integrals import Integral
from qnopt.calculus.roots import Root
from qnopt.calculus.switches import in_order_between, switching_points
from qnopt.errors import ProblemError
from qnopt.graph import make
from qnopt.graph.frames import Frame, Site
from qnopt.graph.nodes import Constant, Node, Variable, in_order
from qnopt.graph.nodes.base import folded
from qnopt.graph.scope import Scope
from qnopt.graph.sizes import check_size
from qnopt.graph.tensors import Tensor, aligned, at_site
from qnopt.language.syntax import Call, Comparison, Formula, Name, Sum
from qnopt.limits import MAX_NESTED_SOLVES

MOST_ENTRIES = 10**6
MOST_UNLIKE = 2000  # entries that each need a formula of their own


def bound_call(scope: Scope, call: Call, frame: Frame) -> Tensor:
    body, name, *others = call.arguments
    if not isinstance(name, Name):
        what = "its unknown" if call.function == "root" else "the name to integrate over"
        raise ProblemError(f"the second argument of {call.function} is {what}", name.span.place)
    bound = Variable(name.name, 1)
    inside = replace(
        scope, names=ChainMap({name.name: Tensor(bound)}, scope.names), remembered=None
    )
    formula = inside.tensor(_difference(body) if call.function == "root" else body, frame)
    nodes, site = aligned([formula, *(scope.tensor(each, frame) for each in others)], call.span)
    check_size(site.size, call.span, MOST_ENTRIES)
    if not site.size:
        return at_site(make.constant(np.empty(0)), site)
    nodes[0] = make.filled(nodes[0], site.size)
    if call.function == "integral":
        return at_site(_integral(call, site, bound, *nodes), site)
    if bound not in in_order(nodes[:1]):
        raise ProblemError(f"this equation does not have {name.span.excerpt}", body.span.place)
    return at_site(_root(site, bound, *nodes), site)


def _difference(equation: Formula) -> Formula:
    if not isinstance(equation, Comparison):
        return equation
    if equation.operators != ("==",):
        raise ProblemError("root needs an equation", equation.span.place, "write a == b")
    return Sum(equation.span, equation.operands, (1, -1))


def _parts(formula: Node, bound: Variable, site: Site) -> list[tuple[Part, Site]]:
    parts: list[tuple[Part, Site]] = []
    for part in parts_of(formula, bound):
        if _depth(part.output) >= MAX_NESTED_SOLVES:
            cause = (
                f"roots and integrals are nested too deeply: the cap is {MAX_NESTED_SOLVES} levels"
            )
            raise ProblemError(cause, site.span.place)
        is_whole = len(part.entries) == site.size
        check_size(1 if is_whole else site.size, site.span, MOST_UNLIKE)
        own = site.frame.at(part.entries * site.frame.size // site.size) if site.frame else None
        parts.append((part, site if is_whole else Site(site.span, own)))
    return parts


def _depth(formula: Node) -> int:
    solves = (each for each in in_order([formula]) if isinstance(each, Root | Integral))
    return max((1 + _depth(each.inner.output) for each in solves), default=0)


def _at(node: Node, part: Part) -> Node:
    return make.pick(node, part.entries * (node.size > 1))


def _root(site: Site, unknown: Variable, equation: Node, guess: Node) -> Node:
    roots = []
    for part, own in _parts(equation, unknown, site):
        inner = Inner(part.output, [*part.slots, Variable("guess", 1)])
        roots.append(
            folded(Root(inner, [*part.operands, _at(guess, part)], own, len(part.entries)))
        )
    return make.join(roots)


def _integral(call: Call, site: Site, x: Variable, formula: Node, lower: Node, upper: Node) -> Node:
    sides = [_infinite_side(*each) for each in zip((lower, upper), call.arguments[2:], strict=True)]
    if sides[0] == sides[1] != 0:
        raise ProblemError("both ends of this integral are the same infinity", call.span.place)
    sign = -1 if sides[0] > 0 or sides[1] < 0 else 1
    low, high = [None if side else end for end, side in zip((lower, upper), sides, strict=True)][
        ::sign
    ]
    has_moving_ends = not (isinstance(lower, Constant) and isinstance(upper, Constant))
    cuts = list(switching_points(formula, x, site, has_moving_ends))
    cuts = in_order_between(cuts, low, high, site) or ([] if low or high else [make.constant(0.0)])
    totals = []
    for part, own in _parts(formula, x, site):
        pieces = [_piece(part, *ends, own) for ends in pairwise([low, *cuts, high])]
        totals.append(make.add(pieces, [sign] * len(pieces)))
    return make.join(totals)


def _piece(part: Part, low: Node | None, high: Node | None, site: Site) -> Node:
    start = low or high
    assert start
    end = _at(high, part) if low and high else 1 if low else -1
    return folded(Integral(part, _at(start, part), end, site))


def _infinite_side(end: Node, written: Formula) -> int:
    if not (isinstance(end, Constant) and np.isinf(end.provisional()).any()):
        return 0
    if (end.values != end.values[0]).any():
        raise ProblemError("this end must be infinite for all entries, or none", written.span.place)
    return int(np.sign(end.values[0]))
