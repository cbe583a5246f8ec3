"""The declared names, each evaluated after those that it uses."""

from __future__ import annotations

from collections import ChainMap
from collections.abc import Iterable, Iterator
from dataclasses import replace
from graphlib import CycleError
from typing import NamedTuple

import numpy as np

from qnopt.arrays import Array
from qnopt.errors import Place, ProblemError, did_you_mean
from qnopt.graph import complex_values, keyed, make, tensors
from qnopt.graph.axes import Axis, in_order_of
from qnopt.graph.blocks import Block
from qnopt.graph.declarations import DeclaredEntries
from qnopt.graph.frames import Frame, Site
from qnopt.graph.memory import memory_for
from qnopt.graph.nodes import Node, Variable, substituted
from qnopt.graph.remarks import Remarks
from qnopt.graph.scope import BUILT_IN, Scope
from qnopt.graph.sizes import Tally, check_size
from qnopt.graph.tensors import Tensor, describe, values_of
from qnopt.graph.text import distinct, not_a_number
from qnopt.language.labels import Labels
from qnopt.language.syntax import Call, Formula, Loop, Name, Pieces, Subscript, Words, free_names
from qnopt.limits import MAX_VARIABLES
from qnopt.problem.document import (
    Assignment,
    Declaration,
    Document,
    VariableDeclaration,
    is_shown_as_it_is,
)
from qnopt.problem.formulas import formulas_in
from qnopt.problem.labelling import TableAxes, declared_labels, refuse_whole_uses
from qnopt.problem.recurrences import Circle, order_with_circles, solved_arrays
from qnopt.problem.size_check import check_caps

ODES = "the differential equations"  # in the order of evaluation they are one declaration


class Fields(NamedTuple):
    """A variable's flat arrays."""

    start: Array
    lower: Array
    upper: Array


class Names:
    def __init__(self, document: Document, settings: tuple[Assignment, ...]) -> None:
        self.document = document
        self.fields: dict[str, Fields] = {}
        self._variable_count = 0
        report = [entry for entry in document.report if not is_shown_as_it_is(entry)]
        self._reported = {entry.name for entry in report}
        self._sets = {entry.name for entry in document.sets}
        self._table_axes = TableAxes(document)
        self.remarks = Remarks()
        self._entries: dict[str, Frame | None] = {}
        constants = (*document.sets, *document.parameters, *document.data)
        self._constants = {entry.name: entry for entry in constants}
        self._changes: dict[str, list[Assignment]] = {}
        for setting in settings:
            self._override(setting)
        others: list[Declaration | VariableDeclaration]
        others = [*document.variables, *document.definitions, *report]
        self._declared = {**self._constants, **{entry.name: entry for entry in others}}
        self._of_time = document.odes.own_names if document.odes else []
        self.scope = Scope(
            of_time=self._of_time,
            suggestions=[*self._declared, *document.unused_columns],
            own_functions={each.name.name for each in document.functions},
            known_labels=declared_labels(document),
            bind=_root_or_integral,
        )
        self._offer = None
        if document.offered:
            from qnopt.graph.own.offer import Offer

            self._offer = Offer(document.offered, {}, document.whole_names)
            self.scope.offered = self._offer
            self.scope.own_functions = {*self.scope.own_functions, *document.offered}
        self._solved: dict[str, Tensor] = {}  # the arrays of recurrences
        self._order, self.circles = self._in_order()
        in_order = [self._declared.get(name) for name in self._order]
        check_caps(document, list(filter(None, in_order)), self.circles)
        with self.remarks.listening():
            self._declare(in_order)

    def _declare(self, in_order: list[Declaration | VariableDeclaration | None]) -> None:
        for entry in in_order:
            if entry is None:
                self._declare_odes()
                continue
            if self.scope.read and entry.name in self._reported:
                self.dynamics.reader.start_afresh()
            with memory_for(entry.place):
                self.scope.names[entry.name] = (
                    self._variable(entry)
                    if isinstance(entry, VariableDeclaration)
                    else self._formula(entry)
                )

    @staticmethod
    def substituted_from(source: Names, new: dict[Node, Node]) -> Names:
        """Return a copy of the names in whose graphs some nodes are replaced."""
        names = Names.__new__(Names)
        known = {
            name: tensor._replace(node=substituted(tensor.node, new))
            for name, tensor in source.scope.names.items()
        }
        scope = replace(source.scope, names=known, tally=Tally())
        vars(names).update(vars(source), scope=scope, fields={})
        return names

    def compute_fields(self) -> None:
        """Compute the variables' starts and bounds again, from the names as they are now."""
        self._variable_count = 0
        for entry in self.document.variables:
            self._variable(entry)

    def _declare_odes(self) -> None:
        from qnopt.problem.odes import Dynamics

        assert self.document.odes
        self._refuse_own_calls("'odes'", self.document.odes, self._uses_of_odes())
        with memory_for(self.document.odes.place):
            self.dynamics = Dynamics(self.scope, self.document.odes)
        self.scope.read = self.dynamics.read

    def _refuse_own_calls(self, what: str, part: object, uses: Iterable[str]) -> None:
        if self._offer:
            used = [self.scope.names[name].node for name in uses if name in self.scope.names]
            self._offer.refuse_within(what, (each for each, _ in formulas_in(part)), used)

    def _uses_of_odes(self) -> Iterator[str]:
        for formula, loop in formulas_in(self.document.odes):
            yield from (name for name in self._uses_in(formula, loop) if name != ODES)

    def blocks(self, names: Iterable[str], section: str = "names") -> tuple[Block, ...]:
        blocks, offset = [], 0
        for name in names:
            tensor = self.scope.names[name]
            entries, unit = self._entries.get(name), self.document.unit_of(name, section)
            blocks.append(Block(name, offset, tensor.shape, tensor.axes, entries, unit))
            offset += tensor.node.size
        return tuple(blocks)

    def reported(self, name: str) -> Node:
        """Return an entry of the report, in the unit that it is shown in."""
        node, units = self.scope.names[name].node, self.document.units
        if not (units and name in units.report) or units.names[name] == units.report[name]:
            return node
        own, shown = units.names[name], units.report[name]
        node = make.multiply(make.constant(own.factor / shown.factor), node)
        return make.add([node, make.constant((own.offset - shown.offset) / shown.factor)], [1, 1])

    def not_among(self, name: str, place: Place, known: Iterable[str], what: str) -> ProblemError:
        hint = did_you_mean(name, known)
        if any(name == variable.name for variable in self.document.variables):
            hint = f"{name} is a variable: use --start or --fix"
        elif name in self._constants:
            hint = f"{name} is a parameter: use --set"
        return ProblemError(f"'{name}' is not {what}", place, hint)

    def assign(self, assignment: Assignment, array: Tensor, values: Array) -> Array:
        """Writes the assignment into `values`, the array's entries, and says where."""
        numbered = array._replace(node=make.constant(np.arange(len(values))), words=None)
        scope = replace(
            self.scope, names=ChainMap({target_of(assignment): numbered}, self.scope.names)
        )
        picked = scope.tensor(self._with_quotes(assignment.target, array))
        positions = values_of(picked, assignment.target, "an index")[0].astype(int)
        new = self.values_for(picked.axes, assignment.value, "this value")
        if new.shape not in ((), positions.shape):
            target = f"{assignment.target.span.excerpt} is {describe(positions.shape)}"
            cause = f"{target}, but this is {describe(new.shape)}"
            raise ProblemError(cause, assignment.value.span.place)
        values[positions] = new
        return np.ravel(positions)

    def values_for(self, axes: tuple[Axis, ...], formula: Formula, what: str) -> Array:
        tensor = tensors.reordered(self.scope.tensor(formula), axes, formula.span)
        return np.asarray(values_of(tensor, formula, what)[0])

    def _with_quotes(self, target: Formula, array: Tensor) -> Formula:
        """A shell takes the quotes out of Vm["treated"], so there a label may go without."""
        if not isinstance(target, Subscript):
            return target
        is_labelled = not all(isinstance(axis, int) for axis in array.axes)

        def index(written: Formula) -> Formula:
            if not (is_labelled and isinstance(written, Name)) or written.name in self._declared:
                return written
            labels = Labels.of_text(written.name)
            return Words(written.span, labels, labels.keys.reshape(()))

        is_joined = len(target.indices) > len(array.axes) == 1 and not keyed.combinations_of(array)
        if is_labelled and is_joined:  # x[a,1] of a .nl file
            labels = Labels.of_text(",".join(each.span.excerpt for each in target.indices))
            return replace(target, indices=(Words(target.span, labels, labels.keys.reshape(())),))
        return replace(target, indices=tuple(map(index, target.indices)))

    def _override(self, setting: Assignment) -> None:
        name = target_of(setting)
        if name not in self._constants:
            raise self.not_among(name, setting.target.span.place, self._constants, "a parameter")
        if isinstance(setting.target, Name):
            self._constants[name] = replace(self._constants[name], formula=setting.value)
            self._changes.pop(name, None)
        else:
            self._changes.setdefault(name, []).append(setting)

    def _in_order(self) -> tuple[list[str], dict[str, Circle]]:
        needs = {name: dict.fromkeys(self._uses(entry)) for name, entry in self._declared.items()}
        if self.document.odes:
            needs[ODES] = dict.fromkeys(self._uses_of_odes())
        may_recur = {e.name: self._constants[e.name] for e in self.document.parameters}
        may_recur |= {entry.name: entry for entry in self.document.definitions}
        try:
            return order_with_circles(needs, may_recur)
        except CycleError as error:
            cycle = error.args[1][::-1]
            cycle = [*cycle[1:], cycle[1]] if cycle[0] == ODES else cycle
            cause = f"'{cycle[0]}' is defined through itself: {' -> '.join(cycle)}"
            hint = "a recurrence belongs under 'define', and its range cannot depend on it"
            entry = self._declared[cycle[0]]
            raise ProblemError(cause, entry.place, hint if entry.loop else None) from None

    def _uses(self, entry: Declaration | VariableDeclaration) -> Iterator[str]:
        formulas: list[Formula | None]
        if isinstance(entry, VariableDeclaration):
            ranges = entry.loop.ranges if entry.loop else ()
            formulas = [entry.start, entry.lower, entry.upper, entry.values, *ranges]
        else:
            formulas = [entry.formula]
            for change in self._changes.get(entry.name, ()):
                indices = change.target.parts()[1:]
                yield from (
                    u.name for i in indices for u in free_names(i) if u.name in self._declared
                )
                formulas.append(change.value)
        for formula in filter(None, formulas):
            yield from self._uses_in(formula, entry.loop)

    def _uses_in(self, formula: Formula, loop: Loop | None) -> Iterator[str]:
        for use in free_names(formula, loop):
            if use.name in self._declared:
                yield use.name
            elif use.name in self._of_time:
                yield ODES
            elif use.name not in BUILT_IN:
                raise self.scope.unknown(use)

    def _formula(self, entry: Declaration) -> Tensor:
        if (circle := self.circles.get(entry.name)) and entry is circle[0]:
            uses = (name for each in circle for name in self._uses(each))
            self._refuse_own_calls("a recurrence", tuple(circle), uses)
            self._solved = solved_arrays(self.scope, circle, self._with_changes)
            self.scope.names.update(self._solved)
        if circle and entry.name in self._solved:
            tensor = self._solved[entry.name]
        elif isinstance(entry.formula, Pieces):
            from qnopt.graph.piecewise import Piecewise

            tensor = Piecewise(self.scope, entry.name, entry.formula.pieces).tensor()
        elif entry.loop:
            layout = DeclaredEntries(self.scope, entry.loop, may_be_complex=True)
            if entry.name not in self._reported:
                layout.require_box(entry.name)
            tensor = layout.tensor(entry.formula)
            self._entries[entry.name] = layout.entries(tensor.shape)
        elif entry.name not in self._reported and (depth := keyed.uneven_depth(entry.formula)):
            refuse_whole_uses(self.document, entry.name, depth)
            tensor = keyed.of_uneven_mapping(self.scope, entry.formula, depth)
        elif entry.name in self._reported:
            tensor = self.scope.tensor(entry.formula)
        else:
            tensor = self.scope.anything(entry.formula)
        if entry.name in self._sets:
            labels = _labels_of_set(tensor, entry)
            if isinstance(tensor.axes[0], int):
                tensor = tensor._replace(axes=(in_order_of(labels, tensor.axes[0]),))
        if entry.name in self._constants:
            tensor = tensor._replace(axes=self._table_axes.of(entry, tensor))
            what = f"the parameter {entry.name}"
            for part in complex_values.parts(tensor) if tensor.is_complex else [tensor]:
                tensors.require_constant(part, entry.formula, what)
            for change in self._changes.get(entry.name, ()):
                if tensor.is_text:
                    raise not_a_number(tensor, change.target)
                if tensor.is_complex:
                    cause = f"{entry.name} is complex, so it can be set only as a whole"
                    raise ProblemError(cause, change.target.span.place)
                values = values_of(tensor, entry.formula, what).flatten()
                self.assign(change, tensor, values)
                tensor = tensor._replace(node=make.constant(values))
        return tensor

    def _with_changes(self, name: str, array: Tensor) -> Tensor:
        for change in self._changes.get(name, ()):
            array = self._assigned(array, change)
        return array

    def _assigned(self, array: Tensor, assignment: Assignment) -> Tensor:
        """As `assign`, for an array that is not constant."""
        values, index = np.zeros(array.node.size), np.arange(array.node.size)
        index[self.assign(assignment, array, values)] += len(values)
        return array._replace(node=make.pick(make.join([array.node, make.constant(values)]), index))

    def _variable(self, entry: VariableDeclaration) -> Tensor:
        formulas = {"start": entry.start, "lower": entry.lower, "upper": entry.upper}
        given = {field: formula for field, formula in formulas.items() if formula}
        if entry.loop:
            layout = DeclaredEntries(self.scope, entry.loop)
            site = layout.require_box(f"the variable {entry.name}")
            self._count_variables(site)
            found = {field: layout.tensor(formula) for field, formula in given.items()}
            shape, axes = site.shape, site.axes
        elif given:
            found = {field: self.scope.tensor(formula) for field, formula in given.items()}
            site = tensors.common_site(list(found.values()), list(given.values())[-1].span)
            self._count_variables(site)
            shape, axes = site.shape, site.axes
        else:
            found, shape, axes = {}, (), ()
        arrays = {"start": 0.0, "lower": -np.inf, "upper": np.inf}
        for field, tensor in found.items():
            tensor = tensors.reordered(tensor, axes, given[field].span)
            if tensor.shape not in ((), shape):
                cause = f"each entry of {entry.name} needs one number for its {field}"
                raise ProblemError(cause, given[field].span.place)
            arrays[field] = values_of(tensor, given[field], f"the {field} of {entry.name}")[0]
        fields = Fields(*(_flat(each, shape) for each in arrays.values()))
        self.fields[entry.name] = fields
        if self._offer:
            self._offer.fields[entry.name] = fields
        return Tensor(Variable(entry.name, len(fields.start)), shape, axes)

    def _count_variables(self, site: Site) -> None:
        self._variable_count += site.size
        check_size(self._variable_count, site.span, MAX_VARIABLES)


def _root_or_integral(scope: Scope, call: Call, frame: Frame) -> Tensor:
    from qnopt.calculus.calls import bound_call

    return bound_call(scope, call, frame)


def _labels_of_set(members: Tensor, entry: Declaration) -> Labels:
    if len(members.shape) != 1:
        hint = "list its labels, as in [oak, pine], or give a range such as 1..5"
        raise ProblemError(f"the set {entry.name} is no list", entry.formula.span.place, hint)
    labels = distinct(members, entry.formula)
    keys = values_of(members, entry.formula, "a label")[0]
    if len(labels) < len(keys):
        repeated = labels.name(int(np.bincount(labels.positions(keys)).argmax()))
        cause = f"the set {entry.name} has '{repeated}' more than once"
        raise ProblemError(cause, entry.formula.span.place)
    return labels


def _flat(values: Array | float, shape: tuple[int, ...]) -> Array:
    """A number fills an array without taking memory. For a scalar that trick is only slow."""
    return np.broadcast_to(values, shape).reshape(-1) if shape else np.array([values])


def target_of(assignment: Assignment) -> str:
    target = assignment.target
    while isinstance(target, Subscript):
        target = target.array
    assert isinstance(target, Name)
    return target.name
