"""The syntax tree of a formula. Every node knows where in the user's file it was written."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple, Protocol, TypeVar

from qnopt.arrays import Array
from qnopt.errors import Place, ProblemError
from qnopt.language.labels import Labels
from qnopt.language.units import Powers, Unit

# In their first argument these bind the name that is their second. The parser gives that name a
# suffix, so that it hides no other.
BINDERS, BOUND = ("root", "integral"), "′bound"


class Text(Protocol):
    """A formula's text, able to say where a stretch of it stands in its file."""

    @property
    def string(self) -> str: ...

    def place(self, start: int, end: int) -> Place: ...


class Span(NamedTuple):
    text: Text
    start: int
    end: int

    @property
    def place(self) -> Place:
        return self.text.place(self.start, self.end)

    @property
    def excerpt(self) -> str:
        """The text on one line, shortened to fit in a message."""
        words = " ".join(self.text.string[self.start : self.end].split())
        return words if len(words) <= 60 else f"{words[:36]} ... {words[-19:]}"


@dataclass(slots=True, eq=False)
class Formula:
    span: Span

    def parts(self) -> tuple[Formula, ...]:
        return ()


@dataclass(slots=True, eq=False)
class Number(Formula):
    value: float


@dataclass(slots=True, eq=False)
class Imaginary(Formula):
    """2.5j"""

    value: float


@dataclass(slots=True, eq=False)
class Quantity(Number):
    """20 kN. Its value is in SI."""

    magnitude: float
    unit: Unit
    words: Powers  # the unit as it was spelt


@dataclass(slots=True, eq=False)
class Numbers(Formula):
    """A vector or matrix of plain numbers: a YAML list, a table's column, a NumPy array."""

    values: Array
    headings: tuple[Labels | None, ...] = ()  # a table's names for its rows and its columns


@dataclass(slots=True, eq=False)
class Words(Formula):
    """One label in quotes, or a vector of them: a set, a table's column of text."""

    labels: Labels
    keys: Array
    refusal: ProblemError | None = None  # where numbers are needed: a column's first cell of text
    is_shared: bool = False  # by several tables: then the labels are those of them all


@dataclass(slots=True, eq=False)
class Labelled(Formula):
    """{oak: 30, pine: 12}"""

    labels: Labels
    items: tuple[Formula, ...]

    def parts(self) -> tuple[Formula, ...]:
        return self.items


@dataclass(slots=True, eq=False)
class Name(Formula):
    name: str


@dataclass(slots=True, eq=False)
class Sum(Formula):
    """a - b + c, however long, is one node. So is -a, with one term."""

    terms: tuple[Formula, ...]
    signs: tuple[int, ...]  # +1 or -1 for each term

    def parts(self) -> tuple[Formula, ...]:
        return self.terms


@dataclass(slots=True, eq=False)
class Product(Formula):
    """a * b / c @ d, from left to right."""

    factors: tuple[Formula, ...]
    operators: tuple[str, ...]  # "*", "/" or "@", one fewer than the factors

    def parts(self) -> tuple[Formula, ...]:
        return self.factors


@dataclass(slots=True, eq=False)
class WithFactor(Product):
    """A formula and the factor of a unit, which the user did not write."""


@dataclass(slots=True, eq=False)
class WithOffset(Sum):
    """A formula and the zero of a scale such as degC, which the user did not write."""


@dataclass(slots=True, eq=False)
class Power(Formula):
    base: Formula
    exponent: Formula

    def parts(self) -> tuple[Formula, ...]:
        return self.base, self.exponent


@dataclass(slots=True, eq=False)
class Call(Formula):
    """A function as it was spelt, `if` included. The parser does not know which exist."""

    function: str
    arguments: tuple[Formula, ...]

    def parts(self) -> tuple[Formula, ...]:
        return self.arguments


@dataclass(slots=True, eq=False)
class Range(Formula):
    """first..last as a slice, or `index in first..last` in a loop."""

    index: str | None
    first: Formula
    last: Formula

    def parts(self) -> tuple[Formula, ...]:
        return self.first, self.last


@dataclass(slots=True, eq=False)
class Over(Formula):
    """`index in labels`, where those are a set or a column."""

    index: str | None
    labels: Formula

    def parts(self) -> tuple[Formula, ...]:
        return (self.labels,)


@dataclass(slots=True, eq=False)
class Loop(Formula):
    """i in 1..N, j in 1..i if i != j"""

    ranges: tuple[Range | Over, ...]
    condition: Formula | None

    def parts(self) -> tuple[Formula, ...]:
        return self.ranges if self.condition is None else (*self.ranges, self.condition)


@dataclass(slots=True, eq=False)
class Generator(Formula):
    """`body for loop`: the only argument of a call, or the only item of an array literal."""

    body: Formula
    loop: Loop

    def parts(self) -> tuple[Formula, ...]:
        return self.body, self.loop


@dataclass(slots=True, eq=False)
class Pieces(Formula):
    """An array given under several keys. In a key, an `Over` of one value is a single entry."""

    pieces: tuple[Generator, ...]

    def parts(self) -> tuple[Formula, ...]:
        return self.pieces


@dataclass(slots=True, eq=False)
class Subscript(Formula):
    array: Formula
    indices: tuple[Formula, ...]  # a Range among them is a slice

    def parts(self) -> tuple[Formula, ...]:
        return self.array, *self.indices


@dataclass(slots=True, eq=False)
class At(Formula):
    """I(day) or A[Subject](Time): a state of the differential equations, at some times."""

    state: Formula
    time: Formula

    def parts(self) -> tuple[Formula, ...]:
        return self.state, self.time


@dataclass(slots=True, eq=False)
class ArrayLiteral(Formula):
    items: tuple[Formula, ...]

    def parts(self) -> tuple[Formula, ...]:
        return self.items


@dataclass(slots=True, eq=False)
class Comparison(Formula):
    """a < b, or a chain such as lo <= a <= hi."""

    operands: tuple[Formula, ...]
    operators: tuple[str, ...]  # of == != < <= > >=

    def parts(self) -> tuple[Formula, ...]:
        return self.operands


@dataclass(slots=True, eq=False)
class Logic(Formula):
    # "and" and "or" have two or more operands, and "not" has one. "then" has a condition, the
    # constraint that holds with it, and perhaps one that holds without it.
    operator: str
    operands: tuple[Formula, ...]

    def parts(self) -> tuple[Formula, ...]:
        return self.operands


AnyFormula = TypeVar("AnyFormula", bound=Formula)


def with_parts(formula: AnyFormula, change: Callable[[Formula], Formula]) -> AnyFormula:
    """A copy in which each part is changed."""
    changes: dict[str, Any] = {}
    for field in fields(formula)[1:]:
        value = getattr(formula, field.name)
        if isinstance(value, Formula):
            changes[field.name] = change(value)
        elif isinstance(value, tuple) and value and isinstance(value[0], Formula):
            changes[field.name] = tuple(map(change, value))
    return replace(formula, **changes) if changes else formula


def renamed(formula: Formula, old: str, new: str) -> Formula:
    """Return a copy in which a name is another, except where a loop has it as its index."""
    if isinstance(formula, Name):
        return Name(formula.span, new) if formula.name == old else formula
    if isinstance(formula, Generator) and any(each.index == old for each in formula.loop.ranges):
        return formula
    return with_parts(formula, lambda part: renamed(part, old, new))


def walk(formula: Formula) -> Iterator[Formula]:
    pending = [formula]
    while pending:
        yield (node := pending.pop())
        pending += node.parts()


def free_names(formula: Formula, loop: Loop | None = None) -> Iterator[Name]:
    """Each use of a name that no loop binds, in reading order. `loop` encloses the formula."""
    root = Generator(formula.span, formula, loop) if loop else formula
    pending: list[tuple[Formula, frozenset[str | None]]] = [(root, frozenset())]
    while pending:
        node, bound = pending.pop()
        if isinstance(node, Name):
            if node.name not in bound and BOUND not in node.name:
                yield node
        elif isinstance(node, Generator):
            for each in node.loop.ranges:
                pending.append((each, bound))
                bound |= {each.index}
            if node.loop.condition:
                pending.append((node.loop.condition, bound))
            pending.append((node.body, bound))
        else:
            pending.extend((part, bound) for part in reversed(node.parts()))
