"""The outlines of many runs: groups, rankings, comparisons, sweeps and checks."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from qnopt.errors import listed
from qnopt.graph.blocks import Block
from qnopt.output import plots
from qnopt.output.export.entries import estimates, index_titles, indices
from qnopt.output.export.one_run import fitted_table, prediction_columns, result_outline
from qnopt.output.export.outline import (
    Column,
    Columns,
    NamedTable,
    OutcomeOutline,
    columns_of,
    from_records,
    height_of,
    stacked,
)
from qnopt.output.export.statement import parameter_tables, statement_of
from qnopt.output.files.as_csv import MOST_COLUMNS, Cell
from qnopt.output.terminal.estimates import TITLES
from qnopt.output.terminal.front import front_headline
from qnopt.output.terminal.wording import counted, number, objective_title, sizes, with_unit
from qnopt.problem.problem import Problem
from qnopt.runs.result import Result
from qnopt.status import Status

if TYPE_CHECKING:
    from qnopt.output.files.fitted_rows import FittedRows
    from qnopt.runs.studies.benchmark import Benchmark
    from qnopt.runs.studies.check import Checked
    from qnopt.runs.studies.compare import MethodComparison
    from qnopt.runs.studies.groups import GroupedFit
    from qnopt.runs.studies.pareto import Front
    from qnopt.runs.studies.rank import Ranking
    from qnopt.runs.studies.sweep import Sweep

Pairs = list[tuple[str, Column]]


def groups_outline(
    problem: Problem, fit: GroupedFit, rows: FittedRows | None = None
) -> OutcomeOutline:
    own = [_objectives(problem, fit.runs)]
    for key in ("degrees_of_freedom", "r_squared", "aic"):
        if any(key in (run.statistics or {}) for run in fit.runs):
            own.append((TITLES[key], [(run.statistics or {}).get(key) for run in fit.runs]))
    outline = _runs_outline(problem, fit.runs, (fit.name, fit.labels), "group", last=own)

    def tables() -> Iterator[NamedTable]:
        yield from outline.tables()
        if fit.fitted:
            yield fitted_table(replace(fit.runs[0], fitted=fit.fitted), rows)
        labelled = zip(fit.labels, fit.runs, strict=True)
        if parts := [
            _keyed(fit.name, label, prediction_columns(problem, run))
            for label, run in labelled
            if run.predictions
        ]:
            yield NamedTable("Predictions", stacked(parts), "Predictions")

    return replace(outline, tables=tables, figure=partial(plots.groups_figure, problem, fit))


def sweep_outline(problem: Problem, sweep: Sweep) -> OutcomeOutline:
    key = with_unit(sweep.name, sweep.unit), sweep.values
    own = [_objectives(problem, sweep.runs), ("iterations", [run.iterations for run in sweep.runs])]
    outline = _runs_outline(problem, sweep.runs, key, "value", own, omitted=[sweep.name])
    missing = [f"{number(value, 6)} was refused: {why}" for value, why in sweep.refused]
    missing += [f"Ctrl-C left {counted(sweep.unbegun, 'value')}"] * bool(sweep.unbegun)
    ends = [run.status for run in sweep.runs] + ["refused"] * len(sweep.refused)
    return replace(
        outline,
        verdict=_tally(f"{counted(len(ends), 'value')} of {sweep.name}", ends),
        is_success=outline.is_success and not missing,
        warnings=[*missing, *outline.warnings],
        figure=partial(plots.sweep_figure, problem, sweep),
    )


def front_outline(problem: Problem, front: Front) -> OutcomeOutline:
    runs = front.runs
    absent = np.full(len(front.objectives), np.nan)
    values = [absent if run.objectives is None else run.objectives for run in runs]
    titles = map(with_unit, front.objectives, front.units)
    own = list(zip(titles, np.reshape(values, (len(runs), len(absent))).T, strict=True))
    key = "point", range(1, len(runs) + 1)
    outline = _runs_outline(problem, runs, key, "point", own, omitted=front.objectives)
    return replace(
        outline,
        verdict=(front_headline(front) if outline.is_success else "No front")
        + f"; {front.shortfall}" * bool(front.shortfall),
        is_success=outline.is_success and not front.stop,
        warnings=[w.text for w in problem.warnings] if outline.is_success else outline.warnings,
        figure=partial(plots.front_figure, problem, front),
    )


def comparison_outline(problem: Problem, comparison: MethodComparison) -> OutcomeOutline:
    runs = list(comparison.runs.values())
    rates = [each and each.kind for each in map(comparison.convergence.get, comparison.runs)]
    own: Pairs = [_objectives(problem, runs), *from_records(list(map(_effort, runs))).items()]
    own.append(("rate", [rate or None for rate in rates]))
    outline = _runs_outline(problem, runs, ("method", list(comparison.runs)), "method", own)
    notes = [f"{name} failed: {why}" for name, why in comparison.failed.items()]
    notes += [f"{name} was left out: {why}" for name, why in comparison.left_out.items()]
    apart = f"; they end at {len(comparison.optima)} different optima"
    return replace(
        outline,
        verdict=outline.verdict + apart * (len(comparison.optima) > 1),
        is_success=outline.is_success and not comparison.failed,
        warnings=[*outline.warnings, *notes],
        figure=partial(plots.comparison_figure, problem, comparison),
    )


def ranking_outline(
    problems: list[Problem], ranking: Ranking, rows: FittedRows | None = None
) -> OutcomeOutline:
    """The standings come first, and then all of the best model."""
    best = result_outline(problems[ranking.order[0]], ranking.runs[0], rows)
    standings = from_records(
        [
            {
                "model": each.problem,
                "status": run.status,
                "aic": each.aic,
                "delta_aic": each.aic - ranking.ranking[0].aic,
                "bic": each.bic,
                "weight": each.weight,
            }
            for each, run in zip(ranking.ranking, ranking.runs, strict=True)
        ]
    )
    names = [run.problem for run in ranking.runs]
    lead = (
        f"The least AIC is that of {best.title}" if np.isfinite(ranking.ranking[0].weight) else ""
    )
    return replace(
        best,
        title=f"{counted(len(names), 'model')} ranked by AIC",
        verdict=f"{lead or 'No model could be ranked'}\n{best.verdict}",
        tidy=lambda: standings,
        tables=lambda: [NamedTable("Ranking", standings), *best.tables()],
        figure=partial(plots.ranking_figure, problems, ranking),
        warnings=_remarks(names, ranking.runs),
    )


def benchmark_outline(benchmark: Benchmark) -> OutcomeOutline:
    records: list[Mapping[str, Cell]] = []
    for file, comparison in benchmark.comparisons.items():
        for name, run in comparison.runs.items():
            own = {"status": run.status, "objective": run.objective, **_effort(run)}
            records.append({"file": file, "method": name, **own})
        records += [{"file": file, "method": k, "status": "failed"} for k in comparison.failed]
    records += [{"file": file, "method": None, "status": "refused"} for file in benchmark.refused]
    runs, methods = from_records(records), benchmark.methods
    counts: Columns = {"method": methods, "takes": list(map(benchmark.taken, methods))}
    counts["solves"] = list(map(benchmark.solved, methods))
    ends = [str(each["status"]) for each in records]
    return OutcomeOutline(
        title=f"Methods compared on {counted(len(benchmark.comparisons), 'problem')}",
        verdict=_tally(counted(len(ends), "run"), ends),
        is_success=set(ends) == {Status.OPTIMAL},
        tidy=lambda: runs,
        tables=lambda: [NamedTable("Methods", counts), NamedTable("Runs", runs, "Runs")],
        figure=partial(plots.benchmark_figure, benchmark),
        warnings=[f"{file} was refused: {why}" for file, why in benchmark.refused.items()],
    )


def checks_outline(outcomes: Sequence[Checked], count: int) -> OutcomeOutline:
    files = from_records([vars(each) | {"faults": "; ".join(each.faults)} for each in outcomes])
    ends = [each.verdict for each in outcomes] + ["not run"] * (count - len(outcomes))
    return OutcomeOutline(
        title="Files held against their expectations",
        verdict=_tally(counted(count, "file"), ends),
        is_success=set(ends) == {"passed"},
        tidy=lambda: files,
        tables=lambda: [NamedTable("Files", files)],
    )


def _runs_outline(
    problem: Problem,
    runs: Sequence[Result],
    key: tuple[str, Sequence[Cell]],
    noun: str,
    first: Iterable[tuple[str, Column]] = (),
    last: Iterable[tuple[str, Column]] = (),
    omitted: Sequence[str] = (),
) -> OutcomeOutline:
    """Describe runs of one problem, each in a row that begins with its entry of `key`.

    The columns `first` and `last` stand around the variables, and `omitted` names are left out.
    """
    blocks = [each for each in (*problem.variables, *problem.report) if each.name not in omitted]
    statuses = [run.status for run in runs]

    def wide(shown: Iterable[Block]) -> Columns:
        values = [pair for block in shown for pair in _across(block, runs)]
        ours = {"status", *dict(first), *dict(last)}
        named = [(title + " (problem)" * (title in ours), x) for title, x in (key, *values)]
        return columns_of([named[0], ("status", statuses), *first, *named[1:], *last])

    def tables() -> Iterator[NamedTable]:
        yield NamedTable("Runs", wide(block for block in blocks if not block.shape))
        for block in blocks:
            if block.shape and runs:
                yield NamedTable(block.name, _down(problem, block, runs, key), block.name)
        yield from parameter_tables(problem, omitted)

    return OutcomeOutline(
        title=problem.name,
        verdict=_tally(counted(len(runs), noun), statuses),
        is_success=set(statuses) == {Status.OPTIMAL},
        tidy=lambda: wide(_that_fit(blocks, runs)),
        tables=tables,
        description=problem.document.description,
        facts=[("size", sizes(problem))],
        warnings=_remarks(key[1], runs, omitted),
        statement=statement_of(problem),
    )


def _that_fit(blocks: Sequence[Block], runs: Sequence[Result]) -> Iterator[Block]:
    """Yield the scalars, and those arrays that keep their shape and leave room in a row."""
    room = MOST_COLUMNS
    for block in blocks:
        shapes = {np.shape(estimates(run, block.name)["value"]) for run in runs}
        if not block.shape or (shapes == {block.shape} and block.size <= room):
            room -= block.size
            yield block


def _across(block: Block, runs: Sequence[Result]) -> Iterator[tuple[str, Column]]:
    """Yield a column for each entry, and for its error and interval, with a row for each run."""
    known, absent = [estimates(run, block.name) for run in runs], np.full(block.shape, np.nan)
    fields = dict.fromkeys(field for each in known for field in each)
    values = {k: np.array([np.ravel(each.get(k, absent)) for each in known]) for k in fields}
    for entry in range(block.size):
        for field, matrix in values.items():
            title = block.label(entry) + f" {field.replace('_', ' ')}" * (field != "value")
            yield with_unit(title, block.unit), matrix[:, entry]


def _down(
    problem: Problem, block: Block, runs: Sequence[Result], key: tuple[str, Sequence[Cell]]
) -> Columns:
    """Return a row for each entry of an array in each run."""
    titles, steady, parts = index_titles(problem, block), indices(block), []
    for label, run in zip(key[1], runs, strict=True):
        fields = estimates(run, block.name)
        shape = np.shape(fields["value"])
        if shape == block.shape:
            pairs = list(zip(titles, steady, strict=True))
        else:  # its size was swept
            pairs = [("entry", np.arange(np.prod(shape, dtype=int)) + 1)]
        pairs += [
            (with_unit(k.replace("_", " "), block.unit), np.ravel(x)) for k, x in fields.items()
        ]
        pairs.append(("status", [run.status] * np.size(fields["value"])))
        parts.append(_keyed(key[0], label, columns_of(pairs)))
    return stacked(
        parts, [with_unit("value", block.unit), with_unit("standard error", block.unit), "status"]
    )


def _keyed(title: str, label: Cell, columns: Columns) -> Columns:
    return columns_of([(title, [label] * height_of(columns)), *columns.items()])


def _objectives(problem: Problem, runs: Sequence[Result]) -> tuple[str, Column]:
    return objective_title(problem), [run.objective for run in runs]


def _effort(run: Result) -> dict[str, Cell]:
    counts = {"iterations": run.iterations, "evaluations": run.evaluations.objective}
    return {**counts, "seconds": run.seconds.solve}


def _tally(what: str, ends: Iterable[str]) -> str:
    counts = Counter(ends).most_common()
    return f"{what}: " + (listed(f"{n:,} {end.replace('_', ' ')}" for end, n in counts) or "none")


def _remarks(labels: Sequence[Cell], runs: Sequence[Result], held: Sequence[str] = ()) -> list[str]:
    """Give each failure and each kind of warning once, with the runs that have it."""
    having: dict[object, list[tuple[str, str]]] = {}
    for label, run in zip(labels, runs, strict=True):
        name = number(label, 6) if isinstance(label, float) else str(label)
        if run.status != Status.OPTIMAL:
            having.setdefault(run.status, []).append((name, f"not optimal: {run.message}"))
        for each in run.warnings:
            kind = each.code, tuple(each.names)
            if each.code != "not_optimal" and kind != ("fixed", tuple(held)):
                having.setdefault(kind, []).append((name, each.text))
    return [_remark(found, len(runs)) for found in having.values()]


def _remark(found: list[tuple[str, str]], count: int) -> str:
    (first, text), others = found[0], [name for name, _ in found[1:]]
    if len(found) == count and len({text for _, text in found}) == 1:
        return text
    return f"{first}: {text}" + f" (likewise {listed(others)})" * bool(others)
