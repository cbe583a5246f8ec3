"""What evaluating the formulas brings to light, and a result should warn of."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

from qnopt.errors import Notice
from qnopt.language.labels import Labels
from qnopt.language.syntax import Span

MOST_OF_A_KIND = 3  # warnings

_listening: ContextVar[Remarks | None] = ContextVar("remarks", default=None)


class Remarks:
    """Collects the remarks that are made while it listens."""

    def __init__(self) -> None:
        self.notices: dict[str, dict[str, Notice]] = {}  # by code and text
        self.by_position: dict[tuple[Labels, ...], Span] = {}  # each axis's keys, and a first use

    @contextmanager
    def listening(self) -> Iterator[None]:
        token = _listening.set(self)
        try:
            yield
        finally:
            _listening.reset(token)

    def warnings(self) -> Iterator[Notice]:
        for alike in self.notices.values():
            yield from list(alike.values())[:MOST_OF_A_KIND]
        yield from list(self._rival_orders())[:MOST_OF_A_KIND]

    def _rival_orders(self) -> Iterator[Notice]:
        """Yield a warning for labels that are taken by position in two orders."""
        first_uses: dict[bytes, tuple[tuple[Labels, ...], Span]] = {}
        for keys, span in self.by_position.items() if len(self.by_position) > 1 else ():
            for members in dict.fromkeys(np.sort(key.keys).tobytes() for key in keys):
                earlier, where = first_uses.setdefault(members, (keys, span))
                if orders := different_orders(earlier, keys):
                    text = (
                        f"the same labels are taken by position in two orders: {orders[0].opening} "
                        f"at {located(where)}, and {orders[1].opening} at {located(span)}; "
                        "declare the arrays over the labels, as in x[s in COLUMN]"
                    )
                    yield Notice("labels_by_position", text)


def remark(code: str, text: str) -> None:
    if remarks := _listening.get():
        remarks.notices.setdefault(code, {})[text] = Notice(code, text)


def remark_on_position(keys: tuple[Labels, ...], span: Span) -> None:
    """Note that the order of an axis with these keys matters here."""
    if keys and (remarks := _listening.get()):
        remarks.by_position.setdefault(keys, span)


def different_orders(
    ones: Sequence[Labels], others: Sequence[Labels]
) -> tuple[Labels, Labels] | None:
    """Return a key of each with the same labels, unless some such pair is in the same order."""
    pairs = [(a, b) for a in ones for b in others if a.has_those_of(b)]
    if any(a is b or np.array_equal(a.keys, b.keys) for a, b in pairs):
        return None
    return pairs[0] if pairs else None


def located(span: Span) -> str:
    line = span.place.line
    return f"'{span.excerpt}'" + f" (line {line})" * bool(line)
