"""Reads the objective, with the keys that weight a fit."""

from __future__ import annotations

from collections.abc import Mapping

from qnopt.errors import ProblemError, did_you_mean
from qnopt.language.parser import parse_fit, parse_formula
from qnopt.language.syntax import Formula
from qnopt.problem.document import ObjectiveDeclaration
from qnopt.problem.reading.keys import standard_key
from qnopt.problem.reading.nodes import Items, Pair
from qnopt.problem.reading.values import (
    filled,
    formula_of,
    is_generator,
    refuse_dash_for_minus,
    scalar_of,
)

OBJECTIVES = ("minimize", "maximize", "loglikelihood", "residuals", "fit")
FIT_OPTIONS = ("weights", "sigma", "loss", "loss_scale")
_LOSSES = ("huber", "soft_l1", "cauchy")


def read_objective(sections: Mapping[str, Pair]) -> ObjectiveDeclaration | None:
    kinds = [key for key in sections if key in OBJECTIVES]
    if len(kinds) > 1:
        cause = f"a problem has one objective, but this has both '{kinds[0]}' and '{kinds[1]}'"
        hint = "combine them in one formula, or move one to 'constraints' or 'report'"
        raise ProblemError(cause, sections[kinds[1]].key.place, hint)
    options = {key: entry for key, entry in sections.items() if key in FIT_OPTIONS}
    _check_options(options, is_fit=kinds in (["residuals"], ["fit"]))
    if not kinds:
        return None
    section = sections[kinds[0]]
    formulas = _formulas(kinds[0], section)
    loss = _loss(options.pop("loss")) if "loss" in options else None
    given = {key: formula_of(filled(entry)) for key, entry in options.items()}
    return ObjectiveDeclaration(kinds[0], section.key.place, formulas, loss=loss, **given)


def _check_options(options: Mapping[str, Pair], is_fit: bool) -> None:
    if options and not is_fit:
        key, entry = next(iter(options.items()))
        hint = f"if '{entry.key.string}' is a name of your own, indent it under its section"
        raise ProblemError(f"'{key}' goes only with 'residuals' or 'fit'", entry.key.place, hint)
    if "weights" in options and "sigma" in options:
        later = [entry for key, entry in options.items() if key in ("weights", "sigma")][-1]
        hint = "keep 'sigma' for known standard deviations, or 'weights' for relative ones"
        raise ProblemError("'weights' and 'sigma' cannot both be given", later.key.place, hint)
    if "loss_scale" in options and "loss" not in options:
        place = options["loss_scale"].key.place
        raise ProblemError("'loss_scale' goes only with 'loss'", place, "add 'loss: huber'")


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
