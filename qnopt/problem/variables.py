"""The variables end to end: their starts and bounds, with --start and --fix applied."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from qnopt.arrays import Array, Indices
from qnopt.errors import ProblemError
from qnopt.problem.document import Assignment
from qnopt.problem.joining import memory_to_join
from qnopt.problem.names import Fields, Names, target_of
from qnopt.problem.problem import Overrides, label


class Variables:
    def __init__(self, names: Names, overrides: Overrides) -> None:
        self._names = names
        declared = names.document.variables
        self.blocks = names.blocks(entry.name for entry in declared)
        self._by_name = {block.name: block for block in self.blocks}
        fields = [names.fields[entry.name] for entry in declared]
        if not self.blocks[-1].stretch.stop:
            raise ProblemError("there are no variables: this range is empty", declared[0].place)
        with memory_to_join(declared, self.blocks, len(Fields._fields)):
            self.start, self.lower, self.upper = map(np.concatenate, zip(*fields, strict=True))
            self._check()
            self.start = self._started_at(overrides.start)
        # Bounds close only afterwards, so that a later --fix can replace an earlier one.
        for fixed in [self._fix(assignment) for assignment in overrides.fix]:
            self.lower[fixed] = self.upper[fixed] = self.start[fixed]

    def further_starts(self) -> tuple[Array, ...]:
        document = self._names.document
        with memory_to_join(document.variables, self.blocks, len(document.starts)):
            return tuple(map(self._started_at, document.starts))

    def _started_at(self, assignments: Iterable[Assignment]) -> Array:
        start = self.start.copy()
        for assignment in assignments:
            self._assign(assignment, start)
        return np.clip(start, self.lower, self.upper, out=start)

    def _check(self) -> None:
        lower, upper = self.lower, self.upper
        faults = {
            "the start of {name} is {start}, but must be a finite number": ~np.isfinite(self.start),
            "the bounds of {name}, {lower} and {upper}, leave no finite value": (
                ~(lower < np.inf) | ~(upper > -np.inf)
            ),
            "the lower bound of {name}, {lower:g}, is above its upper bound, {upper:g}": (
                lower > upper
            ),
        }
        for cause, wrong in faults.items():
            if wrong.any():
                k = int(wrong.argmax())
                which = sum(block.stretch.stop <= k for block in self.blocks)
                name = label(self.blocks, k)
                cause = cause.format(name=name, start=self.start[k], lower=lower[k], upper=upper[k])
                raise ProblemError(cause, self._names.document.variables[which].place)

    def _assign(self, assignment: Assignment, vector: Array) -> Indices:
        name, blocks = target_of(assignment), self._by_name
        if name not in blocks:
            raise self._names.not_among(name, assignment.target.span.place, blocks, "a variable")
        block, array = blocks[name], self._names.scope.names[name]
        positions = block.offset + self._names.assign(assignment, array, vector[block.stretch])
        if not np.isfinite(vector[positions]).all():
            raise ProblemError("this value is not a finite number", assignment.value.span.place)
        return positions

    def _fix(self, assignment: Assignment) -> Indices:
        """Sets the start of the entries to be fixed, and says which they are."""
        fixed = self._assign(assignment, self.start)
        values = self.start[fixed]
        outside = fixed[(values < self.lower[fixed]) | (values > self.upper[fixed])]
        if len(outside):
            k = outside[0]
            name, bounds = label(self.blocks, k), f"{self.lower[k]:g} to {self.upper[k]:g}"
            cause = f"cannot fix {name} at {self.start[k]:g}: its bounds are {bounds}"
            raise ProblemError(cause, assignment.value.span.place)
        return fixed
