"""Numbers, counts and sizes as people read them."""

from __future__ import annotations

from math import isnan

import numpy as np

from qnopt.problem.document import OF_TIME
from qnopt.problem.problem import Problem
from qnopt.problem.switches import ALWAYS


def number(value: float, digits: int = 8) -> str:
    return "undefined" if isnan(value) else f"{value + 0.0:.{digits}g}"  # + 0.0 turns -0 into 0


def residual(value: float) -> str:
    """Only its order of magnitude matters."""
    return "-" if isnan(value) else "0" if value == 0 else f"{value:.1e}"


def price(multiplier: float) -> str:
    return "" if isnan(multiplier) else number(multiplier, 7)


def fitted(value: float, width: int, digits: int, keep_zeros: bool = False) -> str:
    """With as many of `digits` as fit in `width` characters."""
    form = "#" if keep_zeros and value != 0 else ""
    texts = (f"{value + 0.0:{form}.{shown}g}".removesuffix(".") for shown in range(digits, 0, -1))
    return next((text for text in texts if len(text) <= width), f"{value:.0e}")


def duration(seconds: float) -> str:
    if seconds < 0.9995:
        return f"{seconds * 1000:.{1 if seconds < 0.00995 else 0}f} ms"
    return f"{seconds:.{1 if seconds < 99.95 else 0}f} s"


def counted(count: int, noun: str, plural: str | None = None) -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def sizes(problem: Problem) -> str:
    """'5 variables (2 bounded), 3 equalities'."""
    fixed = problem.lower == problem.upper
    bounded = (np.isfinite(problem.lower) | np.isfinite(problem.upper)) & ~fixed
    whole = problem.discrete.mask & ~fixed if problem.discrete else np.zeros_like(fixed)
    kinds = {"whole": whole.sum(), "bounded": (bounded & ~whole).sum(), "fixed": fixed.sum()}
    aside = ", ".join(f"{count:,} {kind}" for kind, count in kinds.items() if count)
    parts = [counted(problem.start.size, "variable") + (f" ({aside})" if aside else "")]
    constraints, rows = problem.constraints, problem.constraints.rows
    is_logic = np.zeros(constraints.values.size, bool)
    if constraints.switches:
        is_logic[constraints.entry_of_row[constraints.switches.of_row != ALWAYS]] = True
    equalities = int(((rows.lower == rows.upper) & ~is_logic[constraints.entry_of_row]).sum())
    inequalities = int((~is_logic).sum()) - equalities
    if problem.fit:
        parts.append(counted(problem.fit.residuals.size, "residual"))
    if problem.likelihood:
        censored = sum(int(each.is_censored.sum()) for each in problem.likelihood.samples)
        aside = f" ({censored:,} censored)" * bool(censored)
        parts.append(counted(problem.likelihood.size, "observation") + aside)
    if equalities:
        parts.append(counted(equalities, "equality", "equalities"))
    if inequalities > 0:
        parts.append(counted(inequalities, "inequality", "inequalities"))
    if is_logic.any():
        parts.append(counted(int(is_logic.sum()), "logical constraint"))
    return ", ".join(parts)


def objective_name(problem: Problem) -> str:
    return (
        "log-likelihood" if problem.kind == "loglikelihood" or problem.likelihood else "objective"
    )


def with_unit(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name


def titled(problem: Problem, name: str) -> str:
    """Return a declared name, or an entry of one, with its unit: for an axis or a column."""
    unit = problem.document.unit_of(name.partition("[")[0]) if problem.units else ""
    return with_unit(name.removesuffix(OF_TIME), unit)


def objective_title(problem: Problem) -> str:
    return with_unit(objective_name(problem), problem.objective_unit)
