"""The choices that are open at a point where several pieces meet."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qnopt.arrays import Array
from qnopt.graph.kinks import Form, Kink
from qnopt.graph.nodes import evaluate
from qnopt.rewrites.pieces import Piece
from qnopt.runs.solvers.kinks.solutions import SolvedPiece
from qnopt.verdict.kinks import offsets

SAMPLES = 40  # points around; two different kinks agree on all of them by a chance of 2⁻³⁹ or so
AROUND = 1e-5  # in typical sizes: well beyond the tolerance of a tie

Entry = tuple[Kink, int]


class Tie(NamedTuple):
    """Entries whose kinks coincide, as for two rows of data with one x. They change together."""

    entries: tuple[Entry, ...]
    options: tuple[tuple[int, ...], ...]  # each has a choice for every entry

    def others(self, piece: Piece) -> Iterator[dict[Entry, int]]:
        """Yield the choices for these entries that differ from those of the piece."""
        own = tuple(int(piece.choices[kink][entry]) for kink, entry in self.entries)
        return (dict(zip(self.entries, each, strict=True)) for each in self.options if each != own)

    def is_settled_by(self, solved: SolvedPiece) -> bool:
        """Tell whether the multipliers show that no other option leads down."""
        return all(solved.is_held_by_its_multiplier(*each) for each in self.entries)


def find_ties(solved: SolvedPiece, sizes: Array) -> list[Tie]:
    """Return the ties at the solution, with entries whose kinks coincide joined in one."""
    options = dict(_options(solved))
    pairs = [entry for entry, each in options.items() if len(each) == 2]
    ties = [Tie((e,), tuple((k,) for k in each)) for e, each in options.items() if len(each) != 2]
    together: dict[object, list[tuple[Entry, bool]]] = {}
    for entry, sides in zip(pairs, _sides_around(solved, pairs, options, sizes), strict=True):
        pattern = (sides ^ sides[0]).tobytes() if len(set(sides)) > 1 else entry
        together.setdefault(pattern, []).append((entry, bool(sides[0])))
    for members in together.values():
        both = (tuple(options[e][side ^ flip] for e, side in members) for flip in (False, True))
        ties.append(Tie(tuple(entry for entry, _ in members), tuple(both)))
    return ties


def _options(solved: SolvedPiece) -> Iterator[tuple[Entry, list[int]]]:
    for kink, choices in solved.piece.choices.items():
        if kink.form is not Form.TIP:
            touching = np.flatnonzero(solved.touching(kink))
            for entry in np.flatnonzero(solved.tied(kink) & (choices >= 0)).tolist():
                terms = touching[kink.groups[touching] == entry].tolist()
                yield (kink, entry), [0, 1] if kink.form is Form.SWITCH else terms


def _sides_around(
    solved: SolvedPiece, entries: list[Entry], options: dict[Entry, list[int]], sizes: Array
) -> Array:
    """Return, for each entry and each point around, whether the second option holds there."""
    problem, sides = solved.rewrite.old, np.zeros((len(entries), SAMPLES), bool)
    outputs = {kink.terms for kink, _ in entries}
    for k, offset in enumerate(offsets(AROUND * sizes, SAMPLES if len(entries) > 1 else 0)):
        values = evaluate(outputs, problem.by_name(solved.x + offset))
        for row, (kink, entry) in enumerate(entries):
            terms, (first, second) = values[kink.terms], options[kink, entry]
            is_switch = kink.form is Form.SWITCH
            sides[row, k] = terms[entry] > 0 if is_switch else terms[second] > terms[first]
    return sides
