"""Labels, each with a number for a key, so that arrays of them are looked up and joined quickly.

A label that is a number is its own key. The key of any other is a 60-bit hash of its text, in a
range of doubles that data do not reach. So two tables agree on keys without knowing each other.
"""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from qnopt.arrays import Array, Indices
from qnopt.errors import did_you_mean, listed

LEAST_EXPONENT, EXPONENTS = 700, 256  # of the keys of text
MOST_COMPARED = 10_000  # labels among which the nearest is sought
MOST_SHOWN = 4
_IS_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,2})?", re.ASCII).fullmatch


class Labels:
    """Distinct labels, in order."""

    def __init__(self, keys: Array, texts: Sequence[str] | None = None) -> None:
        self.keys, self._texts = keys, texts

    @staticmethod
    def of(cells: Iterable[str]) -> tuple[Labels, Array]:
        """The labels in order of first appearance, and each cell's key."""
        cells = list(cells)
        texts = {cell: unicodedata.normalize("NFC", cell.strip()) for cell in dict.fromkeys(cells)}
        are_numbers = all(map(_IS_NUMBER, texts.values()))
        by_text = {text: float(text) if are_numbers else _key(text) for text in texts.values()}
        by_cell = {cell: by_text[text] for cell, text in texts.items()}
        keys = np.fromiter(map(by_cell.__getitem__, cells), float, len(cells))
        if are_numbers:
            return Labels(in_order_of_appearance(keys)), keys
        return Labels(np.array(list(by_text.values())), tuple(by_text)), keys

    @staticmethod
    def of_text(text: str) -> Labels:
        """One label in quotes, which is text even if it looks like a number."""
        text = unicodedata.normalize("NFC", text.strip())
        return Labels(np.array([_key(text)]), (text,))

    @staticmethod
    def joined(parts: Sequence[Labels]) -> Labels:
        """The labels of all the parts, in order of first appearance."""
        keys = np.concatenate([each.keys for each in parts])
        first = np.sort(np.unique(keys, return_index=True)[1])
        if not any(each.is_text for each in parts):
            return Labels(keys[first])
        names = [each.name(k) for each in parts for k in range(len(each))]
        return Labels(keys[first], [names[k] for k in first.tolist()])

    def __len__(self) -> int:
        return len(self.keys)

    @property
    def is_text(self) -> bool:
        return self._texts is not None

    @property
    def opening(self) -> str:
        """The first few, to show their order in a message."""
        names = [self.name(k) for k in range(min(len(self), MOST_SHOWN))]
        return f"({', '.join(names + ['...'] * (len(self) > MOST_SHOWN))})"

    def has_those_of(self, other: Labels) -> bool:
        """Tell whether both are the same labels, in whatever order."""
        return len(self) == len(other) and np.array_equal(self._sorted[1], other._sorted[1])

    def name(self, position: int) -> str:
        return self._texts[position] if self._texts else _written(self.keys[position])

    def name_of(self, key: float) -> str:
        (position,) = self.positions(np.array([key]))
        return self.name(position) if position >= 0 else _written(key)

    def as_list(self) -> list[str] | list[float]:
        """As JSON has them."""
        if self._texts is not None:
            return list(self._texts)
        return [int(key) if _is_whole(key) else key for key in self.keys.tolist()]

    def positions(self, keys: Array) -> Indices:
        """-1 where there is no such label."""
        if not len(self):
            return np.full(keys.shape, -1)
        order, ascending = self._sorted
        found = order[np.minimum(ascending.searchsorted(keys), len(self) - 1)]
        return np.where(self.keys[found] == keys, found, -1)

    def among(self, keys: Array) -> Labels:
        """Those that appear among these keys, in that order."""
        distinct = in_order_of_appearance(keys)
        return Labels(distinct, self._texts and [self._texts[k] for k in self.positions(distinct)])

    def union(self, other: Labels) -> Labels:
        new = np.flatnonzero(self.positions(other.keys) < 0)
        keys = np.append(self.keys, other.keys[new])
        if not (self.is_text or other.is_text):
            return Labels(keys)
        return Labels(keys, [*map(self.name, range(len(self))), *map(other.name, new.tolist())])

    def hint_for(self, unknown: str) -> str:
        names = [self.name(k) for k in range(min(len(self), MOST_COMPARED))]
        nearest = did_you_mean(unknown, names) if self.is_text else None
        return nearest or (f"there are {listed(names)}" if names else "there are none")

    @cached_property
    def _sorted(self) -> tuple[Indices, Array]:
        order = np.argsort(self.keys)
        return order, self.keys[order]


def as_headings(cells: Sequence[str]) -> Labels | None:
    """Return the cells as labels, if they tell rows or columns apart."""
    labels = Labels.of(cells)[0]
    return labels if cells and all(cells) and len(labels) == len(cells) else None


def in_order_of_appearance(keys: Array) -> Array:
    return np.asarray(keys[np.sort(np.unique(keys, return_index=True)[1])])


def _is_whole(number: float) -> bool:
    return float(number).is_integer() and abs(number) < 2**53


def _written(number: float) -> str:
    return str(int(number)) if _is_whole(number) else repr(float(number))


def _key(text: str) -> float:
    from hashlib import blake2b

    if _IS_NUMBER(text) and _written(float(text)) == text:
        return float(text)
    digest = blake2b(text.encode(errors="surrogatepass"), digest_size=8).digest()
    exponent, mantissa = divmod(int.from_bytes(digest), 2**52)
    return math.ldexp(1 + mantissa / 2**52, LEAST_EXPONENT + exponent % EXPONENTS)
