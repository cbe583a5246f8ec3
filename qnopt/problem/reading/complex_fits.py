"""A fit to complex observations, as a fit to their real and their imaginary parts."""

from __future__ import annotations

from dataclasses import dataclass, replace

from qnopt.errors import Place, ProblemError
from qnopt.graph.complex_values import NEVER_COMPLEX
from qnopt.language import syntax
from qnopt.language.other_names import IMAGINARY_HINT
from qnopt.language.syntax import ArrayLiteral, Call, Formula, Span
from qnopt.problem.document import Document, is_shown_as_it_is
from qnopt.problem.rows_of_fit import for_each_curve

PARTS = ("real", "imag")


@dataclass(frozen=True)
class _PartOf:
    """The text real(...) or imag(...), which stands where its argument was written."""

    string: str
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
            formulas += [_part(name, side) for name in PARTS for side in (observed, model)]
        else:
            cause = f"{observed.span.excerpt} is complex, but this model is real"
            raise ProblemError(cause, model.span.place, IMAGINARY_HINT)
    sigma, weights = (
        each and _for_each_part(each, are_complex) for each in (objective.sigma, objective.weights)
    )
    objective = replace(objective, formulas=tuple(formulas), sigma=sigma, weights=weights)
    return replace(document, objective=objective)


def whole_of(observed: Formula) -> Formula | None:
    """Return the complex formula of which this side of a fit was made a part."""
    return observed.parts()[0] if isinstance(observed.span.text, _PartOf) else None


def _part(name: str, whole: Formula) -> Call:
    text, start, end = whole.span
    string = f"{name}({text.string[start:end]})"
    return Call(Span(_PartOf(string, whole.span), 0, len(string)), name, (whole,))


def _for_each_part(noise: Formula, are_complex: list[bool]) -> Formula:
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
    free = set(syntax.free_names(formula))
    while pending:
        match part := pending.pop():
            case syntax.Imaginary():
                return True
            case syntax.Name(name=name) if name in unread and part in free:
                entry = unread.pop(name)
                pending.append(entry.formula)
                free.update(syntax.free_names(entry.formula, entry.loop))
            case Call(function=name) if name in NEVER_COMPLEX:
                pass
            case _:
                pending += part.parts()
    return False
