"""The outline of one result."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from qnopt.graph.blocks import Block
from qnopt.output import plots
from qnopt.output.export.entries import entries_of, entry_tables, tidy_entries
from qnopt.output.export.outline import (
    Column,
    Columns,
    NamedTable,
    OutcomeOutline,
    columns_of,
    from_records,
)
from qnopt.output.export.statement import parameter_tables, statement_of
from qnopt.output.files.as_csv import MOST_COLUMNS, Cell
from qnopt.output.terminal.estimates import TITLES
from qnopt.output.terminal.summary import effort_rows, verdict_words
from qnopt.output.terminal.wording import objective_name, objective_title, sizes, titled, with_unit
from qnopt.problem.problem import Problem
from qnopt.runs.result import Result
from qnopt.status import Status

if TYPE_CHECKING:
    from qnopt.output.files.fitted_rows import FittedRows


def result_outline(
    problem: Problem, result: Result, rows: FittedRows | None = None
) -> OutcomeOutline:
    entries = entries_of(problem, result)
    objective: Columns = {}
    if problem.kind != "equations":
        objective = {"kind": ["objective"], "name": [objective_name(problem)]}
        objective["value"] = [result.objective]
        objective |= {"unit": [problem.objective_unit]} if problem.objective_unit else {}

    def tables() -> Iterator[NamedTable]:
        yield from entry_tables(entries)
        yield from _further_tables(problem, result, rows)
        yield from parameter_tables(problem)

    headline, message, diagnosis = verdict_words(result)
    return OutcomeOutline(
        title=problem.name,
        verdict="\n".join(filter(None, [headline + message, diagnosis])),
        is_success=result.status == Status.OPTIMAL,
        tidy=partial(tidy_entries, entries, objective, result.status),
        tables=tables,
        figure=partial(plots.result_figure, problem, result),
        description=problem.document.description,
        facts=list(_facts(problem, result)),
        warnings=[each.text for each in result.warnings],
        statement=statement_of(problem),
    )


def _facts(problem: Problem, result: Result) -> Iterator[tuple[str, Cell]]:
    if problem.kind != "equations":
        yield objective_title(problem), result.objective
    known = result.statistics or {}
    for key, title in TITLES.items():
        if math.isfinite(known.get(key, math.nan)):
            yield title, known[key]
    if test := known.get("lack_of_fit"):
        yield "lack of fit, p", test["p"]
    if result.level and (result.intervals or result.predictions):
        yield "level of intervals", result.level
    yield "size", sizes(problem)
    effort = effort_rows(problem, result)
    yield from ((key, effort[key]) for key in ("search", "method", "checks") if key in effort)


def _further_tables(
    problem: Problem, result: Result, rows: FittedRows | None
) -> Iterator[NamedTable]:
    if result.optima:
        records: list[dict[str, Cell]] = [
            {
                "objective": each.objective,
                "times found": each.count,
                **_by_entry(problem.variables, each.variables),
            }
            for each in result.optima
        ]
        yield NamedTable("Optima", from_records(records), "Optima")
    if result.sensitivities:
        records = [
            {
                "derivative by": titled(problem, name),
                objective_title(problem): each.objective,
                **_by_entry((*problem.variables, *problem.report), each.variables | each.report),
            }
            for name, each in result.sensitivities.items()
        ]
        yield NamedTable("Sensitivities", from_records(records), "Sensitivities")
    if result.fitted:
        yield fitted_table(result, rows)
    if result.predictions:
        yield NamedTable("Predictions", prediction_columns(problem, result), "Predictions")
    if result.trajectory:
        from qnopt.runs.followups.trajectory import columns

        time, times = next(iter(result.trajectory.items()))
        pairs: list[tuple[str, Column]] = [(titled(problem, time), times)]
        for block in columns(problem):
            values = result.trajectory[block.name].reshape(len(times), block.size)
            pairs += zip(entry_titles(block), values.T, strict=True)
        yield NamedTable("Trajectory", columns_of(pairs), "Trajectory")


def fitted_table(result: Result, rows: FittedRows | None) -> NamedTable:
    assert result.fitted
    if rows:
        return NamedTable("Fitted", columns_of(rows.as_numbers(result)), "Fitted")
    own = {key.replace("value", "fitted"): cells for key, cells in result.fitted.items()}
    return NamedTable("Fitted", {"row": np.arange(len(own["fitted"])) + 1} | own, "Fitted")


def prediction_columns(problem: Problem, result: Result) -> Columns:
    known = result.predictions or {}
    given = {titled(problem, k): cells for k, cells in known["rows"].items() if np.ndim(cells) == 1}
    curves = problem.observations.curves if problem.observations else ()
    unit = problem.document.unit_of(curves[0].name) if len(curves) == 1 else ""
    own = {"predicted": known["value"], "standard error": known["standard_error"]}
    for kind in ("confidence", "prediction"):
        own[f"{kind} low"], own[f"{kind} high"] = np.transpose(known[kind])
    curve = [("curve", known["curve"])] if "curve" in known else []
    return columns_of([*curve, *given.items(), *((with_unit(k, unit), x) for k, x in own.items())])


def entry_titles(block: Block) -> list[str]:
    return [with_unit(block.label(k), block.unit) for k in range(block.size)]


def _by_entry(blocks: Sequence[Block], values: dict[str, Any]) -> dict[str, Cell]:
    """Arrays that would make the row too long are left out."""
    record: dict[str, Cell] = {}
    for block in blocks:
        if block.name in values and len(record) + block.size <= MOST_COLUMNS:
            titles = (
                title + " (problem)" * (block.name == "objective") for title in entry_titles(block)
            )
            record.update(zip(titles, np.ravel(values[block.name]).tolist(), strict=True))
    return record
