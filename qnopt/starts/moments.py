"""A start for a distribution: its location by least squares, and then its spread by moments."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from qnopt.arrays import Array
from qnopt.graph import make
from qnopt.graph.densities import Sample
from qnopt.graph.nodes import Node, evaluate
from qnopt.problem.observations import Fit
from qnopt.problem.problem import Problem
from qnopt.starts.search import Search

CLEARLY_CLOSER = 0.8  # of the sum of squares at an optimum, whose own weights make that larger


def start_by_moments(problem: Problem, reached: Array | None) -> Array | None:
    """Return a start, unless its curve is no closer to the data than that of an optimum reached."""
    assert problem.likelihood
    samples = problem.likelihood.samples
    misfit = make.join([_misfit(each) for each in samples])
    if not (search := _search(problem, misfit)):
        return None
    x = search.least_squares(is_hurried=reached is not None)
    if reached is not None:
        found, known = (np.sum(_values(misfit, problem, each) ** 2) for each in (x, reached))
        if not found < CLEARLY_CLOSER * known:
            return None
    is_settled = np.isin(np.arange(len(x)), list(search.batch.depends[search.batch.output]))
    rest = problem.holding(is_settled, x)
    spreads = [node for sample in samples for node in _misfits_of_spread(sample, problem, x)]
    search = _search(rest, make.join(spreads)) if spreads else None
    return search.least_squares(is_hurried=True) if search else x


def _misfit(sample: Sample) -> Node:
    """Return the location less its best value for each row, on the scale where it is simplest."""
    location, best = (
        sample.node(each) for each in (sample.distribution.location, sample.distribution.saturated)
    )
    inside = sample.values[sample.distribution.location]
    if make.applies(inside, "exp") and sample.distribution.support.lower == 0:
        offset = make.constant(0.5 * sample.distribution.support.is_whole)  # a count may be 0
        location = make.filled(inside.operands[0], sample.size)
        best = make.apply("log", make.add([best, offset], [1, 1]))
    return make.subtract(location, best)


def _misfits_of_spread(sample: Sample, problem: Problem, x: Array) -> Iterator[Node]:
    y, location = (_values(sample.node(n), problem, x) for n in ("y", sample.distribution.location))
    for name, value in sample.distribution.spread(y, location).items():
        if 0 < value < np.inf:
            ratio = make.apply("divide", sample.node(name), make.constant(value))
            yield make.subtract(ratio, make.constant(1.0))


def _search(problem: Problem, misfit: Node) -> Search | None:
    return Search.if_affordable(replace(problem, fit=Fit(misfit, misfit)), misfit, misfit.size, 0)


def _values(node: Node, problem: Problem, x: Array) -> Array:
    return evaluate([node], problem.by_name(x))[node]
