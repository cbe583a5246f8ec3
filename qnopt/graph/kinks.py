"""The places where a graph is not smooth, in three standard forms.

MAXIMUM   sense·max(terms) of each group: abs, min and max, however they are nested
SWITCH    one of two values, by the sign of a term: the condition of an if, and sign
TIP       ‖terms‖ of each group: a Euclidean norm, which is smooth except at 0
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from qnopt.arrays import Array, Indices, Mask, add_up
from qnopt.graph import make
from qnopt.graph.frames import Site
from qnopt.graph.nodes import Add, Apply, Constant, Extreme, Node, Total, in_order

SENSES = {"abs": 1, "max": 1, "min": -1}
AT_THE_TIP = 0.5  # of a norm's value a little way off: a smaller one is at the tip


class Form(Enum):
    MAXIMUM = auto()
    SWITCH = auto()
    TIP = auto()


class Terms(NamedTuple):
    node: Node
    groups: Indices  # for each of its entries, the entry of the kink
    origins: Indices  # and the entry of the array that the user wrote


@dataclass(frozen=True, eq=False)
class Kink:
    node: Node
    site: Site
    form: Form
    terms: Node
    groups: Indices
    origins: Indices
    sense: int = 1

    @property
    def values_by_side(self) -> Array:
        """Of a switch: where its term is below 0, and above."""
        return np.array([-1.0, 1.0] if _operation(self.node) == "sign" else [1.0, 0.0])

    def greatest(self, terms: Array) -> Array:
        result = np.full(self.node.size, -np.inf)
        np.maximum.at(result, self.groups, terms)
        return result

    def count(self, terms: Mask) -> Array:
        return add_up(self.groups, terms, self.node.size)

    def pieces(self, terms: Array) -> Indices:
        """For each entry, the term that is greatest or the side that is taken."""
        if self.form is not Form.MAXIMUM:
            return (
                np.asarray(terms > 0, int)
                if self.form is Form.SWITCH
                else np.zeros(self.node.size, int)
            )
        chosen, winners = (
            np.zeros(self.node.size, int),
            np.flatnonzero(terms == self.greatest(terms)[self.groups]),
        )
        chosen[self.groups[winners]] = winners
        return chosen

    def crossed(self, before: Array, at: Array, after: Array) -> Mask:
        """The entries whose kink lies on the way through three points with these terms."""
        if self.form is Form.TIP:
            ends, middle = (
                np.minimum(self.count(before**2), self.count(after**2)),
                self.count(at**2),
            )
            return np.asarray(middle < AT_THE_TIP * ends)
        is_defined = self.count(~np.isfinite(before + after) & (before != after)) == 0
        return np.asarray((self.pieces(before) != self.pieces(after)) & is_defined)


def find_kinks(outputs: Sequence[Node]) -> list[Kink]:
    """Those that the user wrote, the inner ones first."""
    nodes = in_order(outputs)
    if not any(map(_may_be_kinked, nodes)):
        return []
    uses = Counter([*outputs, *(each for node in nodes for each in node.operands)])
    for node in nodes:
        if isinstance(node, Extreme):  # its tree picks from the terms several times
            inside = set(in_order([node])) - set(in_order([node.terms]))
            uses[node.terms] -= sum(node.terms in each.operands for each in inside) - 1
    absorbed: set[Node] = set()
    kinks = []
    for node in filter(_may_be_kinked, reversed(nodes)):
        if node not in absorbed and (kink := _kink(node, uses, absorbed)):
            kinks.append(kink)
    return kinks[::-1]


def _operation(node: Node) -> str:
    return node.operation if isinstance(node, Apply | Extreme) else ""


def _may_be_kinked(node: Node) -> bool:
    kinked = (*SENSES, "less", "at_most", "sign", "sqrt")
    return _operation(node) in kinked and node.site is not None


def _kink(node: Node, uses: Mapping[Node, int], absorbed: set[Node]) -> Kink | None:
    name, every = _operation(node), np.arange(node.size)
    assert node.site
    if name in SENSES:
        parts = list(_branches(node, SENSES[name], uses, absorbed))
        return Kink(node, node.site, Form.MAXIMUM, *_joined(parts), SENSES[name])
    if name != "sqrt":
        term = node.operands[0] if name == "sign" else make.add(node.operands, [1, -1])
        return Kink(node, node.site, Form.SWITCH, make.filled(term, node.size), every, every)
    squared = squared_terms(node.operands[0])
    if not squared or _is_never_zero(squared, node.size).all():
        return None
    return Kink(node, node.site, Form.TIP, *_joined(squared))


def _is_never_zero(squared: Sequence[Terms], size: int) -> Mask:
    """As 1 + x² is. Such a norm has no tip."""
    found = np.zeros(size, bool)
    for node, groups, _ in squared:
        if isinstance(node, Constant):
            found[groups[node.values != 0]] = True
    return found


def _joined(parts: Sequence[Terms]) -> Terms:
    nodes, groups, origins = zip(*parts, strict=True)
    return Terms(make.join(nodes), np.concatenate(groups), np.concatenate(origins))


def _branches(
    root: Node, sense: int, uses: Mapping[Node, int], absorbed: set[Node]
) -> Iterator[Terms]:
    """Times the sense. A maximum of maxima that serve nothing else is one maximum."""
    every = np.arange(root.size)
    pending = [(root, every, every)]
    while pending:
        node, groups, origins = pending.pop()
        name = _operation(node)
        is_inner = SENSES.get(name) == sense and node.site and uses[node] == 1
        if not (node is root or (is_inner and node.size == len(groups))):
            term = make.filled(node, len(groups))
            yield Terms(term if sense > 0 else make.add([term], [-1]), groups, origins)
            continue
        absorbed.add(node)
        if isinstance(node, Extreme):
            own = np.arange(node.terms.size) if node is root else origins[node.groups]
            pending.append((node.terms, groups[node.groups], own))
        elif name == "abs":
            yield Terms(node.operands[0], groups, origins)
            yield Terms(make.add(node.operands, [-1]), groups, origins)
        else:
            pending += [(each, groups, origins) for each in reversed(node.operands)]


def squared_terms(node: Node) -> list[Terms] | None:
    """What is squared, if the node is a sum of squares with constant weights of 0 or more."""
    every = np.arange(node.size)
    if isinstance(node, Constant):
        is_square = bool((node.values >= 0).all())
        return [Terms(make.constant(np.sqrt(node.values)), every, every)] if is_square else None
    if _operation(node) == "power2":
        return [Terms(node.operands[0], every, every)]
    if isinstance(node, Total):
        groups = np.zeros(node.operands[0].size, int) if node.groups is None else node.groups
        inner = squared_terms(node.operands[0])
        return inner and [each._replace(groups=groups[each.groups]) for each in inner]
    if isinstance(node, Add) and not isinstance(node, Extreme) and min(node.signs) > 0:
        parts = [_squared_for_each(each, node.size) for each in node.operands]
        return [terms for part in parts for terms in part or ()] if all(parts) else None
    return _weighted_squares(node) if _operation(node) in ("multiply", "divide") else None


def _squared_for_each(node: Node, size: int) -> list[Terms] | None:
    """As `squared_terms`, where a single number stands for so many."""
    parts = squared_terms(node)
    if not parts or node.size == size:
        return parts
    terms = _joined(parts).node
    groups, which = np.divmod(np.arange(size * terms.size), terms.size)
    return [Terms(make.pick(terms, which), groups, groups)]


def _weighted_squares(node: Node) -> list[Terms] | None:
    squares, weight = node.operands
    if isinstance(squares, Constant) and _operation(node) == "multiply":
        squares, weight = weight, squares
    if not (isinstance(weight, Constant) and (weight.values >= 0).all()):
        return None
    roots = np.broadcast_to(np.sqrt(weight.values), node.size)
    parts = _squared_for_each(squares, node.size)
    return parts and [
        each._replace(
            node=make.apply(_operation(node), each.node, make.constant(roots[each.groups]))
        )
        for each in parts
    ]
