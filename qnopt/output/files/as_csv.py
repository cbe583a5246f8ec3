"""Histories, sweeps and trajectories as CSV in UTF-8. What is not finite is an empty cell."""

from __future__ import annotations

import csv
import io
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from qnopt.graph.blocks import Block
from qnopt.problem.problem import Problem
from qnopt.runs.result import Result

if TYPE_CHECKING:
    from qnopt.runs.studies.sweep import Sweep

Cell = str | float | None


class Verbatim(str):
    """A number as a table spelt it, whose sign must not be taken for a formula."""


MOST_COLUMNS = 1000  # of variables and report entries in a sweep; longer arrays are left out


def history_csv(problem: Problem, runs: Mapping[str, Result]) -> Iterator[bytes]:
    """With several runs, a first column names the method."""
    steps = [(name, step) for name, run in runs.items() for step in run.history]
    details = list(dict.fromkeys(key for _, step in steps for key in step.details))
    variables = _labels(problem.variables) if steps and steps[0][1].x is not None else []
    header = ["method", "iteration", "objective", "stationarity", "feasibility", "step", *details]
    skipped = len(runs) == 1
    marks = ["uphill", "undone"]
    variables = apart_from([*header[skipped:], *marks], variables)
    rows: list[Sequence[Cell]] = [[*header, *variables, *marks]]
    for name, step in steps:
        own = [step.iteration, step.objective, step.stationarity, step.feasibility, step.step]
        x = [None] * len(variables) if step.x is None else step.x
        rows.append(
            [name, *own, *map(step.details.get, details), *x, int(step.uphill), step.undone]
        )
    return csv_lines(row[skipped:] for row in rows)


def sweep_csv(problem: Problem, sweep: Sweep) -> Iterator[bytes]:
    blocks = steady_blocks(problem, sweep, MOST_COLUMNS)
    header = ["status", "objective", "iterations"]
    swept, *labels = apart_from(header, [sweep.name, *_labels(blocks)])
    rows: list[Sequence[Cell]] = [[swept, *header, *labels]]
    for value, run in zip(sweep.values, sweep.runs, strict=True):
        rows.append([value, run.status, run.objective, run.iterations, *entries(blocks, run)])
    return csv_lines(rows)


def trajectory_csv(problem: Problem, result: Result) -> Iterator[bytes]:
    from qnopt.runs.followups.trajectory import columns

    assert result.trajectory
    (time, times), blocks = next(iter(result.trajectory.items())), list(columns(problem))
    parts = [result.trajectory[block.name].reshape(len(times), block.size) for block in blocks]
    yield from csv_lines([[time, *_labels(blocks)]])
    yield from csv_lines(row.tolist() for row in np.column_stack([times, *parts]))


def steady_blocks(problem: Problem, sweep: Sweep, most: int) -> list[Block]:
    """The variables and report entries that keep their shape along a sweep, and fit."""
    blocks: list[Block] = []
    for block in (*problem.variables, *problem.report):
        shapes = {np.shape((run.variables | run.report)[block.name]) for run in sweep.runs}
        if shapes == {block.shape} and block.name != sweep.name and block.size <= most:
            blocks.append(block)
            most -= block.size
    return blocks


def entries(blocks: Sequence[Block], run: Result) -> list[float]:
    values = run.variables | run.report
    return [entry for block in blocks for entry in np.ravel(values[block.name])]


def _labels(blocks: Sequence[Block]) -> list[str]:
    return [block.label(entry) for block in blocks for entry in range(block.size)]


def apart_from(header: Sequence[str], labels: Sequence[str]) -> list[str]:
    """A variable called radius must not hide the trust region's column from a reader by name."""
    return [f"{label} (problem)" if label in header else label for label in labels]


def csv_lines(rows: Iterable[Sequence[Cell]]) -> Iterator[bytes]:
    for row in rows:
        line = io.StringIO()
        csv.writer(line).writerow(map(cell_text, row))  # it quotes only what its lines end in
        yield (line.getvalue().removesuffix("\r\n") + "\n").encode(errors="replace")


def cell_text(cell: Cell) -> str:
    """A leading apostrophe keeps a spreadsheet from running text as a formula."""
    if isinstance(cell, Verbatim):
        return cell
    if isinstance(cell, str):
        return (
            f"'{cell}"
            if cell.lstrip().startswith(("=", "+", "-", "@")) or cell[:1] in ("\t", "\r")
            else cell
        )
    if cell is None or not math.isfinite(cell):
        return ""
    return str(cell) if isinstance(cell, int) else repr(float(cell))
