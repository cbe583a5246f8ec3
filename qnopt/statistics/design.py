"""What the form of a fit tells of its design: repeated rows, groups, and effects with a spread."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from qnopt.arrays import Array, Mask
from qnopt.errors import Notice, listed
from qnopt.graph import make
from qnopt.graph.implicit import systems_in
from qnopt.graph.nodes import Constant, Node, Pick, Total, Variable, evaluate, in_order
from qnopt.problem.problem import Problem

MOST_COMPARED = 100_000  # rows; in longer tables repeats are not looked for
NUDGE = 1e-3  # of each variable
FEWEST_EFFECTS = 3


def settings_of_rows(problem: Problem, curve: Node, x: Array, fitted: Array) -> Array | None:
    """Return numbers that are equal in rows which the model cannot tell apart, if there are any."""
    if len(fitted) > MOST_COMPARED or len(np.unique(fitted)) == len(fitted):
        return None
    return fitted + 1j * evaluate([curve], problem.by_name(nudged(x)))[curve]


def nudged(x: Array) -> Array:
    """Return a point nearby, at which rows that agree only by chance do not."""
    shares = NUDGE * np.random.default_rng(0).uniform(0.5, 1, x.shape[-1])
    return np.asarray(x + shares * np.where(x == 0, 1.0, x))


def _picks_by_group(curve: Node) -> list[Pick]:
    """List the uses such as Vm[state], in which several rows share each entry of a variable."""
    return [
        node
        for node in in_order([curve])
        if isinstance(node, Pick)
        and isinstance(node.operands[0], Variable)
        and node.size == curve.size
        and 1 < np.count_nonzero(np.bincount(node.index)) <= node.size / 2
    ]


def pooling(problem: Problem) -> Iterator[Notice]:
    """Say that groups with variables of their own share one estimate of the noise."""
    fit = problem.fit
    has_arrays = len(problem.start) > len(problem.variables)
    if has_arrays and fit and fit.curve and not (fit.known_variance or fit.loss or fit.errors):
        sources = (each.operands[0] for each in _picks_by_group(fit.curve))
        if names := tuple(dict.fromkeys(s.name for s in sources if isinstance(s, Variable))):
            text = (
                f"the errors pool the variance over the groups of {listed(names)}. If their noise "
                "differs, fit them apart with 'by', or write 'errors: sandwich'"
            )
            yield Notice("pooled_variance", text, names)


def in_the_groups_of(problem: Problem, drifting: Mask) -> Mask | None:
    """Mark the variables that only the groups of the drifting ones have.

    Return None unless each drifting variable belongs to one group, and some groups are left.
    """
    curve = problem.observations and problem.observations.curve
    offsets = {block.name: block.offset for block in problem.variables}
    owners = [  # of each row
        offsets[source.name] + each.index
        for each in (_picks_by_group(curve) if curve else ())
        if isinstance(source := each.operands[0], Variable)
    ]
    if not owners or not np.isin(np.flatnonzero(drifting), owners).all():
        return None
    is_spoilt = drifting[owners].any(axis=0)
    lost = np.isin(np.arange(len(drifting)), np.array(owners)[:, is_spoilt])
    lost[np.array(owners)[:, ~is_spoilt]] = False
    return None if is_spoilt.all() else lost | drifting


def rows_of_likelihood(problem: Problem) -> int | None:
    """Count the terms of a log-likelihood that is one sum over the data."""
    if problem.likelihood:
        return problem.likelihood.count
    nodes = problem.structure.nodes
    sizes = {each.operands[0].size for each in nodes if isinstance(each, Total) and each.size == 1}
    columns = {each.size for each in nodes if isinstance(each, Constant)}
    is_known = len(sizes) == 1 and sizes <= columns and not systems_in([problem.objective])
    return sizes.pop() if is_known else None


def effects_with_their_spread(problem: Problem) -> Iterator[Notice]:
    """Warn of a variable for each subject that is maximised together with its own deviation.

    The sign is a sum over an array of variables that reads no data, but reads a scalar whose
    logarithm is in the likelihood too.
    """
    if len(problem.start) < len(problem.variables) + FEWEST_EFFECTS - 1:
        return
    reads: dict[Node, frozenset[Node]] = {}
    for node in problem.structure.nodes:
        is_leaf = isinstance(node, Variable) or (isinstance(node, Constant) and node.size > 1)
        reads[node] = frozenset([node] if is_leaf else []).union(
            *map(reads.__getitem__, node.operands)
        )
    logged = {
        leaf
        for node, own in reads.items()
        if make.applies(node, "log") and len(own) == 1
        for leaf in own
    }
    logged |= {node.operands[0] for node in reads if make.applies(node, "exp")}  # of a log spread
    for node, own in reads.items():
        arrays = [each for each in own if each.size > 1]
        if not (make.applies(node, "divide", "multiply") and len(arrays) == 1):
            continue
        (effects,), divisor = arrays, reads[node.operands[1]]
        spreads = [
            each for each in divisor & logged if isinstance(each, Variable) and each.size == 1
        ]
        is_per_effect = node.size in (1, effects.size) and effects.size >= FEWEST_EFFECTS
        if isinstance(effects, Variable) and is_per_effect and spreads:
            names = effects.name, spreads[0].name
            text = (
                f"{names[0]} is maximised together with its spread {names[1]}. That is no mixed "
                f"model, which would integrate {names[0]} out: {names[1]} comes out too small, or "
                "runs to 0. Fit the subjects apart with 'by', or fix the spread"
            )
            yield Notice("random_effects", text, names)
            return
