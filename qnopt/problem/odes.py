"""The section `odes` as graphs, and the nodes that read its solution."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter

import numpy as np

from qnopt.arrays import Indices
from qnopt.dynamics.odes import Conditions, Odes
from qnopt.dynamics.readings import Reader
from qnopt.dynamics.timeline import Timeline
from qnopt.errors import ProblemError
from qnopt.graph import make, tensors
from qnopt.graph.blocks import Block, label
from qnopt.graph.conditions import condition
from qnopt.graph.declarations import DeclaredEntries
from qnopt.graph.frames import OUTSIDE, Frame, Site
from qnopt.graph.nodes import Constant, Node, Pick, Variable, in_order
from qnopt.graph.scope import Scope, not_a_state
from qnopt.graph.sizes import check_size
from qnopt.graph.tensors import Tensor, aligned, at_site, describe
from qnopt.language.syntax import At, Call, Formula, Number, free_names
from qnopt.limits import MAX_STATES
from qnopt.problem.document import OF_TIME, ConditionDeclaration, Declaration, OdeDeclaration


class Dynamics:
    """Declares the time, the states and the named formulas in the scope."""

    def __init__(self, outer: Scope, declared: OdeDeclaration) -> None:
        self.declared, self.time = declared, Variable("<time>", 1)
        self.scope = scope = _ScopeWithTime(**vars(replace(outer, read=None)))
        scope.time = self.time
        self.blocks = tuple(self._blocks())
        self.state = Variable("<states>", self.blocks[-1].stretch.stop)
        scope.names[declared.name] = Tensor(self.time)
        for rate, block in zip(declared.rates, self.blocks, strict=True):
            entries = make.pick(self.state, block.offset + np.arange(block.size))
            scope.names[rate.name] = Tensor(entries, block.shape, block.axes)
        for entry in _in_order(declared.formulas):
            scope.names[entry.name] = self._tensor(entry)
        rates = make.join(list(map(self._rate, declared.rates, self.blocks)))
        sites = tuple(Site(rate.formula.span) for rate in declared.rates)
        start, jumps = self._start_and_jumps()
        name = declared.name.removesuffix(OF_TIME)
        events = [each for each in declared.conditions if each.is_event]
        parts = list(map(self._conditions, events))
        texts = [
            e.time.span.excerpt for e, part in zip(events, parts, strict=True) for _ in part.entries
        ]
        self.odes = Odes(
            self.state,
            self.time,
            rates,
            start,
            jumps,
            self.blocks,
            sites,
            name,
            Conditions.joined(parts),
            tuple(texts),
        )
        self.reader, self.times_read = Reader(self.odes), list[Node]()

    def aside(self) -> Dynamics:
        """For readings that are no part of the problem, such as predictions."""
        other = copy(self)
        other.reader, other.times_read = Reader(self.odes), []
        return other

    def read(self, state: Tensor, time: Tensor, formula: At) -> Tensor:
        if not any(use.name in self.declared.own_names for use in free_names(formula.state)):
            raise not_a_state(formula)
        (entries, times), site = aligned([state, time], formula.span)
        entries, times = make.filled(entries, site.size), make.filled(times, site.size)
        self._refuse_before_the_start(times, site, formula)
        if (
            isinstance(times, Constant)
            and np.isinf(times.values).any()
            and Timeline(self.odes, times).sampled
        ):
            cause = f"{formula.state.span.excerpt} has no rest, since an input may go on switching"
            raise ProblemError(cause, formula.span.place, "read it at a late time instead")
        self.times_read.append(times)
        return at_site(self.reader.read(entries, times, site), site)

    def _refuse_before_the_start(self, times: Node, site: Site, formula: At) -> None:
        if not isinstance(times, Constant):
            return
        start = self.odes.start.times
        first = start.values[0] if isinstance(start, Constant) else -np.inf
        if (is_wrong := ~((times.values > -np.inf) & (times.values >= first))).any():
            k, state = int(is_wrong.argmax()), formula.state.span.excerpt
            where = f" ({entry})" if (entry := site.entry(k)) else ""
            cause = f"{state} is read at {self.odes.time_name} = {times.values[k]:g}{where}, "
            cause += (
                f"before the start at {first:g}" if times.values[k] < first else "which is no time"
            )
            raise ProblemError(cause, formula.span.place, "the equations only run forward")

    def _blocks(self) -> Iterator[Block]:
        offset = 0
        for rate in self.declared.rates:
            site, name = Site(rate.formula.span), rate.name.removesuffix(OF_TIME)
            if rate.loop:
                self._refuse_own_names(rate.loop, "a range")
                site = DeclaredEntries(self.scope, rate.loop).require_box(f"the state {name}")
            if not site.size:
                raise ProblemError(f"the range of the state {name} is empty", rate.place)
            yield Block(name, offset, site.shape, site.axes)
            offset += site.size
            check_size(offset, site.span, MAX_STATES)

    def _tensor(self, entry: Declaration) -> Tensor:
        if not entry.loop:
            return self.scope.tensor(entry.formula)
        layout = DeclaredEntries(self.scope, entry.loop)
        layout.require_box(entry.name.removesuffix(OF_TIME))
        return layout.tensor(entry.formula)

    def _rate(self, rate: Declaration, block: Block) -> Node:
        tensor = self._tensor(rate)
        if tensor.shape != block.shape:
            cause = (
                f"{block.name} is {describe(block.shape)}, but its rate is {describe(tensor.shape)}"
            )
            hint = f"an array of states is declared as d{block.name}[i in 1..N]/dt"
            raise ProblemError(cause, rate.formula.span.place, hint)
        return tensor.node

    def _conditions(self, declared: ConditionDeclaration) -> Conditions:
        frame = DeclaredEntries(self.scope, declared.loop).frame if declared.loop else OUTSIDE
        state = self.scope.tensor(declared.state, frame)
        if declared.is_event:
            time = condition(self.scope, declared.time, frame)
        else:
            self._refuse_own_names(declared.time, "the time of a condition")
            time = self.scope.tensor(declared.time, frame)
        if declared.loop and not frame.reaches(declared.value) and not time.frame:
            value = DeclaredEntries(self.scope, declared.loop).tensor(declared.value)
            value = Tensor(value.node, frame=frame)
        else:
            value = self.scope.tensor(declared.value, frame)
        site = tensors.common_site([state, time, value], declared.value.span)
        if site.shape != state.shape and not (time.shape and site.shape == time.shape):
            cause = f"{declared.state.span.excerpt} is {describe(state.shape)}, but this is not"
            raise ProblemError(cause, declared.value.span.place)
        entries, times, values = (
            tensors.at_each_entry(each, site) for each in (state, time, value)
        )
        index = entries.index if isinstance(entries, Pick) else np.arange(site.size)
        if isinstance(times, Constant) and not (times.values < np.inf).all():
            raise ProblemError("this time is not a finite number", declared.time.span.place)
        return Conditions(index, times, values)

    def _start_and_jumps(self) -> tuple[Conditions, Conditions]:
        """A state starts with its first condition at the earliest time that is not a jump's."""
        declared = [each for each in self.declared.conditions if not each.is_event]
        parts = [self._conditions(each) for each in declared]
        may_start = [self.state not in in_order([part.values]) for part in parts]
        _refuse_repeats(declared, may_start)
        known = [p.times.values for p in parts if isinstance(p.times, Constant) and p.times.size]
        first = next((k for k, part in enumerate(parts) if may_start[k] and part.times.size), None)
        is_moving = first is not None and not isinstance(parts[first].times, Constant)
        earliest = min((each.min() for each in known), default=0.0)
        when = (
            declared[first].time.span.excerpt
            if is_moving and first is not None
            else f"{earliest:g}"
        )
        is_at_start = [np.zeros(0, bool)]
        for written, part, may in zip(declared, parts, may_start, strict=True):
            if isinstance(part.times, Constant):
                is_at_start.append((part.times.values == earliest) & (may and not is_moving))
            else:
                is_at_start.append(
                    np.full(part.times.size, may and written.time.span.excerpt == when)
                )
        every = Conditions.joined(parts)
        candidates = np.flatnonzero(np.concatenate(is_at_start))
        entries, firsts = np.unique(every.entries[candidates], return_index=True)
        self._refuse_missing_starts(entries, when)
        starts = candidates[firsts]
        jumps = every.only(np.setdiff1d(np.arange(len(every.entries)), starts))
        if isinstance(jumps.times, Constant) and np.isinf(jumps.times.values).any():
            raise ProblemError("a state cannot jump at -inf", self.declared.place)
        return every.only(starts), jumps

    def _refuse_missing_starts(self, started: Indices, when: str) -> None:
        if len(missing := np.setdiff1d(np.arange(self.state.size), started)):
            which = sum(block.stretch.stop <= missing[0] for block in self.blocks)
            name = label(self.blocks, int(missing[0]), quoted=True)
            cause = f"{name} has no value at the start, {when}"
            hint = f"add {name}({when}): VALUE, which may not use the states"
            raise ProblemError(cause, self.declared.rates[which].place, hint)

    def _refuse_own_names(self, formula: Formula, what: str) -> None:
        for use in free_names(formula):
            if use.name in self.declared.own_names:
                raise ProblemError(f"{what} cannot depend on {use.span.excerpt}", use.span.place)


class _ScopeWithTime(Scope):
    """floor, ceil and mod also take the time, for an input that repeats."""

    time: Variable

    def _tensor(self, formula: Formula, frame: Frame) -> Tensor:
        if not (isinstance(formula, Call) and (formula.function, len(formula.arguments)) in STEPS):
            return super()._tensor(formula, frame)
        nodes, site = aligned(
            [self.tensor(each, frame) for each in formula.arguments], formula.span
        )
        if [each for each in in_order(nodes) if isinstance(each, Variable)] != [self.time]:
            return super()._tensor(formula, frame)
        if formula.function != "mod":
            return at_site(make.apply(formula.function, *nodes, site=site), site)
        number, divisor = nodes
        periods = make.apply("floor", make.apply("divide", number, divisor), site=site)
        return at_site(make.subtract(number, make.multiply(periods, divisor), site), site)


STEPS = {("floor", 1), ("ceil", 1), ("mod", 2)}  # with their numbers of arguments


def _refuse_repeats(conditions: Sequence[ConditionDeclaration], are_plain: list[bool]) -> None:
    """A value that reads no state would undo, in silence, one under the same key before it."""
    earlier: dict[tuple[object, ...], ConditionDeclaration] = {}
    for each, is_plain in zip(conditions, are_plain, strict=True):
        parts = filter(None, (each.loop, each.state, each.time))
        first = earlier.setdefault(tuple(map(_as_written, parts)), each)
        if first is not each and is_plain:
            cause = f"{each.state.span.excerpt} is given twice at this time"
            hint = "remove one; a jump is written in the value before it, as in A + dose"
            raise ProblemError(cause, each.place, hint)


def _as_written(formula: Formula) -> float | str:
    text, start, end = formula.span
    return formula.value if isinstance(formula, Number) else "".join(text.string[start:end].split())


def _in_order(formulas: tuple[Declaration, ...]) -> list[Declaration]:
    by_name = {each.name: each for each in formulas}
    needs = {
        each.name: [use.name for use in free_names(each.formula, each.loop) if use.name in by_name]
        for each in formulas
    }
    try:
        return [by_name[name] for name in TopologicalSorter(needs).static_order()]
    except CycleError as error:
        cycle = error.args[1][::-1]
        names = [name.removesuffix(OF_TIME) for name in cycle]
        cause = f"'{names[0]}' is defined through itself: {' -> '.join(names)}"
        raise ProblemError(cause, by_name[cycle[0]].place) from None
