"""Refusals of bad input, and the places in a user's file that they point at."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Place:
    """A position in a file. Lines and columns count from 1; 0 means that there is none."""

    file: str
    line: int = 0
    column: int = 0
    text: str = ""  # the whole line
    width: int = 1  # of the caret

    def __str__(self) -> str:
        return f"{self.file}:{self.line}:{self.column}" if self.line else self.file


class ProblemError(Exception):
    """Bad input: where it is, why it is refused, and what to do instead."""

    def __init__(self, cause: str, place: Place | None = None, hint: str | None = None) -> None:
        super().__init__(cause, place, hint)
        self.cause, self.place, self.hint = cause, place, hint

    def __str__(self) -> str:
        where = f"{self.place}: " if self.place else ""
        return where + self.cause + (f"\nhint: {self.hint}" if self.hint else "")


def out_of_memory(place: Place) -> ProblemError:
    hint = "use smaller arrays or less data, or a machine with more memory"
    return ProblemError("this does not fit in this machine's memory", place, hint)


@dataclass(frozen=True)
class Notice:
    """A warning or a diagnosis. Scripts read the code, people read the text."""

    code: str
    text: str
    names: tuple[str, ...] = ()


def did_you_mean(word: str, known: Iterable[str]) -> str | None:
    from difflib import get_close_matches

    by_lower_case = {name.lower(): name for name in known}
    nearest = get_close_matches(word.lower(), by_lower_case, n=1)
    return f"did you mean '{by_lower_case[nearest[0]]}'?" if nearest else None


def listed(names: Iterable[str], most: int = 6) -> str:
    """'a, b and c', or 'a, b and 98 more'."""
    words = list(names)
    if len(words) > most:
        words[most - 1 :] = [f"{len(words) - most + 1:,} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))
