"""Arrays of labels: what may be done with them, and the refusal of anything else."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from qnopt.errors import ProblemError
from qnopt.graph import make
from qnopt.graph.axes import in_order_of
from qnopt.graph.tensors import Tensor, counted_from_one, describe, stacked, values_of
from qnopt.language.labels import Labels, in_order_of_appearance
from qnopt.language.syntax import Formula, Span, Words


def of_words(words: Words) -> Tensor:
    return counted_from_one(make.constant(words.keys), words.keys.shape)._replace(words=words)


def not_a_number(text: Tensor, formula: Formula) -> ProblemError:
    """A column that was meant to hold numbers is refused at its first cell of text."""
    assert text.words
    if text.words.refusal:
        return text.words.refusal
    hint = 'a label picks an entry, as in Vm[state], or is compared, as in state == "treated"'
    return ProblemError(f"{formula.span.excerpt} is text, not a number", formula.span.place, hint)


def distinct(vector: Tensor, formula: Formula) -> Labels:
    """The labels of a set or a column, in order of first appearance."""
    if vector.frame:
        hint = "range over all the labels, and choose among them with a filter: if to[l] == b"
        raise ProblemError("these labels depend on an outer index", formula.span.place, hint)
    if not vector.shape:
        size = formula.span.excerpt
        hint = f"write 1..{size} for that many entries, or 1..len(y) to run along an array y"
        raise ProblemError(f"'{size}' is not a range", formula.span.place, hint)
    if len(vector.shape) > 1:
        cause = f"labels must be a vector, but this is {describe(vector.shape)}"
        raise ProblemError(cause, formula.span.place)
    keys = values_of(vector, formula, "a label")[0]
    if vector.words:
        is_whole = np.array_equal(keys, vector.words.keys)
        return vector.words.labels if is_whole else vector.words.labels.among(keys)
    if not np.isfinite(keys).all():
        raise ProblemError("a label must be a finite number or text", formula.span.place)
    return Labels(in_order_of_appearance(keys))


def unique(vector: Tensor, formula: Formula) -> Tensor:
    if not vector.shape:
        raise ProblemError("unique needs a vector, such as a column", formula.span.place)
    labels = distinct(vector, formula)
    result = of_words(Words(formula.span, labels, labels.keys))._replace(
        axes=(in_order_of(labels),)
    )
    return result if labels.is_text else result._replace(words=None)


def listed_labels(items: Sequence[Tensor], span: Span) -> Tensor:
    """["oak", "pine"]"""
    if not all(item.words for item in items):
        raise ProblemError("this list mixes labels with numbers", span.place)
    labels = reduce(Labels.union, (item.words.labels for item in items if item.words))
    return stacked(items, span)._replace(words=Words(span, labels, np.empty(0)))


def quoted_for(labels: Labels, label: Tensor, formula: Formula) -> Tensor:
    """If the formula is a label in quotes, it must be among these. "007" finds the number 7."""
    if not isinstance(formula, Words) or labels.positions(formula.keys) >= 0:
        return label
    as_number, keys = Labels.of([formula.labels.name(0)])
    if labels.positions(keys)[0] < 0:
        raise unknown_label(formula.labels.name(0), labels, formula.span)
    return of_words(replace(formula, labels=as_number, keys=keys.reshape(())))


def unknown_label(name: str, labels: Labels, span: Span, where: str = "") -> ProblemError:
    return ProblemError(f"there is no label '{name}'{where}", span.place, labels.hint_for(name))


def comparable(sides: list[Tensor], written: Sequence[Formula], is_equality: bool) -> list[Tensor]:
    """Text is only equal or unequal, and only to another label."""
    if not is_equality or len(sides) > 2:
        k = next(k for k, side in enumerate(sides) if side.is_text)
        raise not_a_number(sides[k], written[k])
    for own, other in ((0, 1), (1, 0)):
        if isinstance(written[own], Words) and not isinstance(written[other], Words):
            known = _labels_of(sides[other], written[other])
            sides[own] = quoted_for(known, sides[own], written[own])
            return sides
    for own, other in ((0, 1), (1, 0)):
        if sides[own].is_text and not sides[other].words:
            raise not_a_number(sides[own], written[own])
    return sides


def _labels_of(tensor: Tensor, formula: Formula) -> Labels:
    if tensor.words:
        return tensor.words.labels
    keys = values_of(tensor, formula, "what is compared with a label")
    return Labels(in_order_of_appearance(keys.ravel()))
