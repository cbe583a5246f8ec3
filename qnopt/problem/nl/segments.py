"""Reads the segments of a .nl file, in whatever order they come."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from qnopt.arrays import Array
from qnopt.errors import Notice, listed
from qnopt.problem.nl.expressions import NO_FUNCTIONS, ExpressionReader
from qnopt.problem.nl.header import Header
from qnopt.problem.nl.streams import CUT_SHORT, Stream, count_from, index_below
from qnopt.problem.nl.terms import Expression, NlTerm, TermTable, WeightedSum, leaf

REAL_SUFFIX = 4  # a bit of its kind
OF_WHAT = 3  # two more bits, which are 0 for variables
SET_NUMBER, PLACE_IN_SET = "sosno", "ref"  # the suffixes of special ordered sets
INFINITE = 1e20  # a bound that AMPL's solvers take for none
DEFINED = -1  # the owner of the terms of a defined variable


class Segments:
    """Rows are the constraints, and after them the objectives."""

    def __init__(self, stream: Stream, header: Header) -> None:
        self.stream, self.header, self.table = stream, header, TermTable(header.variables)
        self.start, self.duals = np.zeros(header.variables), np.full(header.constraints, np.nan)
        self.bounds: dict[str, Array] = {}  # of "variables" and "constraints": lower, upper
        self.nonlinear: dict[int, Expression] = {}  # by row
        self.linear: dict[int, WeightedSum] = {}
        self.is_maximised, self.suffixes, self._linear_terms = False, list[str](), 0
        self.ordered_sets = {
            name: np.zeros(header.variables) for name in (SET_NUMBER, PLACE_IN_SET)
        }
        self._leaves: dict[int, NlTerm] = {}  # made as they come: the header may overstate
        self._expression = ExpressionReader(stream, self.table, self._variable).read
        readers = {
            "C": self._constraint,
            "O": self._objective,
            "V": self._defined_variable,
            "J": lambda: self._linear_part(0, header.constraints, "constraint"),
            "G": lambda: self._linear_part(header.constraints, header.objectives, "objective"),
            "b": lambda: self._ranges("variables", header.variables),
            "r": lambda: self._ranges("constraints", header.constraints),
            "x": lambda: self._values(self.start, "variable"),
            "d": lambda: self._values(self.duals, "constraint"),
            "k": self._column_counts,
            "S": self._suffix,
            "F": self._imported_function,
            "L": self._logical_constraint,
        }
        while not stream.is_at_end:
            if not (read := readers.get(chr(stream.letter()))):
                raise stream.refusal("the file is damaged: a segment should begin here")
            read()
        self._check_complete()
        del self._expression  # it refers back to us, which would keep every word in memory

    def row(self, number: int) -> int:
        """Lists the whole of a row in the table."""
        self.table.owner, linear = number, self.linear.get(number, 0.0)
        return self.table.number_of(self.table.add([self.nonlinear[number], linear]))

    @property
    def warnings(self) -> list[Notice]:
        found = []
        if names := tuple(dict.fromkeys(self.suffixes)):
            found.append(Notice("ignored_suffixes", f"suffixes ignored: {listed(names)}", names))
        if (count := self.header.objectives) > 1:
            found.append(Notice("several_objectives", f"of {count} objectives, the first is used"))
        return found

    def _variable(self) -> NlTerm:
        if (term := self._leaves.get(number := self.stream.whole())) is None:
            if not 0 <= number < self.header.variables:
                cause = f"there is no variable {number}, or it is not yet defined"
                raise self.stream.refusal(cause)
            term = self._leaves[number] = leaf(number)
        return term

    def _new_row(self, first: int, count: int, what: str, known: Mapping[int, object]) -> int:
        if (row := first + index_below(self.stream, count, what)) in known:
            raise self.stream.refusal(f"the file is damaged: this {what} has come before")
        return row

    def _constraint(self) -> None:
        row = self._new_row(0, self.header.constraints, "constraint", self.nonlinear)
        self.nonlinear[row] = self._expression(row)

    def _objective(self) -> None:
        first = self.header.constraints
        row = self._new_row(first, self.header.objectives, "objective", self.nonlinear)
        if (sense := self.stream.whole()) not in (0, 1):
            raise self.stream.refusal("an objective's sense must be 0 or 1")
        self.is_maximised |= row == first and sense == 1
        self.nonlinear[row] = self._expression(row)

    def _defined_variable(self) -> None:
        first, number = self.header.variables, self.stream.whole()
        if not first <= number < first + self.header.defined or number in self._leaves:
            raise self.stream.refusal(f"variable {number} cannot be defined here")
        count, _ = count_from(self.stream), self.stream.whole()
        total = self.table.add([self._weighted(count), self._expression(DEFINED)])
        self._leaves[number] = leaf(self.table.number_of(total))

    def _linear_part(self, first: int, count: int, what: str) -> None:
        row, terms = self._new_row(first, count, what, self.linear), count_from(self.stream)
        self.linear[row] = self._weighted(terms)
        self._linear_terms += terms

    def _weighted(self, count: int) -> WeightedSum:
        """A weight of 0 only says that the variable is in the nonlinear part."""
        pairs = [(self._variable(), self.stream.real()) for _ in range(count)]
        return WeightedSum([(weight, term) for term, weight in pairs if weight])

    def _ranges(self, what: str, count: int) -> None:
        lower, upper = np.array([self._range() for _ in range(count)]).reshape(-1, 2).T
        is_open = lower < upper
        lower[is_open & (lower <= -INFINITE)], upper[is_open & (upper >= INFINITE)] = (
            -np.inf,
            np.inf,
        )
        self.bounds[what] = np.array([lower, upper])

    def _range(self) -> tuple[float, float]:
        stream = self.stream
        match chr(stream.letter()):
            case "0":
                return stream.real(), stream.real()
            case "1":
                return -np.inf, stream.real()
            case "2":
                return stream.real(), np.inf
            case "3":
                return -np.inf, np.inf
            case "4":
                return (value := stream.real()), value
            case "5":
                raise stream.refusal("complementarity constraints are not supported")
        raise stream.refusal("the file is damaged: a kind of range, 0 to 4, should stand here")

    def _values(self, into: Array, what: str) -> None:
        for _ in range(count_from(self.stream)):
            k = index_below(self.stream, len(into), what)
            into[k] = self.stream.real()
            if np.isinf(into[k]):
                raise self.stream.refusal("a starting value must be finite")

    def _column_counts(self) -> None:
        for _ in range(count_from(self.stream)):
            self.stream.whole()

    def _suffix(self) -> None:
        kind, count, name = self.stream.whole(), count_from(self.stream), self.stream.name()
        value = self.stream.real if kind & REAL_SUFFIX else self.stream.whole
        if name in self.ordered_sets and not kind & OF_WHAT:
            for _ in range(count):
                k = index_below(self.stream, self.header.variables, "variable")
                self.ordered_sets[name][k] = value()
            return
        for _ in range(count):
            self.stream.whole()
            value()
        self.suffixes += [name] * bool(count)

    def _imported_function(self) -> None:
        _ = [self.stream.whole() for _ in range(3)]
        cause = f"the imported function '{self.stream.name()}' is not supported"
        raise self.stream.refusal(cause, NO_FUNCTIONS)

    def _logical_constraint(self) -> None:
        raise self.stream.refusal("logical constraints are not supported")

    def _check_complete(self) -> None:
        header = self.header
        if not header.constraints:
            self.bounds["constraints"] = np.empty((2, 0))
        missing = {
            "a constraint or objective": len(self.nonlinear)
            < header.constraints + header.objectives,
            "the bounds of the variables": "variables" not in self.bounds,
            "the ranges of the constraints": "constraints" not in self.bounds,
            "linear terms that its header announces": self._linear_terms < header.linear_terms,
        }
        for what in (what for what, is_missing in missing.items() if is_missing):
            raise self.stream.refusal(f"{CUT_SHORT}: it lacks {what}")
