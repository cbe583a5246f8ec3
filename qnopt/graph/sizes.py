"""Refuses arrays that are too large, one by one and together."""

from __future__ import annotations

from dataclasses import dataclass
from math import prod

from qnopt.errors import ProblemError
from qnopt.graph.memory import check_memory
from qnopt.language.syntax import Span
from qnopt.limits import MAX_AXES, MAX_ENTRIES, MAX_TOTAL_ENTRIES

ARRAYS_PER_CONSTRAINT = 3  # its lower bounds, its upper bounds, and the entry of each row


def check_size(entries: float, span: Span, most: int = MAX_ENTRIES) -> None:
    if entries > most:
        count = f"{entries:,.0f}" if entries < 1e18 else "over 10^18"
        raise ProblemError(f"this is too large: {count} entries, the cap is {most:,}", span.place)


def check_axes(count: int, span: Span) -> None:
    if count > MAX_AXES:
        raise ProblemError(f"an array can have at most {MAX_AXES} indices", span.place)


def check_shape(shape: tuple[int, ...], span: Span) -> None:
    """An empty axis counts as one entry, since the other axes are still walked."""
    check_axes(len(shape), span)
    check_size(prod(filter(None, shape)), span)


@dataclass(slots=True)
class Tally:
    """The entries of all arrays so far. Constants take memory now, the others when evaluated."""

    constant: int = 0
    varying: int = 0

    def check(self, span: Span, coming: int = 0) -> None:
        self.check_cap(span, coming)
        check_memory(self.constant + coming, span)

    def check_cap(self, span: Span, coming: int = 0) -> None:
        total = self.constant + self.varying + coming
        if total > MAX_TOTAL_ENTRIES:
            cause = f"the arrays up to here are too large together: {total:,} entries"
            raise ProblemError(f"{cause}, the cap is {MAX_TOTAL_ENTRIES:,}", span.place)
