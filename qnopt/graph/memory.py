"""Running out of memory while a problem is read, as a refusal that says where."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from qnopt import machine
from qnopt.errors import Place, ProblemError
from qnopt.language.syntax import Span

_BYTES_PER_ENTRY = 10  # a double, and a margin for everything else
_ALWAYS_FITS = 10**7  # entries; for fewer the system is not asked


def out_of_memory(place: Place) -> ProblemError:
    hint = "use smaller arrays or less data, or a machine with more memory"
    return ProblemError("this does not fit in this machine's memory", place, hint)


def check_memory(entries: float, span: Span) -> None:
    """In advance, as a system that has promised too much ends the process without a word."""
    if entries > _ALWAYS_FITS and entries * _BYTES_PER_ENTRY > machine.memory():
        raise out_of_memory(span.place)


@contextmanager
def memory_for(place: Place) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise out_of_memory(place) from None
