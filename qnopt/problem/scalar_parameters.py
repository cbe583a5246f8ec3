"""The parameters that can vary smoothly, told from the syntax."""

from __future__ import annotations

from collections.abc import Iterator

from qnopt.language import syntax
from qnopt.language.syntax import Formula, Loop, Name, Number, free_names
from qnopt.problem.formulas import formulas_of
from qnopt.problem.names import target_of
from qnopt.problem.problem import Reading


def scalar_parameters(reading: Reading) -> list[str]:
    """Those that are one real number and set no size, index or filter, in the order declared."""
    tensors, structural = reading.names.scope.names, structural_names(reading)
    names = (entry.name for entry in reading.document.parameters if entry.name not in structural)
    scalars = (name for name in names if not tensors[name].shape)
    return [name for name in scalars if not (tensors[name].is_text or tensors[name].is_complex)]


def structural_names(reading: Reading) -> set[str]:
    """Return the names in ranges, indices, filters and sets, and those that they come from."""
    document, overrides = reading.document, reading.overrides
    declared = (*document.sets, *document.parameters, *document.data, *document.definitions)
    sources = {entry.name: [(entry.formula, entry.loop)] for entry in (*document.report, *declared)}
    for setting in overrides.set:
        if isinstance(setting.target, Name):
            sources[setting.target.name] = [(setting.value, sources[setting.target.name][0][1])]
        else:
            sources[target_of(setting)].append((setting.value, None))
    formulas = list(formulas_of(document))
    for assignment in (*overrides.set, *overrides.fix):
        formulas += [(assignment.target, None), (assignment.value, None)]
    pending = [entry.name for entry in document.sets]
    for formula, loop in formulas:
        pending += _names_that_count(formula, loop, whole=False)
    found = set()
    while pending:
        if (name := pending.pop()) not in found:
            found.add(name)
            for formula, loop in sources.get(name, ()):
                pending += _names_that_count(formula, loop, whole=True)
    return found


def _names_that_count(formula: Formula, loop: Loop | None, whole: bool) -> Iterator[str]:
    """The free names in structural places, or in the whole. `len` reads no values."""
    free = set(free_names(formula, loop))
    pending = [(formula, whole), (loop or Number(formula.span, 0), True)]
    while pending:
        node, counts = pending.pop()
        match node:
            case Name() if counts and node in free:
                yield node.name
            case syntax.Subscript():
                pending += [(node.array, counts), *((index, True) for index in node.indices)]
            case syntax.Call(function="len"):
                pending += [(part, False) for part in node.parts()]
            case _:
                pending += [(part, counts or isinstance(node, Loop)) for part in node.parts()]
