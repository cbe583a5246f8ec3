"""A program as it grows: new columns, with the rows and atoms that give them their meaning."""

from __future__ import annotations

import numpy as np

from qnopt.arrays import Array, Indices, Mask
from qnopt.engines.affine import Affine, interleaved
from qnopt.engines.program import UNGUARDED, Atom, Inequalities, Program
from qnopt.graph.intervals import Interval, operation_range
from qnopt.graph.operations import OPERATIONS

NO_OWNER, ITSELF = -1, -1
COLUMN = np.dtype(
    [
        ("lower", float),
        ("upper", float),
        ("is_whole", bool),
        ("is_partial", bool),  # whether it may be undefined within the bounds
        ("owner", int),  # the whole variable that it is, or of which it indicates a value
        ("rank", int),  # of that value
    ]
)


class Untranslatable(Exception):  # noqa: N818
    """No program says what a formula does. The argument names the formula, once that is known."""


class Builder:
    def __init__(self) -> None:
        self.columns, self.width = np.zeros(64, COLUMN), 0
        self.rows: list[Inequalities] = []
        self.atoms: list[Atom] = []

    def new(self, lower: Array, upper: Array, is_whole: Mask | bool = False) -> Affine:
        first, self.width = self.width, self.width + len(lower)
        if self.width > len(self.columns):
            self.columns = np.append(self.columns, np.zeros(self.width, COLUMN))
        own = self.columns[first : self.width]
        own["lower"], own["upper"] = np.fmax(lower, -np.inf), np.fmin(upper, np.inf)
        own["is_whole"], own["owner"] = is_whole, NO_OWNER
        return Affine.of_columns(np.arange(first, self.width))

    def binaries(self, count: int) -> Affine:
        return self.new(np.zeros(count), np.ones(count), True)

    def range_of(self, entries: Affine) -> Interval:
        return Interval(*entries.within(self.columns["lower"], self.columns["upper"]))

    def has_whole_steps(self, entries: Affine) -> Mask:
        """Mark the entries that differ from their offsets by whole numbers."""
        is_whole = self.columns["is_whole"][entries.columns]
        return entries.has_only(is_whole & (entries.slopes == np.rint(entries.slopes)))

    def is_binary(self, columns: Indices) -> Mask:
        own = self.columns[columns]
        return np.asarray(own["is_whole"] & (own["lower"] == 0) & (own["upper"] == 1))

    def as_columns(self, entries: Affine) -> Indices:
        """Return a whole column for each of these whole entries, which is new unless it is one."""
        is_one = (
            (entries.lengths == 1) & (entries.offset == 0) & entries.has_only(entries.slopes == 1)
        )
        others = entries.where(~is_one)
        new = self.new(*self.range_of(others), True)
        self.require(new.minus(others), 0.0, 0.0)
        places = [np.flatnonzero(is_one), np.flatnonzero(~is_one)]
        return interleaved([entries.where(is_one), new], places).columns

    def guards_of(self, truth: Affine) -> Indices:
        """Return the binary columns that equal these entries, which are 0 or 1."""
        guards = self.as_columns(truth)
        self.columns["lower"][guards] = np.maximum(self.columns["lower"][guards], 0)
        self.columns["upper"][guards] = np.minimum(self.columns["upper"][guards], 1)
        return guards

    def require(
        self,
        body: Affine,
        lower: Array | float,
        upper: Array | float,
        guards: Indices | int = UNGUARDED,
    ) -> None:
        rows = Inequalities.of(body, lower, upper, guards)
        # An engine would keep every point inside the domain, also where the row is switched off.
        if (self.columns["is_partial"][body.columns] & (rows.guards[body.rows] != UNGUARDED)).any():
            raise Untranslatable
        if not np.isfinite(body.slopes).all() or not np.isfinite(body.offset).all():
            raise Untranslatable
        self.rows.append(rows)

    def atom(self, kind: str, *arguments: Affine, exponents: Array | None = None) -> Affine:
        ranges = [self.range_of(each) for each in arguments]
        result = self.new(*_atom_range(kind, ranges, exponents))
        is_partial = _may_leave_domain(kind, ranges[0], exponents)
        for each in arguments:
            if not np.isfinite(each.slopes).all() or not np.isfinite(each.offset).all():
                raise Untranslatable
            is_partial |= ~each.has_only(~self.columns["is_partial"][each.columns])
        self.columns["is_partial"][result.columns] = is_partial
        self.atoms.append(Atom(kind, result.columns, arguments, exponents))
        return result

    def finished(self, objective: Affine) -> Program:
        if not np.isfinite(np.append(objective.slopes, objective.offset)).all():
            raise Untranslatable
        lower, upper, is_whole = (
            self.columns[k][: self.width].copy() for k in ("lower", "upper", "is_whole")
        )
        return Program(
            lower, upper, is_whole, objective, Inequalities.joined(self.rows), tuple(self.atoms)
        )


def _atom_range(kind: str, ranges: list[Interval], exponents: Array | None) -> Interval:
    (low, high), size = ranges[0], len(ranges[0].low)
    if kind == "entropy":
        ends = [np.where(each > 0, -each * np.log(each), 0.0) for each in (low, high)]
        return Interval(np.minimum(*ends), np.full(size, 1 / np.e))
    if exponents is None:
        return Interval(
            *(np.broadcast_to(e, size) for e in operation_range(OPERATIONS[kind], ranges))
        )
    low = np.where(exponents == np.rint(exponents), low, np.maximum(low, 0))
    values = [low**exponents, high**exponents, np.clip(0.0, low, high) ** exponents]
    has_pole = (exponents < 0) & (low < 0) & (high >= 0)
    return Interval(
        np.where(has_pole, -np.inf, np.min(values, 0)),
        np.where(has_pole, np.inf, np.max(values, 0)),
    )


def _may_leave_domain(kind: str, argument: Interval, exponents: Array | None) -> Mask:
    low, high = argument
    if exponents is not None:
        return np.asarray(
            (low < 0) & (exponents % 1 != 0) | (low <= 0) & (high >= 0) & (exponents < 0)
        )
    return np.asarray((low <= 0) & (kind == "log") | (low < 0) & (kind == "entropy"))
