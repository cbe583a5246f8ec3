"""Reads the sections that declare names: variables, parameters, definitions and the report."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace

from qnopt.errors import Place, ProblemError
from qnopt.language.inlining import Function
from qnopt.language.parser import parse_key, parse_members, parse_report_key, parse_signature
from qnopt.language.quantities import parse_unit
from qnopt.language.syntax import Call, Formula, Number
from qnopt.problem.document import Declaration, VariableDeclaration
from qnopt.problem.reading.keys import entries_of, first_seen, fixed_keys, standard_key
from qnopt.problem.reading.nodes import Entries, Items, Pair, Scalar, YamlNode, is_empty
from qnopt.problem.reading.pieces import by_array, read_pieces
from qnopt.problem.reading.values import (
    filled,
    formula_of,
    labelled_or_formula,
    scalar_of,
    words_of,
)

KINDS = ("integer", "binary", "values")
_FIELDS = ("start", "lower", "upper")
_INTEGER_WORDS = {"integer", "integers", "int", "binary", "binaries", "boolean", "discrete"}


def read_declarations(node: YamlNode, section: str) -> tuple[Declaration, ...]:
    return tuple(map(read_declaration, entries_of(node, f"'{section}'", "{a: 2, b: a/3}")))


def read_declaration(entry: Pair) -> Declaration:
    name, loop = parse_key(entry.key.text)
    return Declaration(name.name, name.span.place, loop, labelled_or_formula(filled(entry)))


def read_parameters(node: YamlNode) -> tuple[Declaration, ...]:
    return tuple(map(_whole, by_array(entries_of(node, "'parameters'", "{a: 2, b: a/3}"))))


def _whole(entries: list[Pair]) -> Declaration:
    return read_pieces(entries) if len(entries) > 1 else read_declaration(entries[0])


def read_definitions(node: YamlNode) -> tuple[tuple[Declaration, ...], tuple[Function, ...]]:
    definitions, functions = [], []
    for entry, *more in by_array(entries_of(node, "'define'", "{a: 2, b: a/3}")):
        if signature := parse_signature(entry.key.text):
            functions.append(Function(*signature, formula_of(filled(entry))))
        else:
            definitions.append(_whole([entry, *more]))
    return tuple(definitions), tuple(functions)


def read_report(node: YamlNode) -> tuple[Declaration, ...]:
    """In a list, a name alone shows what is declared under it."""
    report = []
    for item in node.items if isinstance(node, Items) else [node]:
        if isinstance(item, Scalar) and item is not node:
            report.append(_reported(item, None))
        else:
            entries = entries_of(item, "'report'", "{a: 2, b: a/3}")
            report += [_reported(each.key, filled(each)) for each in entries]
    return tuple(report)


def _reported(key: Scalar, value: YamlNode | None) -> Declaration:
    name, loop, unit = parse_report_key(key.text)
    formula = name if value is None and not loop else labelled_or_formula(value or key)
    return Declaration(name.name, name.span.place, loop, formula, unit=unit)


def read_sets(node: YamlNode) -> tuple[Declaration, ...]:
    return tuple(map(_set, entries_of(node, "'sets'", "{wood: [oak, pine]}")))


def _set(entry: Pair) -> Declaration:
    (name, loop), node = parse_key(entry.key.text), filled(entry)
    if loop:
        raise ProblemError("a set takes no index", loop.span.place, "write wood: [oak, pine]")
    if isinstance(node, Items):
        members: Formula = words_of(node)
    else:
        members = parse_members(node.text) if isinstance(node, Scalar) else formula_of(node)
    return Declaration(name.name, name.span.place, None, members)


def read_variables(section: Pair) -> tuple[VariableDeclaration, ...]:
    node = section.value
    if isinstance(node, Items):
        variables = [variable for item in node.items for variable in _listed_variables(item)]
    else:
        entries = entries_of(node, "'variables'", "{x: 1, y: 2}, or [x, y] to start at 0")
        variables = [_variable(key, value) for key, value in entries]
    if not variables:
        hint = "indent the variables below it, each with its start: 'x: 1'"
        raise ProblemError("'variables' is empty", section.key.place, hint)
    return tuple(variables)


def refuse_integers(entries: list[Pair]) -> None:
    for key, value in entries:
        spelling = standard_key(key)
        if spelling in ("type", "kind", "domain") and isinstance(value, Scalar):
            spelling = standard_key(value)
        if spelling in _INTEGER_WORDS:
            cause = f"'{key.span.excerpt}' does not declare whole numbers here"
            hint = (
                "write n: {integer: true}, {binary: true} or {values: [1, 2, 5]} under 'variables'"
            )
            raise ProblemError(cause, key.place, hint)


def refuse_repeated_names(names: Iterable[tuple[str, Place]]) -> None:
    seen: dict[str, Place] = {}
    for name, place in sorted(names, key=lambda named: (named[1].line, named[1].column)):
        if name in seen:
            cause = f"'{name}' is declared twice{first_seen(seen[name])}"
            raise ProblemError(cause, place, "rename or remove one of them")
        seen[name] = place


def _listed_variables(item: YamlNode) -> list[VariableDeclaration]:
    if isinstance(item, Scalar):
        return [_variable(item, None)]
    return [_variable(key, value) for key, value in entries_of(item, "'variables'", "[x, y]")]


def _variable(key: Scalar, value: YamlNode | None) -> VariableDeclaration:
    name, loop = parse_key(key.text)
    given, kind, is_logarithmic = {} if value is None else {"start": value}, "continuous", False
    unit = None
    if isinstance(value, Entries):
        refuse_integers([each for each in value.entries if standard_key(each.key) not in KINDS])
        keys = fixed_keys(value.entries, (*_FIELDS, *KINDS, "scale", "unit"), "a variable")
        scale = keys.get("scale")
        given = {role: entry.value for role, entry in keys.items() if role in (*_FIELDS, "values")}
        if "unit" in keys:
            unit = parse_unit(scalar_of(keys["unit"], "a unit, such as mm").text)
        kind = _kind(keys)
        is_logarithmic = scale is not None and _is_logarithmic(scale, kind)
    formulas = {
        role: labelled_or_formula(node) for role, node in given.items() if not is_empty(node)
    }
    place = name.span.place
    variable = VariableDeclaration(
        name.name, place, loop, kind=kind, is_logarithmic=is_logarithmic, unit=unit, **formulas
    )
    return _held_at_zero_where_filtered(variable)


def _held_at_zero_where_filtered(variable: VariableDeclaration) -> VariableDeclaration:
    """Keep the array whole, with bounds of 0 on the entries that its filter leaves out."""
    loop = variable.loop
    if not (loop and (condition := loop.condition)) or variable.values or variable.is_logarithmic:
        return variable

    def or_zero(formula: Formula | None, default: float) -> Formula:
        span = formula.span if formula else condition.span
        return Call(span, "if", (condition, formula or Number(span, default), Number(span, 0.0)))

    lowest, highest = (0.0, 1.0) if variable.kind == "binary" else (-math.inf, math.inf)
    return replace(
        variable,
        loop=replace(loop, condition=None),
        start=variable.start and or_zero(variable.start, 0.0),
        lower=or_zero(variable.lower, lowest),
        upper=or_zero(variable.upper, highest),
    )


def _is_logarithmic(entry: Pair, kind: str) -> bool:
    word = scalar_of(entry, "log or linear").string.strip().lower()
    if word not in ("log", "log10", "linear", "lin"):
        raise ProblemError(f"'scale' is log or linear, not '{word}'", entry.value.place)
    if word.startswith("log") and kind != "continuous":
        raise ProblemError("only a continuous variable can have a log scale", entry.value.place)
    return word.startswith("log")


def _kind(keys: Mapping[str, Pair]) -> str:
    kinds = [kind for kind in KINDS[:2] if kind in keys and _is_true(keys[kind])]
    if "values" not in keys:
        return kinds[-1] if kinds else "continuous"
    filled(keys["values"])
    if kinds:
        cause = f"'values' and '{kinds[0]}' cannot both be given"
        raise ProblemError(cause, keys["values"].key.place, "the list alone says what is allowed")
    return "values"


def _is_true(entry: Pair) -> bool:
    word = standard_key(scalar_of(entry, "true or false"))
    if word not in ("true", "yes", "false", "no"):
        raise ProblemError(f"'{entry.key.string}' must be true or false", entry.value.place)
    return word in ("true", "yes")
