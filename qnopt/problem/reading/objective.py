"""Reads the objective, with the keys that weight a fit."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from qnopt.errors import ProblemError, did_you_mean
from qnopt.language.parser import parse_condition, parse_fit, parse_formula
from qnopt.language.syntax import Formula, Name
from qnopt.problem.document import ObjectiveDeclaration
from qnopt.problem.reading.keys import entries_of, standard_key
from qnopt.problem.reading.nodes import Items, Pair, Scalar
from qnopt.problem.reading.values import (
    filled,
    formula_of,
    is_generator,
    refuse_dash_for_minus,
    scalar_of,
)

OBJECTIVES = ("minimize", "maximize", "loglikelihood", "residuals", "fit")
FIT_OPTIONS = ("weights", "sigma", "loss", "loss_scale", "censored", "errors", "sigma_x", "by")
SENSES = {"minimize": 1, "maximize": -1}
MOST_OBJECTIVES = 6
OF_FIT_ALONE = ("censored", "sigma_x")
_LOSSES = ("huber", "soft_l1", "cauchy")
_ERRORS = ("sandwich", "bootstrap")


def read_objective(sections: Mapping[str, Pair]) -> ObjectiveDeclaration | None:
    kinds = [key for key in sections if key in OBJECTIVES]
    if len(kinds) > 1 and set(kinds) != set(SENSES):
        cause = f"a problem has one objective, but this has both '{kinds[0]}' and '{kinds[1]}'"
        hint = "combine them in one formula, or move one to 'constraints' or 'report'"
        raise ProblemError(cause, sections[kinds[1]].key.place, hint)
    options = {key: entry for key, entry in sections.items() if key in FIT_OPTIONS}
    _check_options(options, kinds[0] if kinds else None)
    if not kinds:
        return None
    section = sections[kinds[0]]
    if kinds[0] in SENSES:
        found = [(each, SENSES[kind]) for kind in kinds for each in _objectives(sections[kind])]
        goals, senses = zip(*found, strict=True)
        if len(goals) > MOST_OBJECTIVES:
            cause = f"there are {len(goals):,} objectives, but the cap is {MOST_OBJECTIVES}"
            raise ProblemError(cause, section.key.place, "to add them up, write sum(...)")
        return ObjectiveDeclaration(kinds[0], section.key.place, goals, senses=senses)
    formulas = _formulas(kinds[0], section)
    readers: dict[str, Callable[[Pair], Any]] = {
        "loss": _loss,
        "errors": _errors,
        "censored": lambda entry: parse_condition(scalar_of(entry, "a condition").text),
        "sigma_x": _sigma_x,
        "by": lambda entry: _column(scalar_of(entry, "the name of a column")),
    }
    given = {key: readers.get(key, _formula)(entry) for key, entry in options.items()}
    return ObjectiveDeclaration(kinds[0], section.key.place, formulas, **given)


def _check_options(options: Mapping[str, Pair], kind: str | None) -> None:
    for key, entry in options.items():
        kinds = ["fit"] if key in OF_FIT_ALONE else ["residuals", "fit"]
        kinds += ["loglikelihood"] * (key == "by")
        if kind not in kinds:
            hint = f"if '{entry.key.string}' is a name of your own, indent it under its section"
            cause = f"'{key}' goes only with {' or '.join(map(repr, kinds))}"
            raise ProblemError(cause, entry.key.place, hint)
    for other in ("weights", "loss", "errors"):
        if "sigma_x" in options and other in options:
            cause, hint = f"'sigma_x' does not go with '{other}'", "give 'sigma' beside it"
            raise ProblemError(cause, options[other].key.place, hint)
    if "sigma_x" in options and "sigma" not in options:
        cause = "'sigma_x' needs 'sigma' too, to weigh one kind of error against the other"
        raise ProblemError(cause, options["sigma_x"].key.place, "add 'sigma: COLUMN', or a number")
    if "weights" in options and "sigma" in options:
        later = [entry for key, entry in options.items() if key in ("weights", "sigma")][-1]
        hint = "keep 'sigma' for known standard deviations, or 'weights' for relative ones"
        raise ProblemError("'weights' and 'sigma' cannot both be given", later.key.place, hint)
    if "loss_scale" in options and "loss" not in options:
        place = options["loss_scale"].key.place
        raise ProblemError("'loss_scale' goes only with 'loss'", place, "add 'loss: huber'")


def _objectives(section: Pair) -> list[Formula]:
    node = section.value
    is_list = isinstance(node, Items) and len(node.items) > 1 and not is_generator(node)
    items = node.items if isinstance(node, Items) and is_list else [node]
    return [parse_formula(scalar_of(Pair(section.key, each), "one formula").text) for each in items]


def _formulas(kind: str, section: Pair) -> tuple[Formula, ...]:
    if kind == "fit":
        node = filled(section)
        items = node.items if isinstance(node, Items) and node.items else [node]
        what = "a formula OBSERVED ~ MODEL, or a list of them"
        texts = (scalar_of(Pair(section.key, item), what).text for item in items)
        return tuple(side for text in texts for side in parse_fit(text))
    if kind != "residuals":
        return (parse_formula(scalar_of(section, "one formula").text),)
    node = filled(section)
    if not isinstance(node, Items) or not node.items or is_generator(node):
        return (formula_of(node),)
    for item in node.items:
        refuse_dash_for_minus(item)
    return tuple(map(formula_of, node.items))


def _loss(entry: Pair) -> str:
    written = scalar_of(entry, "the name of a loss")
    loss = standard_key(written)
    if loss not in _LOSSES:
        hint = did_you_mean(loss, _LOSSES) or "for plain least squares, leave 'loss' out"
        cause = f"'{written.span.excerpt}' is not a loss: there are huber, soft_l1 and cauchy"
        raise ProblemError(cause, written.place, hint)
    return loss


def _formula(entry: Pair) -> Formula:
    return formula_of(filled(entry))


def _errors(entry: Pair) -> str:
    written = scalar_of(entry, "sandwich or bootstrap")
    if (kind := standard_key(written)) not in _ERRORS:
        hint = did_you_mean(kind, _ERRORS) or "for the usual errors, leave 'errors' out"
        cause = f"'{written.span.excerpt}' is no kind of errors: there are sandwich and bootstrap"
        raise ProblemError(cause, written.place, hint)
    return kind


def _sigma_x(entry: Pair) -> tuple[tuple[Formula, Formula], ...]:
    pairs = entries_of(filled(entry), "'sigma_x'", "sigma_x: {x: sx}")
    return tuple((_column(each.key), _formula(each)) for each in pairs)


def _column(written: Scalar) -> Name:
    """Take the text for a column's name, whatever its characters."""
    return Name(written.span, written.string.strip())
