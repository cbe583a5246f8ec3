"""SciPy's LSODA, from mark to mark. It gives first guesses and meshes, and checks the answer."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import LSODA, OdeSolution

from qnopt.arrays import EPSILON, Array
from qnopt.budget import check_time
from qnopt.dynamics.odes import Odes, depending_on
from qnopt.dynamics.timeline import Marks
from qnopt.graph.nodes import Add, Apply, Join, Node, Pick, evaluate, in_order
from qnopt.graph.operations import OPERATIONS
from qnopt.machine import warnings_ignored

INFIX = {"multiply": "*", "divide": "/"}
HUGE = 1e150  # its square overflows
SHORTEST = 64 * EPSILON  # of the time: shorter steps mean that the solution ends here
BLOWN_UP = 1e6  # times its size at the last mark
INSIDE = 1e-12  # of a segment: how far from its marks the rates are taken, to be on their side
TOO_QUICK = "changes too quickly to be followed"

_one_at_a_time = threading.Lock()  # LSODA keeps its state in globals


class Breakdown(Exception):
    def __init__(self, time: float, state: int, what: str) -> None:
        super().__init__(time, state, what)
        self.time, self.state, self.what = time, state, what


class Segment(NamedTuple):
    steps: Array  # their times
    solution: Callable[[Array], Array]  # a column for each time


class Path(NamedTuple):
    at_marks: Array  # a row for each, after its jumps
    segments: list[Segment]


class Integrator:
    def __init__(self, odes: Odes) -> None:
        self.odes, nodes = odes, in_order([odes.rates])
        moving = depending_on(nodes, odes.state) | depending_on(nodes, odes.time)
        used = {each for node in moving for each in node.operands} | {odes.rates}
        self.constants = [node for node in nodes if node in used and node not in moving]
        self.steps = [node for node in nodes if node in moving and node.operands]
        self.code = compile("\n".join(self._source()), "<rates>", "exec")

    def _source(self) -> Iterator[str]:
        """Single numbers stay scalars, which are ten times quicker than arrays of one."""
        odes = self.odes
        yield f"def rates(v{odes.time.number}, y):"
        yield f"    v{odes.state.number} = y{'[0]' * (odes.state.size == 1)}"
        for node in self.steps:
            yield f"    v{node.number} = {_expression(node)}"
        yield f"    return v{odes.rates.number}"

    def _rates(self, variables: dict[str, Array]) -> Callable[[float, Array], Any]:
        known = evaluate(self.constants, variables)
        names: dict[str, Any] = {name: each.value for name, each in OPERATIONS.items()}
        names |= {f"v{n.number}": known[n][0] if n.size == 1 else known[n] for n in self.constants}
        names |= {f"n{node.number}": node for node in self.steps}
        exec(self.code, names | {"np": np}, found := dict[str, Any]())  # only our own names
        return found["rates"]  # type: ignore[no-any-return]

    @np.errstate(all="ignore")
    def path(
        self,
        marks: Marks,
        variables: dict[str, Array],
        tolerances: tuple[float, Array],
        most_steps: int,
    ) -> Path:
        """Raises Breakdown where the solution ends."""
        odes, rates = self.odes, self._rates(variables)
        times = evaluate([marks.times], variables)[marks.times]
        y = evaluate([odes.start.values], variables | {odes.time.name: times[:1]})[
            odes.start.values
        ]
        at_marks, segments = [], list[Segment]()
        with _one_at_a_time, warnings_ignored():
            for k, time in enumerate(times):
                if len(jumps := marks.jumps[marks.jump_marks == k]):
                    given = variables | {odes.time.name: times[k : k + 1], odes.state.name: y}
                    y = y.copy()
                    y[odes.jumps.entries[jumps]] = evaluate([odes.jumps.values], given)[
                        odes.jumps.values
                    ][jumps]
                if not np.isfinite(y).all():
                    raise Breakdown(time, int(np.isfinite(y).argmin()), "has no finite value")
                at_marks.append(y)
                if k + 1 < len(times):
                    segment, y = _integrated(rates, (time, times[k + 1]), y, tolerances, most_steps)
                    segments.append(segment)
                    most_steps -= len(segment.steps)
        return Path(np.array(at_marks), segments)


def _expression(node: Node) -> str:
    names = [f"v{each.number}" for each in node.operands]
    if isinstance(node, Add):
        return " ".join(
            f"{'+' if sign > 0 else '-'} {name}"
            for sign, name in zip(node.signs, names, strict=True)
        )
    if isinstance(node, Apply):
        sign = INFIX.get(node.operation)
        return f" {sign} ".join(names) if sign else f"{node.operation}({', '.join(names)})"
    if isinstance(node, Pick) and node.operands[0].size > 1:
        return f"{names[0]}[{int(node.index[0]) if node.size == 1 else f'n{node.number}.index'}]"
    if isinstance(node, Join) and all(each.size == 1 for each in node.operands):
        return f"np.array([{', '.join(names)}])"
    arrays = ", ".join(f"np.atleast_1d({name})" for name in names)
    return f"n{node.number}.compute([{arrays}]){'[0]' * (node.size == 1)}"


def _integrated(
    rates: Callable[[float, Array], Any],
    span: tuple[float, float],
    y: Array,
    tolerances: tuple[float, Array],
    most_steps: int,
) -> tuple[Segment, Array]:
    first, last = span
    rounding = SHORTEST * max(abs(first), abs(last))
    if last - first <= 4 * rounding:
        return Segment(np.array(span), lambda times: np.outer(y, np.ones(len(times)))), y
    margin = INSIDE * (last - first) + rounding

    def inside(elapsed: float, y: Array) -> Array:
        """Counted from the mark, so that a quick transient after a late jump is resolved."""
        return np.atleast_1d(
            rates(np.float64(min(max(first + elapsed, first + margin), last - margin)), y)
        )

    solver = LSODA(inside, 0.0, y, last - first, rtol=tolerances[0], atol=tolerances[1])
    steps, pieces = [0.0], []
    while solver.status == "running":
        check_time()
        before = solver.y
        solver.step()
        is_short = solver.status == "running" and solver.t - steps[-1] <= SHORTEST * solver.t
        if solver.status == "failed" or is_short or not np.abs(solver.y).max() < HUGE:
            raise _breakdown(first + steps[-1], before, inside(steps[-1], before), y, solver.y)
        if len(steps) > most_steps:
            fastest = int(
                np.argmax(np.abs(inside(solver.t, solver.y)) / (np.abs(solver.y) + tolerances[1]))
            )
            raise Breakdown(first + solver.t, fastest, TOO_QUICK)
        steps.append(solver.t)
        pieces.append(solver.dense_output())
    solution = OdeSolution(steps, pieces)
    return Segment(first + np.array(steps), lambda times: solution(times - first)), solver.y


def _breakdown(time: float, y: Array, rates: Array, start: Array, after: Array) -> Breakdown:
    growth = np.abs(y) / (np.abs(start) + np.abs(start).max() * EPSILON + np.finfo(float).tiny)
    if (
        np.isfinite(rates).all()
        and growth.max() > BLOWN_UP
        and np.abs(y).max() > np.abs(start).max()
    ):
        return Breakdown(time, int(np.abs(rates).argmax()), "blows up")
    is_lost = ~np.isfinite(rates) if not np.isfinite(rates).all() else ~np.isfinite(after)
    state = is_lost.argmax() if is_lost.any() else np.abs(rates).argmax()
    return Breakdown(time, int(state), "has no finite rate")
