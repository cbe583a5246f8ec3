"""Writes users' own functions into the formulas that call them.

Nothing later needs to know of them, and a refusal still points into the function's own text.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from itertools import count
from typing import NamedTuple

from qnopt.errors import ProblemError
from qnopt.language.syntax import (
    BINDERS,
    BOUND,
    Call,
    Formula,
    Generator,
    Loop,
    Name,
    free_names,
    renamed,
    walk,
    with_parts,
)
from qnopt.limits import MAX_INLINED, MAX_INLINED_DEPTH

Bindings = Mapping[str, Formula | str]  # an argument's value, or an index's new name


class Function(NamedTuple):
    name: Name
    parameters: tuple[str, ...]
    body: Formula


class Inliner:
    def __init__(self, functions: tuple[Function, ...]) -> None:
        self.functions = {each.name.name: each for each in functions}
        self.outer_names = {
            use.name
            for each in functions
            for use in free_names(each.body)
            if use.name not in each.parameters
        }
        self._primes, self._added = count(1), 0
        self._calls: dict[tuple[str, tuple[int, ...]], tuple[int, int]] = {}  # size, parts added
        self._refuse_recursion()

    def check_size(self, formulas: Iterable[Formula]) -> None:
        """Before any is written in, since counting the parts is much quicker than making them."""
        for formula in formulas:
            self._size(formula, {}, None)

    def formula(self, formula: Formula, loop: Loop | None = None) -> Formula:
        """The formula may stand inside a declaration's loop."""
        bindings = self._loop(loop, {}, None)[1] if loop else {}
        result = self._inlined(formula, bindings, None)
        if _depth(result) > MAX_INLINED_DEPTH:
            cause = "with its functions written in, this formula is nested too deeply"
            raise ProblemError(cause, formula.span.place, "give inner parts a name under 'define'")
        return result

    def loop(self, loop: Loop) -> Loop:
        return self._loop(loop, {}, None)[0]

    def _inlined(self, formula: Formula, bindings: Bindings, caller: Call | None) -> Formula:
        """`caller` is the outermost call, while its function's body is being written in."""
        if isinstance(formula, Name):
            bound = bindings.get(formula.name, formula)
            return Name(formula.span, bound) if isinstance(bound, str) else bound
        if isinstance(formula, Generator):
            loop, inner = self._loop(formula.loop, bindings, caller)
            return Generator(formula.span, self._inlined(formula.body, inner, caller), loop)
        if isinstance(formula, Call) and formula.function in self.functions:
            formula = _unbound(formula)
        result = with_parts(formula, lambda part: self._inlined(part, bindings, caller))
        if isinstance(result, Call) and (function := self.functions.get(result.function)):
            values = dict(zip(function.parameters, result.arguments, strict=True))
            try:
                return self._inlined(function.body, values, caller or result)
            except RecursionError:
                raise _too_deep(result) from None
        return result

    def _loop(self, loop: Loop, outer: Bindings, caller: Call | None) -> tuple[Loop, Bindings]:
        """An index gets a new name wherever it could hide one that means something else."""
        bindings, ranges = dict(outer), []
        for each in loop.ranges:
            new = with_parts(each, lambda part: self._inlined(part, bindings, caller))
            if each.index and (caller or each.index in self.outer_names):
                name = f"{each.index}′{next(self._primes) if caller else ''}"
                new, bindings[each.index] = replace(new, index=name), name
            ranges.append(new)
        condition = loop.condition and self._inlined(loop.condition, bindings, caller)
        return Loop(loop.span, tuple(ranges), condition), bindings

    def _size(self, formula: Formula, arguments: Mapping[str, int], caller: Call | None) -> int:
        """Its parts once it is written out, given those of the arguments."""
        own = arguments.get(formula.name, 1) if isinstance(formula, Name) else 1
        if caller:
            self._count(own, caller)
        sizes = tuple(self._size(part, arguments, caller) for part in formula.parts())
        if not (isinstance(formula, Call) and (function := self.functions.get(formula.function))):
            return own + sum(sizes)
        _check_call(formula, function)
        key, caller, before = (formula.function, sizes), caller or formula, self._added
        if key in self._calls:
            self._count(self._calls[key][1], caller)
        else:
            inner = dict(zip(function.parameters, sizes, strict=True))
            try:
                self._calls[key] = self._size(function.body, inner, caller), self._added - before
            except RecursionError:
                raise _too_deep(caller) from None
        return self._calls[key][0]

    def _count(self, nodes: int, caller: Call) -> None:
        self._added += nodes
        if self._added > MAX_INLINED:
            cause = f"written out, these functions are too long: the cap is {MAX_INLINED:,} parts"
            raise ProblemError(cause, caller.span.place, "give inner calls a name under 'define'")

    def _refuse_recursion(self) -> None:
        calls = {name: set(self._called(each.body)) for name, each in self.functions.items()}
        try:
            TopologicalSorter(calls).prepare()
        except CycleError as error:
            cycle = error.args[1][::-1]
            cause = f"the function '{cycle[0]}' calls itself: {' -> '.join(cycle)}"
            raise ProblemError(cause, self.functions[cycle[0]].name.span.place) from None

    def _called(self, body: Formula) -> Iterator[str]:
        calls = (node.function for node in walk(body) if isinstance(node, Call))
        return (name for name in calls if name in self.functions)


def _unbound(call: Call) -> Formula:
    """Give back the name that the parser took for bound, where the user has their own `root`."""
    second = call.arguments[1] if call.function in BINDERS and len(call.arguments) > 2 else None
    if isinstance(second, Name) and BOUND in second.name:
        return renamed(call, second.name, second.name.partition(BOUND)[0])
    return call


def _check_call(call: Call, function: Function) -> None:
    wanted, given = len(function.parameters), len(call.arguments)
    if given != wanted:
        cause = f"{call.function} takes {wanted} argument{'s' * (wanted > 1)}, not {given}"
        hint = f"it is defined as {call.function}({', '.join(function.parameters)})"
        raise ProblemError(cause, call.span.place, hint)


def _too_deep(call: Call) -> ProblemError:
    hint = "give inner calls a name under 'define'"
    return ProblemError("functions are nested too deeply", call.span.place, hint)


def _depth(formula: Formula) -> int:
    level, depth = [formula], 0
    while level:
        level, depth = [part for each in level for part in each.parts()], depth + 1
    return depth
