"""Special ordered sets: at most one member is not 0, or in the second kind two neighbours."""

from __future__ import annotations

import numpy as np

from qnopt.arrays import Array
from qnopt.graph import make
from qnopt.graph.blocks import Block
from qnopt.graph.nodes import Node
from qnopt.problem.problem import Constraints, Rows
from qnopt.problem.switches import ALWAYS, SwitchBoard

NAME = "ordered sets"


def with_ordered_sets(old: Constraints, x: Node, numbers: Array, places: Array) -> Constraints:
    """Add a constraint for each set, whose value is the size of the members that should be 0.

    A variable's number names its set, and is negative in the second kind.
    """
    members = np.flatnonzero(numbers)
    if not len(members):
        return old
    members = members[np.lexsort((places[members], numbers[members]))]
    kinds, sets = np.unique(numbers[members], return_inverse=True)
    # A member and perhaps its successor make a window, of which each set has one open.
    has_next = np.append(sets[1:] == sets[:-1], False) & (kinds[sets] < 0)
    board, count = SwitchBoard(), len(members)
    is_zero, is_open = board.new(count), board.new(count)
    through_previous = np.roll(has_next, 1)
    for which, shifts in ((~through_previous, (0,)), (through_previous, (0, 1))):
        windows = [(1.0, np.roll(is_open, shift)[which]) for shift in shifts]
        board.require([(1.0, is_zero[which]), *windows], 1)
    board.require_one_of_each(is_open, sets)

    values, zeros, first = make.pick(x, members), np.zeros(count), old.values.size
    sizes = make.apply("abs", values)
    following = make.pick(sizes, np.roll(np.arange(count), -1))
    in_window = make.add([sizes, make.multiply(make.constant(1.0 * has_next), following)], [1, 1])
    allowed = make.pairwise("max", 0.0, in_window, sets, len(kinds))
    rows = old.rows
    return Constraints(
        (*old.blocks, Block(NAME, first, (len(kinds),), (1,))),
        make.join([old.values, make.subtract(make.total(sizes, sets, len(kinds)), allowed)]),
        Rows(
            make.join([rows.body, values]),
            np.append(rows.lower, zeros),
            np.append(rows.upper, zeros),
        ),
        np.append(old.entry_of_row, first + sets),
        board.finished(np.append(np.full(rows.body.size, ALWAYS), is_zero)),
    )
