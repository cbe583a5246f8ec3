"""Every formula of a document: to look at them all, or to change them all."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import fields, is_dataclass, replace
from typing import Any

from qnopt.language.syntax import (
    Call,
    Comparison,
    Formula,
    Labelled,
    Loop,
    Name,
    Number,
    Over,
    Words,
    free_names,
    walk,
)
from qnopt.problem.document import Document

WITH_FORMULAS = (
    *("sets", "parameters", "data", "variables", "definitions", "objective"),
    *("odes", "constraints", "report", "starts", "expect"),
)


def formulas_of(document: Document) -> Iterator[tuple[Formula, Loop | None]]:
    """Each with the loop of its declaration."""
    for section in WITH_FORMULAS:
        yield from formulas_in(getattr(document, section))


def formulas_in(part: object, loop: Loop | None = None) -> Iterator[tuple[Formula, Loop | None]]:
    if isinstance(part, Loop):  # a variable may have no formula; any number serves as the body
        yield Number(part.span, 0), part
    elif isinstance(part, Formula):
        yield part, loop
    elif isinstance(part, tuple):
        for each in part:
            yield from formulas_in(each, loop)
    elif _is_declaration(part):
        for value in vars(part).values():
            yield from formulas_in(value, getattr(part, "loop", None))


def mentioned_names(document: Document) -> set[str]:
    return {use.name for pair in formulas_of(document) for use in free_names(*pair)}


def parts_of(document: Document) -> Iterator[Formula]:
    for formula, loop in formulas_of(document):
        yield from walk(formula)
        if loop:
            yield from walk(loop)


def uses_labels(document: Document) -> bool:
    return any(isinstance(part, Words | Labelled | Over) for part in parts_of(document))


def used_as_labels(document: Document) -> set[str]:
    """The names that a loop ranges over, or that are compared with a label in quotes."""
    by = document.objective and document.objective.by
    names = {by.name} if by else set()
    for part in parts_of(document):
        is_matched = isinstance(part, Comparison) and any(
            isinstance(p, Words) for p in part.parts()
        )
        if is_matched or isinstance(part, Over):
            names |= {each.name for each in part.parts() if isinstance(each, Name)}
    return names


def used_as_maps(document: Document) -> set[str]:
    """The names of the tables that must bring their own axes, as in interp2(x, y, Z)."""
    calls = (part for part in parts_of(document) if isinstance(part, Call))
    of_two = (each.arguments for each in calls if each.function in ("interp2", "spline2"))
    return {use.name for given in of_two if len(given) == 3 for use in free_names(given[2])}


def with_formulas(
    document: Document,
    change: Callable[[Formula, Loop | None], Formula],
    change_loop: Callable[[Loop], Loop],
) -> Document:
    def changed(part: Any, loop: Loop | None) -> Any:
        if isinstance(part, Formula):
            return change_loop(part) if isinstance(part, Loop) else change(part, loop)
        if type(part) is tuple:
            return tuple(changed(each, loop) for each in part)
        if not _is_declaration(part):
            return part
        own = getattr(part, "loop", None)
        return replace(part, **{f.name: changed(getattr(part, f.name), own) for f in fields(part)})

    return replace(document, **{k: changed(getattr(document, k), None) for k in WITH_FORMULAS})


def _is_declaration(part: object) -> bool:
    return is_dataclass(part) and type(part).__module__ == Document.__module__
