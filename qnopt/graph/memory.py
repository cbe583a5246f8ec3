"""Running out of memory while a problem is read, as a refusal that says where."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from qnopt import machine
from qnopt.errors import Place, ProblemError, out_of_memory
from qnopt.language.syntax import Span

_BYTES_PER_ENTRY = 10  # a double, and a margin for everything else
_ALWAYS_FITS = 10**7  # entries; for fewer the system is not asked


def check_memory(entries: float, where: Span | Place) -> None:
    """In advance, as a system that has promised too much ends the process without a word."""
    if entries > _ALWAYS_FITS and entries * _BYTES_PER_ENTRY > machine.memory():
        raise out_of_memory(where.place if isinstance(where, Span) else where)


@contextmanager
def memory_for(place: Place, entries: float = 0) -> Iterator[None]:
    """Around work that is known to need at least this many entries."""
    check_memory(entries, place)
    try:
        yield
    except ProblemError:
        raise
    except Exception as error:
        if machine.is_out_of_memory(error):
            raise out_of_memory(place) from None
        raise
