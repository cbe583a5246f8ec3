"""The warnings of the last run, which took the whole values for fixed ones, put right."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from qnopt.arrays import add_up
from qnopt.errors import Notice, listed
from qnopt.graph.blocks import labels
from qnopt.runs.reporting import dependence_notice
from qnopt.runs.result import Result
from qnopt.runs.solvers.whole.form import ProblemForm


def warnings_with_held_values(result: Result, form: ProblemForm) -> Iterator[Notice]:
    assert form.problem.discrete
    mask = form.problem.discrete.mask
    whole = labels(form.problem.variables, mask)
    for warning in result.warnings:
        if warning.code == "dependent_constraints" and not mask.all():
            if names := _without(warning.names, _of_whole_values(form)):
                yield dependence_notice(names)
        elif warning.code == "fixed":
            if names := _without(warning.names, whole):
                yield Notice("fixed", f"no standard error for {listed(names)}, held fixed", names)
        elif warning.code != "dependent_constraints":
            yield warning
    if held := _held_figures(result, has_others=not mask.all()):
        text = f"the {listed(held)} are those with the whole values held"
        yield Notice("whole_values_held", text, whole)


def _without(names: tuple[str, ...], others: tuple[str, ...]) -> tuple[str, ...]:
    unwanted = set(others)
    return tuple(name for name in names if name not in unwanted)


def _of_whole_values(form: ProblemForm) -> tuple[str, ...]:
    """Such constraints have no variable left, which is no fault of the model."""
    constraints = form.problem.constraints
    varying = add_up(
        constraints.entry_of_row, ~form.is_row_of_whole_values, constraints.values.size
    )
    return labels(constraints.blocks, varying == 0)


def _held_figures(result: Result, has_others: bool) -> list[str]:
    has_errors = any(np.isfinite(each).any() for each in (result.standard_errors or {}).values())
    figures = {
        "standard errors": has_errors and has_others,
        "intervals": has_errors and result.intervals,
        "shadow prices": result.multipliers and has_others,
        "sensitivities": result.sensitivities,
    }
    return [name for name, is_there in figures.items() if is_there]
