"""What every node can be asked, the answers that claim nothing, and the leaves."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Mapping, Sequence
from itertools import count
from typing import TYPE_CHECKING, Any, ClassVar, Protocol, Self

import numpy as np

from qnopt.arrays import Array, Indices
from qnopt.graph.curvature import Curvature, affine
from qnopt.graph.intervals import ANYTHING, Interval
from qnopt.graph.slopes import EITHER, Monotonicity, Slope

if TYPE_CHECKING:
    from qnopt.graph.frames import Site

_numbers = count()


class Sampling(Protocol):
    """Cuts nodes down to some of their entries."""

    def entries(self, node: Node, index: Indices) -> Node: ...

    def whole(self, node: Node) -> Node: ...

    def terms(self, count: int) -> Indices:
        """Choose the terms that stand for a sum of so many."""


class Unrolling(Protocol):
    """Lists operations on single numbers. Each takes cells, and returns those of its results."""

    def constants(self, values: Array) -> Indices: ...

    def operation(self, name: str, operands: Sequence[Indices]) -> Indices: ...

    def signed_sum(self, signs: Sequence[int], operands: Sequence[Indices]) -> Indices: ...

    def totals(self, terms: Indices, groups: Indices, size: int) -> Indices: ...

    def calls(self, function: Any, arguments: Indices, size: int) -> Indices:
        """Call a function of an array on each row of cells. Each call gives `size` numbers."""


class Node:
    """A flat array that is computed from its operands.

    The analyses of a graph are loops that ask each node for its own rule. The defaults here hold
    for any function, so a subclass overrides only what it knows better.
    """

    __slots__ = ("number", "operands", "site", "size")

    is_linear: ClassVar[bool] = False  # in all its operands at once

    def __init__(self, size: int, operands: Sequence[Node] = (), site: Site | None = None) -> None:
        self.number = next(_numbers)
        self.size, self.operands, self.site = size, operands, site

    def __setstate__(self, state: tuple[dict[str, object] | None, dict[str, object]]) -> None:
        """Number a copied or unpickled node afresh, since this process has nodes of its own."""
        for part in state:
            for name, value in (part or {}).items():
                setattr(self, name, value)
        self.number = next(_numbers)

    @property
    def is_wide(self) -> bool:
        """Whether its operands have so many entries that it is differentiated by what they read."""
        return False

    @property
    def work(self) -> int:
        """The cost of its value, in operations on single numbers."""
        return self.size

    @property
    def has_hidden_kinks(self) -> bool:
        """Whether its entries are eigenvalues, which have kinks where they meet."""
        return False

    # Values

    def compute(self, operands: Sequence[Array]) -> Array:
        """Return the node's entries, given those of its operands."""
        raise NotImplementedError

    def compute_batch(self, operands: Sequence[Array]) -> Array:
        """Compute at many points. Entries lie along the last axis, and the others broadcast."""
        points = np.broadcast_shapes(*(each.shape[:-1] for each in operands))
        operands = [np.broadcast_to(each, (*points, each.shape[-1])) for each in operands]
        values = [self.compute([each[k] for each in operands]) for k in np.ndindex(points)]
        return np.reshape(values, (*points, self.size))

    def tangent(self, operands: Sequence[Array], tangents: Sequence[Array]) -> Array:
        """Return the change of the entries for this change of the operands."""
        if not self.is_linear:
            raise NotImplementedError
        return self.compute(tangents)

    # Range, monotonicity and curvature

    def value_range(self, operands: Sequence[Interval]) -> Interval:
        """Bound the entries, for operands within these ranges."""
        return ANYTHING

    def slope_signs(self, operands: Sequence[Interval]) -> Sequence[Slope]:
        """Return the signs that the slopes by each operand can have within these ranges."""
        return [EITHER] * len(operands)

    def curvature(self, operands: Sequence[Interval]) -> int:
        """Return +1 if every entry is convex in the operands, -1 if concave, and 0 if unknown."""
        return 0

    def composed_curvature(
        self, operands: Sequence[Curvature], ranges: Sequence[Interval]
    ) -> Curvature:
        """Return the curvature in the variables, given that of the operands."""
        curvature = self.curvature(ranges)
        convex, concave = np.array([curvature > 0]), np.array([curvature < 0])
        for inner, slope in zip(operands, self.slope_signs(ranges), strict=True):
            keeps_convex, keeps_concave = inner.kept_through(slope)
            convex, concave = convex & keeps_convex.all(), concave & keeps_concave.all()
        return Curvature(convex, concave, np.array([np.inf]))

    def operand_monotonicities(
        self, own: Monotonicity, ranges: Sequence[Interval]
    ) -> Iterable[Monotonicity]:
        """Return the problem's monotonicity in each operand, given that in the entries."""
        on_any = Monotonicity(*(np.array([each.any()]) for each in own))
        return map(on_any.through, self.slope_signs(ranges))

    # Which entries read which

    def greatest_read(self, operands: Sequence[Array]) -> Array:
        """Return for each entry the greatest mark on the operands' entries that it reads."""
        marks = (each.max(initial=-np.inf) for each in operands)
        return np.full(self.size, max(marks, default=-np.inf))

    def suspects(
        self, entry: int, checked: Mapping[Node, Array], values: Mapping[Node, Array]
    ) -> list[tuple[Node, int]]:
        """List the operands' entries that may be why this entry of `checked` is not finite."""
        return [(each, k) for each in self.operands for k in first_fault(checked[each])]

    def failure(self, entry: int, operands: Sequence[Array]) -> tuple[Site | None, str] | None:
        """Say why this entry is not finite, and where, if that is another formula."""
        return None

    # The same function, of other operands

    @property
    def references(self) -> Sequence[Node]:
        """The nodes that a substitution must follow: the operands, and any that it remembers."""
        return self.operands

    def with_operands(self, operands: Sequence[Node]) -> Self:
        """Return a copy that reads other operands, of the same sizes."""
        other = copy.copy(self)
        other.operands = operands
        return other

    def rebuilt(self, new: Mapping[Node, Node]) -> Node:
        """Return a copy in which each of the references is replaced."""
        return self.with_operands([new[each] for each in self.operands])

    def sampled(self, index: Indices, sampling: Sampling) -> Node | None:
        """Return a node of these entries alone, or None if all must be computed to have any."""
        return None

    def replicated(self, operands: Sequence[Node], count: int) -> Node:
        """Return the node at so many points, end to end, given each operand at those points."""
        raise NotImplementedError

    def unrolled(self, operands: Sequence[Indices], steps: Unrolling) -> Indices:
        """Write the node as operations on single numbers, and return the cells of its entries."""
        raise NotImplementedError


class Constant(Node):
    __slots__ = ("origin", "values")

    def __init__(self, values: Array, origin: Node | None = None) -> None:
        super().__init__(values.size)
        self.values = values
        self.origin = origin  # kept where an entry is not finite, to explain it

    def provisional(self) -> Array:
        """Return the values to a caller that will ask again when a parameter changes."""
        return self.values

    def compute(self, operands: Sequence[Array]) -> Array:
        return self.values

    def tangent(self, operands: Sequence[Array], tangents: Sequence[Array]) -> Array:
        return np.zeros(self.size)

    def value_range(self, operands: Sequence[Interval]) -> Interval:
        return Interval(self.values, self.values)

    def composed_curvature(
        self, operands: Sequence[Curvature], ranges: Sequence[Interval]
    ) -> Curvature:
        return affine(0)


class Commitment:
    """Records whether a graph holds only for the present values of its parameters."""

    is_made = False


class Parameter(Constant):
    """A constant for which other values can be substituted after the graph is built.

    What is folded from a parameter is a parameter too, and keeps its `formula`, so a substitution
    computes it again. Whoever reads `values` may build on them in a way that no substitution
    undoes, as `x^p` does when p is 2. So each reading makes the `commitment`.
    """

    __slots__ = ("_values", "commitment", "formula")

    def __init__(self, values: Array, commitment: Commitment, formula: Node | None = None) -> None:
        Node.__init__(self, values.size)
        self._values, self.commitment, self.formula = values, commitment, formula
        self.origin = None

    @property
    def values(self) -> Array:  # type: ignore[override]
        self.commitment.is_made = True
        return self._values

    def provisional(self) -> Array:
        return self._values

    @property
    def references(self) -> Sequence[Node]:
        return self.formula.operands if self.formula else ()

    def rebuilt(self, new: Mapping[Node, Node]) -> Node:
        assert self.formula
        return folded(self.formula.rebuilt(new))


class Variable(Node):
    __slots__ = ("name",)

    def __init__(self, name: str, size: int) -> None:
        super().__init__(size)
        self.name = name

    def composed_curvature(
        self, operands: Sequence[Curvature], ranges: Sequence[Interval]
    ) -> Curvature:
        return affine(1)


def folded(node: Node) -> Node:
    """Return the node, or its values if all its operands are constants."""
    if node.size == 0:
        return Constant(np.empty(0))
    operands, commitment = [], None
    for operand in node.operands:
        if not isinstance(operand, Constant):
            return node
        if isinstance(operand, Parameter):
            commitment = operand.commitment
        operands.append(operand.provisional())
    values = node.compute(operands)
    if not np.isfinite(values).all():
        if commitment:  # what is built on such a constant differs, as `times_log` does
            commitment.is_made = True
        return Constant(values, node)
    return Parameter(values, commitment, node) if commitment else Constant(values)


def first_fault(entries: Array) -> list[int]:
    """List the first entry that is not finite, if there is one."""
    return [int(k) for k in np.flatnonzero(~np.isfinite(entries))[:1]]
