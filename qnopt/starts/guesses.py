"""Random values for the nonlinear variables, at which each makes a difference within the data.

A variable v is followed up the graph for as long as the node is c·vᵉ with c and e known. That ends
at an anchor, which says how large the node should be:

- beside a known term, as in x - v or 1 + v·x, it cancels that term in some row, or is of its size;
- inside a function, as in exp(v·x), it is about 1, or changes by about 1 between two rows.

The variable with the innermost anchor is drawn first, and is then known to the others.
"""

from __future__ import annotations

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from qnopt.arrays import Array
from qnopt.graph.nodes import Add, Apply, Node
from qnopt.graph.operations import COMPARISONS, WHOLE_POWERS
from qnopt.starts.batch import Batch, Values, combined

POWERS = {**WHOLE_POWERS, "sqrt": 0.5, "abs": 1}
SWITCHES = ("min", "max", *COMPARISONS)  # they switch where their operands are equal
WAVES = ("sin", "cos", "tan")

# Shares of the draws. They were set on fits in random units, and none is critical.
NEAR_START = 0.1
USUAL_SIGN = 0.75  # the start's, or + if that is 0: people write exp(-k*t) to have k > 0
CANCELLING = 0.5
PAST_A_SUM = 0.2  # of the walks: the phase in cos(w*x + p) has its size from the cosine


class Anchor(NamedTuple):
    node: Node
    kind: str  # "beside", "inside", "wave" or "base"
    factor: Array  # c, by point and entry; 0 in the entries that v has no part in
    exponent: Array  # e, by point
    other: Array | None = None  # the known term, or the power of which c·vᵉ is the base


class Guesser:
    def __init__(
        self, batch: Batch, start: Array, lower: Array, upper: Array, random: np.random.Generator
    ) -> None:
        self.batch, self.start, self.lower, self.upper = batch, start, lower, upper
        self.random = random
        self.users: dict[Node, list[tuple[Node, int]]] = defaultdict(list)
        for node in batch.nodes:
            for place, operand in enumerate(() if node in batch.leaves else node.operands):
                self.users[operand].append((node, place))

    def draw(self, wanted: list[int], given: Array) -> Array:
        """Fills the NaNs of `given`, which has a row for each point."""
        x, known = given.copy(), Values()
        waiting, unknown = list(wanted), set(self.batch.depends[self.batch.output])
        while waiting:
            for node in self.batch.nodes:
                if node not in known and not self.batch.depends[node] & unknown:
                    known[node] = self.batch.value(node, known, x)
            anchors = {k: anchor for k in waiting if (anchor := self._anchor(k, known))}
            k = min(anchors, key=lambda k: _precedence(anchors[k]), default=waiting[0])
            x[:, k] = np.where(np.isnan(x[:, k]), self._values(k, anchors.get(k), len(x)), x[:, k])
            waiting.remove(k)
            unknown.remove(k)
        return x

    def _anchor(self, k: int, known: Values) -> Anchor | None:
        """From one of the places where the variable occurs, at random."""
        places = [leaf for leaf in self.batch.leaves if k in self.batch.depends[leaf]]
        for choice in self.random.permutation(len(places)):
            node = places[choice]
            factor = 1.0 * (self.batch.leaves[node] == k)[None, None]
            if anchor := self._walk(node, factor, np.ones((1, 1, 1)), known):
                return anchor
        return None

    def _walk(self, node: Node, factor: Array, exponent: Array, known: Values) -> Anchor | None:
        for choice in self.random.permutation(len(self.users[node])):
            user, place = self.users[node][choice]
            if isinstance(user, Add):
                found = self._through_sum(user, place, factor, exponent, known)
            elif isinstance(user, Apply):
                found = self._through_operation(user, place, factor, exponent, known)
            elif not user.is_linear:  # nothing is known of the scale of its arguments
                found = None
            else:
                parts = [np.zeros((1, 1, each.size)) for each in user.operands]
                parts[place] = np.broadcast_to(factor, (len(factor), 1, node.size))
                found = self._walk(user, combined(user, parts), exponent, known)
            if found:
                return found
        return None

    def _through_sum(
        self, node: Add, place: int, factor: Array, exponent: Array, known: Values
    ) -> Anchor | None:
        factor, terms = factor * node.signs[place], zip(node.signs, node.operands, strict=True)
        rest = [sign * known[term] for sign, term in terms if term in known]
        beside = Anchor(node, "beside", factor, exponent, sum(rest[1:], rest[0])) if rest else None
        if beside and self.random.random() > PAST_A_SUM:
            return beside
        return self._walk(node, factor, exponent, known) or beside

    def _through_operation(
        self, node: Apply, place: int, factor: Array, exponent: Array, known: Values
    ) -> Anchor | None:
        operation = node.operation
        other = known.get(node.operands[1 - place]) if len(node.operands) == 2 else None
        if operation in POWERS:
            power = POWERS[operation]
            return self._walk(node, np.abs(factor) ** power, exponent * power, known)
        if operation == "choose":
            return self._walk(node, factor, exponent, known) if place else None
        if len(node.operands) == 1 or (operation == "power" and place):
            return Anchor(node, "wave" if operation in WAVES else "inside", factor, exponent)
        if other is None:
            return None
        if operation in SWITCHES and other.any():
            return Anchor(node, "beside", factor, exponent, -other)
        if operation in SWITCHES:
            return self._walk(node, factor, exponent, known)
        if operation == "power" and other.shape[2] > 1:
            return Anchor(node, "base", factor, exponent, other)
        if operation == "power":
            return self._walk(node, np.abs(factor) ** other, exponent * other, known)
        if operation == "divide" and place:
            return self._walk(node, other / factor, -exponent, known)
        factor = factor / other if operation == "divide" else factor * other
        return self._walk(node, factor, exponent, known)

    def _values(self, k: int, anchor: Anchor | None, count: int) -> Array:
        random, start, lower, upper = self.random, self.start[k], self.lower[k], self.upper[k]
        signs = np.where(self._chance(USUAL_SIGN, count), 1.0, -1.0) * (np.sign(start) or 1.0)
        reach = 1 if anchor else 3
        values = signs * (abs(start) or 1.0) * self._decades(-reach, reach, count)
        if anchor:
            found = self._at_anchor(anchor, signs)
            is_sound = np.isfinite(found) & (found != 0)
            values = np.where(is_sound & ~self._chance(NEAR_START, count), found, values)
        for fallback in (-values, lower + np.abs(values), upper - np.abs(values)):
            values = np.where((lower <= values) & (values <= upper), values, fallback)
        if np.isfinite(upper - lower):
            is_inside = (lower <= values) & (values <= upper) & ~self._chance(NEAR_START, count)
            values = np.where(is_inside, values, random.uniform(lower, upper, count))
        return np.asarray(np.clip(np.nan_to_num(values), lower, upper))

    def _at_anchor(self, anchor: Anchor, signs: Array) -> Array:
        count, exponent = len(signs), anchor.exponent[:, 0, 0]
        other = np.ones((1, 1, 1)) if anchor.other is None else anchor.other
        factors, others = (each[:, 0] for each in np.broadcast_arrays(anchor.factor, other))
        own = np.flatnonzero((np.isfinite(factors) & (factors != 0)).any(axis=0))
        if not len(own):
            return np.full(count, np.nan)
        factors, others = factors[:, own], others[:, own]
        points, rows = np.arange(count) % len(factors), self.random.integers(len(own), size=count)
        factor, term = factors[points, rows], others[points, rows]
        if anchor.kind == "base":
            power = np.exp(signs * self._rates(others, count)) / factor
            return np.asarray(np.abs(power) ** (1 / exponent))
        if anchor.kind == "beside":
            power = term / factor * self._decades(-2, 1, count)
            # Part of the way to another row, so that no formula is asked for 0/0.
            further = others[points, self.random.permutation(rows)]
            place = -(term + (further - term) * self.random.uniform(-0.2, 0.2, count)) / factor
            cancels = self._chance(CANCELLING, count) & (exponent % 2 == 1)
            power, signs = np.where(cancels, place, power), np.where(cancels, np.sign(place), signs)
        else:
            rates = self._rates(factors, count, anchor.kind == "wave")
            is_by_size = ~np.isfinite(rates) | self._chance(0.2, count)
            power = np.where(is_by_size, self._decades(-1, 1, count) / factor, rates)
        return np.asarray(signs * np.abs(power) ** (1 / exponent))

    def _rates(self, entries: Array, count: int, is_wave: bool = False) -> Array:
        """About 1 over the distance between two entries, from neighbours to the whole range."""
        ordered, size = np.sort(entries, axis=1), entries.shape[1]
        apart = np.minimum(size ** self.random.uniform(0, 1.2, count), size - 1).astype(int)
        first, points = self.random.integers(size - apart), np.arange(count) % len(ordered)
        rates = self._decades(-0.5, 0.7, count) / (
            ordered[points, first + apart] - ordered[points, first]
        )
        if is_wave:  # its basins are equally wide, up to the Nyquist frequency
            nyquist = np.pi * (size - 1) / (ordered[points, -1] - ordered[points, 0])
            even = nyquist * self.random.random(count) ** 2
            rates = np.where(self._chance(0.5, count), even, np.fmin(rates, nyquist))
        return np.asarray(rates)

    def _chance(self, share: float, count: int) -> Array:
        return np.asarray(self.random.random(count) < share)

    def _decades(self, lowest: float, highest: float, count: int) -> Array:
        return np.asarray(10 ** self.random.uniform(lowest, highest, count))


def _precedence(anchor: Anchor) -> tuple[int, int]:
    """Operands have lower numbers. In w*x + p, the term that varies by row comes first."""
    return anchor.node.number, -anchor.factor.shape[2]
