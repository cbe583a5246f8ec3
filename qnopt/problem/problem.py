"""A checked problem: sizes known, constants evaluated, formulas turned into a graph."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from qnopt.arrays import Array, Mask
from qnopt.errors import Notice
from qnopt.graph.blocks import Block, labels
from qnopt.graph.implicit import System, systems_in
from qnopt.graph.kinks import Kink
from qnopt.graph.nodes import Constant, Node, with_origins
from qnopt.problem.discrete import Discrete
from qnopt.problem.document import Document, Overrides, Setting
from qnopt.problem.names import Names
from qnopt.problem.observations import Change, Fit, Likelihood
from qnopt.problem.structure import Structure
from qnopt.problem.switches import RowSwitches

ESTIMATING = ("residuals", "fit", "loglikelihood")  # the kinds of problem that have errors


@dataclass(frozen=True)
class Rows:
    """Constraints as the methods see them: lower <= body <= upper."""

    body: Node
    lower: Array
    upper: Array


@dataclass(frozen=True)
class Constraints:
    """Constraints as the user wrote them. A range whose ends vary has two rows for an entry."""

    blocks: tuple[Block, ...]
    values: Node  # left side minus right side; for a range, the middle
    rows: Rows
    entry_of_row: Array
    switches: RowSwitches | None = None  # unless all rows must hold


class Goal(NamedTuple):
    """One of several objectives."""

    text: str
    sense: int  # 1 to minimise it, and -1 to maximise it
    node: Node


@dataclass(frozen=True)
class Expected:
    status: str
    objective: float | None
    values: dict[str, Array]
    tolerance: float


@dataclass(frozen=True)
class Reading:
    """What a problem was read from. Flags, `show` and plots need it; solving does not."""

    names: Names
    overrides: Overrides
    lower: Array  # as declared
    upper: Array

    @property
    def document(self) -> Document:
        return self.names.document

    @cached_property
    def constants(self) -> dict[str, Array]:
        """Parameters and data that are numbers."""
        return {
            name: tensor.node.values.reshape(tensor.shape)
            for name, tensor in self.names.scope.names.items()
            if isinstance(tensor.node, Constant) and not tensor.is_text
        }


class Origin(Protocol):
    """The rewrite that made a problem, as far as is needed to speak to the user about it."""

    old: Problem
    smooths_kinks: bool

    def back(self, x: Array) -> Array: ...

    def original_mask(self, variables: Mask) -> Mask: ...


@dataclass(frozen=True)
class Problem:
    """Numbers and graphs. It can be changed with `replace`, and pickled."""

    name: str
    kind: str  # the objective's key in the file, or 'equations' where there is none
    variables: tuple[Block, ...]
    start: Array  # all variables end to end, inside the bounds
    lower: Array
    upper: Array
    objective: Node  # to be minimised: the user's, times `sign`
    sign: int
    fit: Fit | None
    constraints: Constraints
    report: tuple[Block, ...]
    report_values: Node
    likelihood: Likelihood | None = None  # it lapses when the objective is replaced
    with_true_x: Problem | None = None  # the larger fit that `sigma_x` asks for
    discrete: Discrete | None = None
    logarithmic: tuple[str, ...] = ()  # the variables that are searched by decades
    is_in_logarithms: bool = False  # whether every variable has been replaced by its logarithm
    has_data: bool = False
    has_start: bool = True  # whether the user gave one
    goals: tuple[Goal, ...] = ()  # if there are several objectives; `objective` is then the first
    units: dict[str, Any] | None = None  # their symbols, as a result lists them
    by: str | None = None  # the column whose groups are to be fitted apart
    starts: tuple[Array, ...] = ()  # further ones; NaN stands for the entry of `start`
    is_resumed: bool = False  # whether the start is an earlier result
    multipliers: Array | None = None  # of the rows, in that result
    solver: Mapping[str, Setting] = field(default_factory=dict)
    expected: Expected | None = None
    warnings: tuple[Notice, ...] = ()
    seconds: float = 0.0  # spent on building it
    read_from: Reading | None = field(default=None, repr=False)
    origin: Origin | None = field(default=None, repr=False)  # None: the user wrote it
    _structure: Structure | None = field(default=None, repr=False, compare=False)

    def __post_init__(self) -> None:
        """Keep the structure that `replace` hands on, unless the graph has changed."""
        if self.likelihood and self.likelihood.objective is not self.objective:
            object.__setattr__(self, "likelihood", None)
        residuals = self.fit.residuals if self.fit else None
        own = Structure(self.variables, self.objective, self.constraints.rows.body, residuals)
        if not (self._structure and self._structure.is_same_graph(own)):
            object.__setattr__(self, "_structure", own)

    @property
    def objective_unit(self) -> str:
        return str(self.units["objective"]) if self.units else ""

    @property
    def structure(self) -> Structure:
        assert self._structure
        return self._structure

    @property
    def reading(self) -> Reading:
        assert self.read_from, "this problem was not read from a document"
        return self.read_from

    @property
    def document(self) -> Document:
        return self.reading.document

    @property
    def observations(self) -> Fit | Likelihood | None:
        return self.fit or self.likelihood

    @property
    def kinks(self) -> list[Kink]:
        return self.structure.kinks

    @property
    def systems(self) -> list[System]:
        """The recurrences and differential equations, those of the report included."""
        return list(dict.fromkeys([*self.structure.systems, *systems_in([self.report_values])]))

    @property
    def has_objective(self) -> bool:
        """Whether one feasible point can be better than another."""
        return not isinstance(self.objective, Constant)

    @property
    def has_choices(self) -> bool:
        """Whether it has whole variables or alternatives, and so needs a search."""
        return bool(self.discrete or self.constraints.switches)

    @property
    def is_smooth_form(self) -> bool:
        """Whether it stands for a problem with kinks."""
        return self.origin is not None and self.origin.smooths_kinks

    @property
    def written(self) -> Problem:
        """The problem as the user wrote it, before any rewrite."""
        return self.origin.old.written if self.origin else self

    def written_point(self, x: Array) -> Array:
        """Return the point of the user's problem that x stands for."""
        return self.origin.old.written_point(self.origin.back(x)) if self.origin else x

    def labels(self, chosen: Mask) -> tuple[str, ...]:
        """Return the user's names for the chosen variables. Those of a rewrite have none."""
        if self.origin:
            return self.origin.old.labels(self.origin.original_mask(chosen))
        return labels(self.variables, chosen)

    def by_name(self, x: Array) -> dict[str, Array]:
        return {block.name: x[block.stretch] for block in self.variables}

    def started_at(self, start: Array) -> Problem:
        return replace(self, start=np.clip(start, self.lower, self.upper))

    def holding(self, held: Mask, x: Array) -> Problem:
        """Return the problem with these variables fixed at their values in x."""
        lower, upper = np.where(held, x, self.lower), np.where(held, x, self.upper)
        return replace(self, lower=lower, upper=upper).started_at(self.start)

    def mapped(self, change: Change) -> Problem:
        """Return the problem with the same change to all its graphs. Shared nodes must stay so."""
        rows = replace(self.constraints.rows, body=change(self.constraints.rows.body))
        return replace(
            self,
            objective=change(self.objective),
            fit=self.fit and self.fit.mapped(change),
            likelihood=self.likelihood and self.likelihood.mapped(change),
            constraints=replace(self.constraints, rows=rows),
            report_values=change(self.report_values),
        )

    def further_starts(self) -> list[Array]:
        filled = (np.where(np.isnan(each), self.start, each) for each in self.starts)
        return [np.clip(each, self.lower, self.upper) for each in filled]

    def __getstate__(self) -> tuple[list[Node], dict[str, Any]]:
        """The nodes go first, operands before their uses, so that pickle need not recurse."""
        outputs = [self.objective, self.report_values]
        outputs += [self.constraints.values, self.constraints.rows.body]
        if self.observations:
            outputs += self.observations.nodes
        if self.read_from:
            outputs += [tensor.node for tensor in self.read_from.names.scope.names.values()]
        return with_origins(outputs), vars(self) | {"_structure": None}

    def __setstate__(self, state: tuple[list[Node], dict[str, Any]]) -> None:
        vars(self).update(state[1])
        self.__post_init__()
