"""A program as the text of SCIP's own format, which it reads faster than Python could build it."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from qnopt.engines.affine import Affine
from qnopt.engines.program import UNGUARDED, Atom, Program

LONGEST_REPEATED = 2000  # characters: a longer atom gets a variable, so that no text explodes


class Writer:
    """An atom is written in where it is used, since SCIP finds squares and convex sums that way."""

    def __init__(self, program: Program) -> None:
        self.program, self.is_atom = program, program.is_atom
        self.names = [f"<x{k}>" for k in range(program.width)]
        self.variables = [
            _variable(k, program.lower[k], program.upper[k], program.is_whole[k])
            for k in np.flatnonzero(~self.is_atom).tolist()
        ]
        self.constraints: list[str] = []
        self.costs = dict[int, float]()

    def text(self) -> str:
        program = self.program
        self._write_atoms()
        self._write_rows()
        objective = program.objective
        is_curved = self.is_atom[objective.columns]
        self.costs = dict(
            zip(
                objective.columns[~is_curved].tolist(),
                objective.slopes[~is_curved].tolist(),
                strict=True,
            )
        )
        if is_curved.any():
            curved = objective._replace(slopes=objective.slopes * is_curved).times(1.0)
            self.variables.append((program.width, "continuous", "-inf,+inf"))
            self.costs[program.width] = 1.0
            self._add("nonlinear", f"{next(self._sums(curved))} -<x{program.width}> <= 0")
        lines = [
            "STATISTICS",
            "  Problem name : qnopt",
            "OBJECTIVE",
            "  Sense : minimize",
            "VARIABLES",
        ]
        lines += [
            f"  [{kind}] <x{k}>: obj={self.costs.get(k, 0.0)!r}, original bounds=[{ends}]"
            for k, kind, ends in self.variables
        ]
        return "\n".join([*lines, "CONSTRAINTS", *self.constraints, "END", ""])

    def _add(self, kind: str, text: str) -> str:
        name = f"<c{len(self.constraints)}>"
        self.constraints.append(f"  [{kind}] {name}: {text};")
        return name

    def _sums(self, entries: Affine, times: str = "*") -> Iterator[str]:
        pairs = zip(entries.slopes.tolist(), entries.columns.tolist(), strict=True)
        terms = [f"{slope:+}{times}{self.names[k]}" for slope, k in pairs]
        ends = entries.rows.searchsorted(np.arange(entries.size + 1)).tolist()
        for first, last, offset in zip(ends, ends[1:], entries.offset.tolist(), strict=False):
            yield " ".join(terms[first:last]) + (f" {offset:+}" if offset or first == last else "")

    def _write_atoms(self) -> None:
        program, rows = self.program, self.program.rows
        users = [program.objective, rows.body]
        uses = np.bincount(
            np.concatenate([each.columns for each in users]), minlength=program.width
        )
        for atom in reversed(program.atoms):
            for each in atom.arguments:
                np.add.at(uses, each.columns, uses[atom.columns][each.rows] > 0)
        is_guarded = np.zeros(program.width, bool)  # an indicator takes only linear rows
        is_guarded[rows.body.columns[rows.guards[rows.body.rows] != UNGUARDED]] = True
        for atom in program.atoms:
            for k, text in zip(atom.columns.tolist(), self._atom(atom), strict=True):
                if is_guarded[k] or (uses[k] > 1 and len(text) > LONGEST_REPEATED):
                    self.variables.append(_variable(k, program.lower[k], program.upper[k], False))
                    self._add("nonlinear", f"{text} -{self.names[k]} == 0")
                    self.is_atom[k] = False
                else:
                    self.names[k] = text

    def _atom(self, atom: Atom) -> Iterator[str]:
        arguments = zip(*map(self._sums, atom.arguments), strict=True)
        for k, texts in enumerate(arguments):
            if atom.exponents is not None:
                yield f"({texts[0]})^({float(atom.exponents[k])!r})"
            elif atom.kind == "multiply":
                yield "({})*({})".format(*texts)
            else:
                yield f"{atom.kind}({texts[0]})"

    def _write_rows(self) -> None:
        rows = self.program.rows
        rows = rows.where(np.isfinite(rows.lower) | np.isfinite(rows.upper))
        is_linear = rows.body.has_only(~self.is_atom[rows.body.columns]) & ~rows.body.is_constant
        for kind, own in (("linear", rows.where(is_linear)), ("nonlinear", rows.where(~is_linear))):
            sums = self._sums(own.body, "" if kind == "linear" else "*")
            for body, low, high, guard in zip(sums, *(e.tolist() for e in own[1:]), strict=True):
                if guard == UNGUARDED:
                    self._add(kind, _relation(body, low, high))
                    continue
                slack = self.program.width + 1 + len(self.variables)
                self.variables.append((slack, "continuous", "0,+inf"))
                row = self._add("linear", f"{body * (kind == 'linear')} -1<x{slack}> <= {high!r}")
                self._add("indicator", f"<x{guard}> = 1 -> <x{slack}> = 0 ({row})")


def _variable(k: int, lower: float, upper: float, is_whole: bool) -> tuple[int, str, str]:
    kind = "continuous" if not is_whole else "binary" if 0 <= lower <= upper <= 1 else "integer"
    return int(k), kind, f"{float(lower) + 0.0:+},{float(upper) + 0.0:+}"


def _relation(body: str, low: float, high: float) -> str:
    if low == high:
        return f"{body} == {high!r}"
    if high == np.inf:
        return f"{body} >= {low!r}"
    return f"{body} <= {high!r}" if low == -np.inf else f"{low!r} <= {body} <= {high!r}"
