"""Declarations that read each other's entries, and the system that they make together."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from graphlib import CycleError, TopologicalSorter
from typing import TYPE_CHECKING

import numpy as np

from qnopt.errors import ProblemError
from qnopt.graph import make
from qnopt.graph.blocks import Block
from qnopt.graph.frames import Site
from qnopt.graph.implicit import Implicit
from qnopt.graph.nodes import Constant, Node, Variable
from qnopt.graph.scope import Scope
from qnopt.graph.tensors import Tensor
from qnopt.language.syntax import Generator, Number, Pieces, Span, free_names
from qnopt.problem.document import Declaration

if TYPE_CHECKING:
    from qnopt.dynamics.recurrence import Recurrence
    from qnopt.graph.piecewise import Piecewise

MOST_IN_A_CIRCLE = 6  # entries that a refusal names

Needs = Mapping[str, Collection[str]]
Circle = tuple[Declaration, ...]  # each comes after those that its shape depends on


def pieces_of(entry: Declaration) -> tuple[Generator, ...]:
    if entry.loop:
        return (Generator(entry.loop.span, entry.formula, entry.loop),)
    return entry.formula.pieces if isinstance(entry.formula, Pieces) else ()


def order_with_circles(
    needs: Needs, may_recur: Mapping[str, Declaration]
) -> tuple[list[str], dict[str, Circle]]:
    """The names, each after those it needs, and the circle that each one in a circle is part of.

    Raises CycleError for a circle that is no recurrence.
    """
    members, merged = dict[str, list[str]](), dict(needs)
    while True:
        try:
            order = list(TopologicalSorter(merged).static_order())
            break
        except CycleError as error:
            head, *rest = cycle = error.args[1][:-1]
            if not may_recur.keys() >= set(cycle):
                raise
        members[head] = [name for each in cycle for name in members.pop(each, [each])]
        outer = [n for each in cycle for n in merged.pop(each) if n not in cycle]
        merged = {k: [head if n in rest else n for n in v] for k, v in merged.items()}
        merged[head] = outer
    circles = {k: _circle([may_recur[n] for n in names], needs) for k, names in members.items()}
    names = [n for k in order for n in ([e.name for e in circles[k]] if k in circles else [k])]
    return names, {entry.name: circle for circle in circles.values() for entry in circle}


def _circle(entries: Sequence[Declaration], needs: Needs) -> Circle:
    """An array's shape needs only what its key reads, and that is what breaks the circle."""
    by_name = {entry.name: entry for entry in entries}
    for_shape = {
        name: [n for n in (_in_keys(entry) if pieces_of(entry) else needs[name]) if n in by_name]
        for name, entry in by_name.items()
    }
    return tuple(by_name[name] for name in TopologicalSorter(for_shape).static_order())


def _in_keys(entry: Declaration) -> Iterator[str]:
    for piece in pieces_of(entry):
        yield from (use.name for use in free_names(Number(piece.span, 0), piece.loop))


def solved_arrays(
    scope: Scope, circle: Circle, changed: Callable[[str, Tensor], Tensor]
) -> dict[str, Tensor]:
    """Those of the circle that have indices. `changed` applies what --set says of an entry."""
    from qnopt.dynamics.recurrence import Recurrence  # SciPy's sparse solvers are slow to import

    names = [entry.name for entry in circle]
    from qnopt.graph.piecewise import Piecewise

    arrays = {e.name: Piecewise(scope, e.name, pieces_of(e), names) for e in circle if pieces_of(e)}
    blocks = tuple(_blocks(arrays.values()))
    unknown = Variable(f"<{', '.join(arrays)}>", blocks[-1].stretch.stop)
    for block in blocks:
        node = make.pick(unknown, np.arange(block.size) + block.offset)
        scope.names[block.name] = Tensor(node, block.shape, block.axes)
    for entry in circle:
        if entry.name not in arrays:
            scope.names[entry.name] = changed(entry.name, scope.tensor(entry.formula))
    right = make.join([changed(name, array.tensor()).node for name, array in arrays.items()])
    formulas, owners = list[Span](), []
    for array in arrays.values():
        owners.append(len(formulas) + array.piece_of_entry)
        formulas += [piece.formula.span for piece in array.pieces]
    system = Recurrence(right, unknown, blocks, formulas, np.concatenate(owners))
    _refuse_circle(system)
    keys = [pieces_of(entry)[0].span for entry in circle if entry.name in arrays]
    parts = _parts(
        system, [Site(key, None, b.shape, b.axes) for key, b in zip(keys, blocks, strict=True)]
    )
    return {b.name: Tensor(part, b.shape, b.axes) for b, part in zip(blocks, parts, strict=True)}


def _blocks(arrays: Iterable[Piecewise]) -> Iterator[Block]:
    offset = 0
    for array in arrays:
        yield (block := Block(array.name, offset, array.shape, array.axes))
        offset += block.size


def _refuse_circle(system: Recurrence) -> None:
    if not (circle := system.steps.circle()):
        return
    first, *others = map(system.label, circle[:MOST_IN_A_CIRCLE])
    others += ["..."] * (len(circle) > MOST_IN_A_CIRCLE)
    cause = f"{first} needs itself" + f": {' -> '.join([first, *others, first])}" * bool(others)
    hint = "a step may read only entries that come before it; for an equation, use a constraint"
    raise ProblemError(cause, system.site(circle[0]).span.place, hint)


def _parts(system: Recurrence, sites: Sequence[Site]) -> list[Node]:
    """A recurrence that reads no variable is computed here, once."""
    parts: list[Node] = [Implicit(system, k, site.size, site) for k, site in enumerate(sites)]
    if system.inputs:
        return [part if part.size else make.constant(np.empty(0)) for part in parts]
    z = system.stepped(np.empty(0))
    return [
        Constant(z[block.stretch], None if np.isfinite(z[block.stretch]).all() else part)
        for block, part in zip(system.blocks, parts, strict=True)
    ]
