"""A fit to complex observations, as a fit to their real and their imaginary parts."""

from __future__ import annotations

from dataclasses import dataclass, replace

from qnopt.errors import Place, ProblemError
from qnopt.graph.complex_values import NEVER_COMPLEX
from qnopt.language.other_names import IMAGINARY_HINT
from qnopt.language.syntax import (
    ArrayLiteral,
    Call,
    Formula,
    Imaginary,
    Name,
    Numbers,
    Product,
    Span,
    Sum,
    free_names,
)
from qnopt.problem.document import Document, is_shown_as_it_is
from qnopt.problem.rows_of_fit import for_each_curve

PARTS = ("real", "imag")


@dataclass(frozen=True)
class _PartOf:
    """The text of a part, such as real(Z), which stands where the whole was written."""

    string: str
    part: str
    whole: Span

    def place(self, start: int, end: int) -> Place:
        return self.whole.place


def with_parts_apart(document: Document) -> Document:
    """Write z ~ Z as real(z) ~ real(Z) and imag(z) ~ imag(Z), each with the sigma or weights."""
    objective = document.objective
    assert objective
    are_complex = [_is_complex(observed, document) for observed, _ in objective.sides]
    if not any(are_complex) or objective.has_distributions:
        return document
    formulas: list[Formula] = []
    for (observed, model), is_complex in zip(objective.sides, are_complex, strict=True):
        if not is_complex:
            formulas += [observed, model]
        elif _is_complex(model, document):
            for name in PARTS:
                formulas += [_observed_part(name, observed, document), _part(name, model)]
        else:
            cause = f"{observed.span.excerpt} is complex, but this model is real"
            raise ProblemError(cause, model.span.place, IMAGINARY_HINT)
    sigma, weights = (
        each and _for_each_part(each, are_complex) for each in (objective.sigma, objective.weights)
    )
    objective = replace(objective, formulas=tuple(formulas), sigma=sigma, weights=weights)
    return replace(document, objective=objective)


def part_of(observed: Formula) -> str | None:
    """Tell whether this side of a fit is the "real" or the "imag" part of what was written."""
    text = observed.span.text
    return text.part if isinstance(text, _PartOf) else None


def _part(name: str, whole: Formula) -> Formula:
    text, start, end = whole.span
    string = f"{name}({text.string[start:end]})"
    return Call(Span(_PartOf(string, name, whole.span), 0, len(string)), name, (whole,))


def _observed_part(name: str, whole: Formula, document: Document) -> Formula:
    """The parts of re + 1j*im are its two columns, and go by their names."""
    match whole:
        case Sum(terms=[Name() as real, Product(factors=factors, operators=["*"])], signs=[1, 1]):
            unit, imag = sorted(factors, key=lambda each: not isinstance(each, Imaginary))
            is_plain = isinstance(unit, Imaginary) and unit.value == 1 and isinstance(imag, Name)
            if is_plain and not (_is_complex(real, document) or _is_complex(imag, document)):
                column = real if name == "real" else imag
                assert isinstance(column, Name)
                text = _PartOf(column.name, name, column.span)
                return Name(Span(text, 0, len(column.name)), column.name)
    return _part(name, whole)


def _for_each_part(noise: Formula, are_complex: list[bool]) -> Formula:
    if not isinstance(noise, ArrayLiteral | Numbers):  # then it serves every formula
        return noise
    items = for_each_curve(noise, len(are_complex))
    if len(items) != len(are_complex):
        cause = (
            f"there are {len(are_complex)} formulas under 'fit', but this has {len(items)} entries"
        )
        raise ProblemError(cause, noise.span.place, "give a number or a column for each formula")
    pairs = zip(items, are_complex, strict=True)
    return ArrayLiteral(noise.span, tuple(each for each, twice in pairs for _ in range(1 + twice)))


def _is_complex(formula: Formula, document: Document) -> bool:
    """Tell whether an imaginary number reaches the formula's value."""
    report = (each for each in document.report if not is_shown_as_it_is(each))
    declared = (*document.parameters, *document.data, *document.definitions, *report)
    unread, pending = {each.name: each for each in declared}, [formula]
    free = set(free_names(formula))
    while pending:
        match part := pending.pop():
            case Imaginary():
                return True
            case Name(name=name) if name in unread and part in free:
                entry = unread.pop(name)
                pending.append(entry.formula)
                free.update(free_names(entry.formula, entry.loop))
            case Call(function=name) if name in NEVER_COMPLEX:
                pass
            case _:
                pending += part.parts()
    return False
