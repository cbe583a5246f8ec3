"""Reads declarations of which several may be pieces of one array."""

from __future__ import annotations

from collections.abc import Iterable

from qnopt.language.parser import array_in_key, parse_piece_key
from qnopt.language.syntax import Generator, Pieces
from qnopt.problem.document import Declaration
from qnopt.problem.reading.nodes import Pair
from qnopt.problem.reading.values import filled, labelled_or_formula


def by_array(entries: Iterable[Pair]) -> list[list[Pair]]:
    """The pieces of each array together, and every other entry alone."""
    groups: dict[str | int, list[Pair]] = {}
    for position, entry in enumerate(entries):
        groups.setdefault(array_in_key(entry.key.text) or position, []).append(entry)
    return list(groups.values())


def read_pieces(entries: list[Pair]) -> Declaration:
    pieces = []
    for entry in entries:
        name, loop = parse_piece_key(entry.key.text)
        pieces.append(Generator(name.span, labelled_or_formula(filled(entry)), loop))
    first = pieces[0].span
    return Declaration(name.name, first.place, None, Pieces(first, tuple(pieces)))
