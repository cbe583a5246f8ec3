"""The surfaces on which a rate jumps or an event's condition turns, and the rates between them.

Each surface has a term that is 0 on it, and a mode: -1 or +1 for the side that the solution is on.
While it slides along the surface, the mode lies between them, and keeps it there (Filippov, 1988).
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from qnopt.arrays import Array, Indices, quietly
from qnopt.dynamics.odes import CORNERS, Odes
from qnopt.graph import make
from qnopt.graph.implicit import variables_in
from qnopt.graph.nodes import Apply, Node, Variable, evaluate, in_order
from qnopt.graph.replication import depending_on

SLIDING = 0.0  # as a mode in a list of marks
SIDE_AT_ZERO = {"less": 1.0, "at_most": -1.0, "sign": 1.0}  # whose value a step has on its surface
MOST_CORNERS = 16  # each crossing is a mark for all the states
PROBES, SAME_SHAPE = 5, 9  # random points, and digits, by which two terms are found to be one


class Surfaces:
    """With `has_corners`, abs, min and max of states get surfaces too, if they are few.

    Then no interval holds a corner, and second derivatives know that a corner moves.
    """

    def __init__(self, odes: Odes, has_corners: bool) -> None:
        new = _with_corners_as_steps(odes) if has_corners else {}
        self.odes, rates = odes, new.get(odes.rates, odes.rates)
        self.has_corners = rates is not odes.rates
        of_rates, of_truths = in_order([rates]), in_order([odes.triggers.times])
        moving = depending_on(of_rates, odes.state) | depending_on(of_truths, odes.state)
        moving |= depending_on(of_truths, odes.time)
        steps = [
            node
            for node in in_order([rates, odes.triggers.times])
            if node in moving and isinstance(node, Apply) and node.operation in SIDE_AT_ZERO
        ]
        terms = make.join([term_of(each) for each in steps])
        firsts, surfaces, signs = distinct(terms)
        self.count = len(firsts)
        self.modes = Variable("<modes>", self.count)
        owners = np.repeat(np.arange(len(steps)), [each.size for each in steps])[firsts]
        self.sides_at_zero = np.array([SIDE_AT_ZERO[steps[k].operation] for k in owners])
        self.names = [site.span.excerpt if (site := steps[k].site) else "" for k in owners]
        places = places_of(steps)
        sides = {s: (make.pick(self.modes, surfaces[places[s]]), signs[places[s]]) for s in steps}
        self.terms, self.truths, self.rates = by_sides(
            [make.pick(terms, firsts), odes.triggers.times, rates], sides, blends=False
        )
        (self.blended_rates,) = by_sides([rates], sides, blends=True)
        own = [places[new.get(each, each)] for each in state_steps(odes, odes.rates)]
        entries = np.concatenate([np.empty(0, int), *own])
        self.of_rate_steps = surfaces[entries], signs[entries]  # for the rates as they are written


def state_steps(odes: Odes, formula: Node) -> list[Apply]:
    """Return the steps in a formula that turn with the states."""
    nodes = in_order([formula])
    moving = depending_on(nodes, odes.state)
    return [
        n for n in nodes if n in moving and isinstance(n, Apply) and n.operation in SIDE_AT_ZERO
    ]


def places_of(steps: list[Apply]) -> dict[Node, Indices]:
    """Return where the entries of each step lie among those of all."""
    ends = np.cumsum([each.size for each in steps])
    return {each: np.arange(end - each.size, end) for each, end in zip(steps, ends, strict=True)}


def by_sides(
    outputs: list[Node], sides: Mapping[Apply, tuple[Node, Array]], blends: bool
) -> list[Node]:
    """Write each step in its modes and their signs. With `blends`, a choice mixes its branches."""
    if not sides:
        return outputs
    new, one = dict[Node, Node](), make.constant(1.0)
    for step, (modes, signs) in sides.items():
        if step.operation == "sign":
            new[step] = make.multiply(make.constant(signs), modes)
        else:
            half = make.multiply(make.constant(-0.5 * signs), modes)
            new[step] = make.add([half, make.constant(0.5)], [1, 1])
    of_modes = set(new)
    for node in in_order(outputs):
        if node in new or of_modes.isdisjoint(node.operands):
            continue
        of_modes.add(node)
        operands = [new.get(each, each) for each in node.operands]
        if blends and make.applies(node, "choose") and node.operands[0] in of_modes:
            share, yes, no = operands
            rest = make.multiply(make.subtract(one, share), no)
            new[node] = make.add([make.multiply(share, yes), rest], [1, 1])
        else:
            new[node] = node.with_operands(operands)
    return [new.get(each, each) for each in outputs]


def _with_corners_as_steps(odes: Odes) -> dict[Node, Node]:
    """Return the new form of each node of the rates that depends on the states."""
    nodes, new = in_order([odes.rates]), dict[Node, Node]()
    moving = depending_on(nodes, odes.state)
    corners = {node for node in moving if make.applies(node, *CORNERS)}
    if not 0 < sum(each.size for each in corners) <= MOST_CORNERS:
        return new
    for node in (each for each in nodes if each in moving and each.operands):
        a, *others = operands = [new.get(each, each) for each in node.operands]
        if node not in corners:
            new[node] = node.with_operands(operands)
        elif not others:
            new[node] = make.multiply(make.apply("sign", a, site=node.site), a)
        else:
            is_less = make.apply("less", a, others[0], site=node.site)
            new[node] = make.apply(
                "choose", is_less, *operands[:: 1 if make.applies(node, "min") else -1]
            )
    return new


def term_of(step: Apply) -> Node:
    term = step.operands[0] if step.operation == "sign" else make.add(step.operands, [1, -1])
    return make.filled(term, step.size)


@quietly
def distinct(terms: Node) -> tuple[Indices, Indices, Array]:
    """Find the terms that are multiples of each other, as those of v > 0 and of sign(v) are.

    Return the first of each kind, and for every term its kind and its sign beside that first.
    """
    random, variables = np.random.default_rng(0), variables_in([terms])
    points = [{v.name: random.uniform(0.1, 2, v.size) for v in variables} for _ in range(PROBES)]
    values = np.array([evaluate([terms], each)[terms] for each in points]).T
    shapes = values / values[:, :1]
    # A term that these points cannot see into stays on its own.
    is_unknown = ~np.isfinite(shapes).all(axis=1) | (shapes == 1).all(axis=1)
    shapes[is_unknown] = np.flatnonzero(is_unknown)[:, None]
    _, firsts, kinds = np.unique(shapes.round(SAME_SHAPE), True, True, axis=0)
    kinds = kinds.ravel()
    return firsts, kinds, np.where(values[:, 0] * values[firsts[kinds], 0] < 0, -1.0, 1.0)
