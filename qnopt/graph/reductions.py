"""Functions that make one number of many: sum, prod, mean, norm, logsumexp, min and max."""

from __future__ import annotations

from functools import partial
from math import prod

import numpy as np

from qnopt.arrays import Indices
from qnopt.graph import complex_values, make, tensors
from qnopt.graph.evaluator import Evaluator
from qnopt.graph.frames import OUTSIDE, Frame, Site
from qnopt.graph.loops import unroll
from qnopt.graph.nodes import Constant, Extreme, Node, Total
from qnopt.graph.nodes.complex_pair import ComplexPair
from qnopt.graph.sizes import check_size
from qnopt.graph.tensors import Tensor, at_site
from qnopt.language import syntax
from qnopt.language.syntax import Call


def reduction(scope: Evaluator, name: str, formula: Call, frame: Frame) -> Tensor:
    (argument,) = formula.arguments
    evaluate = scope.real_or_complex if name in complex_values.REDUCTIONS else scope.tensor
    if isinstance(argument, syntax.Generator):
        # A loop that uses no outer index is run once, not once for each outer point.
        outer = frame if frame.reaches(argument) else None
        inner, parents = unroll(scope, argument.loop, outer or OUTSIDE)
        body = evaluate(argument.body, inner)
        width = prod(body.shape)
        check_size(inner.size * width, formula.span)
        terms = tensors.spread(body, inner, body.shape)
        site = Site(formula.span, outer, body.shape, body.axes)
        term_site = Site(argument.body.span, inner, body.shape, body.axes)
        groups = (parents[:, None] * width + np.arange(width)).ravel()
    else:
        array = evaluate(argument, frame)
        terms, site = array.node, Site(formula.span, array.frame)
        term_site = Site(argument.span, array.frame, array.shape, array.axes)
        groups = np.broadcast_to(0, terms.size)
        if array.frame:
            groups = np.repeat(np.arange(array.points), prod(array.shape))
    if name in ("min", "max"):
        return at_site(_extremes(name, terms, groups, (site, term_site)), site)
    return at_site(_reduced(name, terms, groups, site), site)


def _reduced(name: str, terms: Node, groups: Indices, site: Site) -> Node:
    size = site.size
    if isinstance(terms, ComplexPair):
        return complex_values.reduced(name, terms, groups, size, partial(_reduced, name, site=site))
    if name == "prod":
        return _placed(make.pairwise("multiply", 1.0, terms, groups, size), site)
    if name == "logsumexp":
        return _placed(make.pairwise("logaddexp", -np.inf, terms, groups, size), site)
    if name == "norm":
        squares = make.total(make.apply("power2", terms), groups, size, site)
        return make.apply("sqrt", squares, site=site)
    total = make.total(terms, groups, size, site)
    if name == "sum":
        return total
    counts = make.constant(np.bincount(groups, minlength=size))
    return make.apply("divide", total, counts, site=site)


def _placed(node: Node, site: Site) -> Node:
    """As a node of its own, so that an overflow has a place."""
    return make.add([node], [1], site)


def _extremes(name: str, terms: Node, groups: Indices, sites: tuple[Site, Site]) -> Node:
    site, if_empty = sites[0], np.inf if name == "min" else -np.inf
    if not isinstance(terms, Constant):
        return Extreme(
            make.pairwise(name, if_empty, terms, groups, site.size), name, terms, groups, sites
        )
    extremes = np.full(site.size, if_empty)
    (np.minimum if name == "min" else np.maximum).at(extremes, groups, terms.values)
    if np.isfinite(extremes).all():
        return Constant(extremes)
    return Constant(extremes, origin=Total(terms, groups, site.size, site))
