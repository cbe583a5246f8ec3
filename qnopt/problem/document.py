"""A problem file as read: formulas parsed and tables loaded, but nothing evaluated yet."""

from __future__ import annotations

import pickle
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from qnopt.errors import Notice, Place
from qnopt.graph.recursion import room_to_recurse
from qnopt.language.distributions import distribution_of, mean_of
from qnopt.language.inlining import Function
from qnopt.language.syntax import Comparison, Formula, Logic, Loop, Name
from qnopt.language.units import Unit
from qnopt.problem.tables.options import TableReading
from qnopt.status import Status

if TYPE_CHECKING:
    from qnopt.graph.own.function import OwnFunction

OF_TIME = "(t)"


@dataclass(frozen=True)
class Declaration:
    """`name: formula` or `name[loop]: formula`. A YAML list is an ArrayLiteral or Numbers."""

    name: str
    place: Place
    loop: Loop | None
    formula: Formula
    table: str | None = None  # the same for the columns of one table, whose rows go together
    unit: Unit | None = None  # of a column, or in the key of a report entry
    header: str = ""  # of a column, which may name a unit


def is_shown_as_it_is(entry: Declaration) -> bool:
    """`mu: mu` in the report, for a definition or a constant of that name."""
    return isinstance(entry.formula, Name) and entry.formula.name == entry.name and not entry.loop


@dataclass(frozen=True)
class VariableDeclaration:
    name: str
    place: Place
    loop: Loop | None
    start: Formula | None = None
    lower: Formula | None = None
    upper: Formula | None = None
    values: Formula | None = None  # the only ones that it may take
    kind: str = "continuous"  # or integer, binary or values
    is_logarithmic: bool = False  # whether it is searched by decades
    unit: Unit | None = None  # of its bare numbers, and of its results


@dataclass(frozen=True)
class ConstraintDeclaration:
    """Its operators are ("==",), ("<=",), (">=",), ("<=", "<=") or (">=", ">=")."""

    name: str
    place: Place
    loop: Loop | None
    relation: Comparison | Logic


@dataclass(frozen=True)
class ObjectiveDeclaration:
    kind: str  # minimize, maximize, loglikelihood, residuals or fit
    place: Place
    formulas: tuple[Formula, ...]  # one; several for a list of residuals; see `curves`
    weights: Formula | None = None
    sigma: Formula | None = None
    loss: str | None = None  # huber, soft_l1 or cauchy
    loss_scale: Formula | None = None
    censored: Formula | None = None  # the condition for rows whose true value is at least theirs
    errors: str | None = None  # sandwich or bootstrap
    sigma_x: tuple[tuple[Formula, Formula], ...] = ()  # a column's name, and its deviations
    senses: tuple[int, ...] = ()  # of each formula: 1 under minimize, and -1 under maximize
    by: Name | None = None  # the column whose groups are fitted apart
    has_own_weights: bool = True  # if not, they only bring the residuals to SI

    @property
    def sides(self) -> list[tuple[Formula, Formula]]:
        """Both sides of each formula of a fit, as written."""
        pairs = zip(self.formulas[::2], self.formulas[1::2], strict=False)
        return list(pairs) if self.kind == "fit" else []

    @property
    def has_distributions(self) -> bool:
        return self.kind == "fit" and any(distribution_of(right) for _, right in self.sides)

    @property
    def curves(self) -> list[tuple[Formula, Formula]]:
        """What is observed and its model, or the mean of its distribution, for each formula."""
        return [(observed, mean_of(right)) for observed, right in self.sides]


@dataclass(frozen=True)
class ConditionDeclaration:
    """A start value, or a jump."""

    place: Place
    loop: Loop | None
    state: Formula
    time: Formula  # or the condition of an event
    value: Formula

    @property
    def is_event(self) -> bool:
        return isinstance(self.time, Comparison | Logic)


@dataclass(frozen=True)
class OdeDeclaration:
    """Its own names end in OF_TIME, in it and wherever they are read, so they hide no column."""

    name: str  # of the time
    place: Place
    rates: tuple[Declaration, ...]
    formulas: tuple[Declaration, ...]
    conditions: tuple[ConditionDeclaration, ...]

    @property
    def own_names(self) -> list[str]:
        return [self.name, *(each.name for each in (*self.rates, *self.formulas))]


@dataclass(frozen=True)
class Assignment:
    """A value for a name or for one entry of it, from `starts`, --set, --start or --fix."""

    target: Formula  # a Name, or a Subscript of one
    value: Formula


@dataclass(frozen=True)
class Setting:
    """An entry of `solver`, still as text: the method knows its options."""

    value: str
    key_place: Place | None = None
    value_place: Place | None = None


@dataclass(frozen=True)
class Expectation:
    status: str = Status.OPTIMAL.value
    objective: Formula | None = None
    values: tuple[Declaration, ...] = ()
    tolerance: float = 1e-6


@dataclass(frozen=True)
class Units:
    """The units that numbers are in. What is left out has a dimension that nothing decides."""

    names: Mapping[str, Unit]
    report: Mapping[str, Unit] = field(default_factory=dict)
    constraints: Mapping[str, Unit] = field(default_factory=dict)
    objective: Unit | None = None
    goals: tuple[Unit | None, ...] = ()  # of each objective, if there are several
    exponents: frozenset[str] = frozenset()  # the parameters on which a dimension depends


@dataclass(frozen=True)
class Document:
    file: str
    name: str
    description: str = ""
    sets: tuple[Declaration, ...] = ()
    parameters: tuple[Declaration, ...] = ()
    data: tuple[Declaration, ...] = ()  # inline entries, and the table columns that are used
    row_keys: tuple[Declaration, ...] = ()  # columns of text that no formula names
    repeats: Mapping[str, str] = field(default_factory=dict)  # by table: why no label picks a row
    variables: tuple[VariableDeclaration, ...] = ()
    functions: tuple[Function, ...] = ()  # already written into the formulas that call them
    definitions: tuple[Declaration, ...] = ()
    odes: OdeDeclaration | None = None
    objective: ObjectiveDeclaration | None = None
    constraints: tuple[ConstraintDeclaration, ...] = ()
    report: tuple[Declaration, ...] = ()
    starts: tuple[tuple[Assignment, ...], ...] = ()
    solver: dict[str, Setting] = field(default_factory=dict)  # keys in lower case, with _
    expect: Expectation | None = None
    tables: tuple[str, ...] = ()  # the paths of the files that were read for data
    readings: tuple[TableReading, ...] = ()  # to read a table's rows again
    has_starts: bool = True  # or else it is a fit that leaves them all to the search
    unused_columns: tuple[str, ...] = ()  # for hints on a misspelt name
    warnings: tuple[Notice, ...] = ()
    units: Units | None = None  # if the file has any; they are then written out as factors
    offered: Mapping[str, OwnFunction] | None = None  # by the user, and never by the file

    def unit_of(self, name: str, section: str = "names") -> str:
        """Return the symbol of a unit, or an empty text."""
        unit: Unit | None = getattr(self.units, section, {}).get(name)
        return unit.symbol if unit else ""

    @property
    def whole_names(self) -> set[str]:
        return {each.name for each in self.variables if each.kind != "continuous"}

    def __reduce__(self) -> tuple[Callable[..., Document], tuple[object, ...]]:
        """Pickles the fields here, where deep formulas can be given room on the stack.

        Arrays stay outside that inner pickle, which would hold one more copy of the data.
        """
        buffers: list[pickle.PickleBuffer] = []
        with room_to_recurse():
            fields = pickle.dumps(vars(self), protocol=5, buffer_callback=buffers.append)
        return _unpickled, (fields, [np.frombuffer(each.raw(), np.uint8) for each in buffers])


def _unpickled(fields: bytes, buffers: list[np.ndarray]) -> Document:
    return Document(**pickle.loads(fields, buffers=buffers))


class Saved(NamedTuple):
    """An earlier result."""

    variables: Mapping[str, Any]
    multipliers: Mapping[str, Any] | None
    origin: str  # its file, for a refusal
    labels: Mapping[str, Any] | None = None


@dataclass(frozen=True)
class Overrides:
    """What flags change in a document."""

    set: tuple[Assignment, ...] = ()
    start: tuple[Assignment, ...] = ()
    fix: tuple[Assignment, ...] = ()
    saved: Saved | None = None
    relax: bool = False
    functions: Mapping[str, OwnFunction] | None = None

    def then(self, more: Overrides) -> Overrides:
        lists = self.set + more.set, self.start + more.start, self.fix + more.fix
        return Overrides(*lists, more.saved or self.saved, more.relax or self.relax, self.functions)
