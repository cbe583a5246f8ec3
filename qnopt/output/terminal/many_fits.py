"""The tables of a fit by groups, and of a ranking of models."""

from __future__ import annotations

import math
from collections import Counter, defaultdict

from rich.cells import cell_len
from rich.text import Text

from qnopt.errors import listed
from qnopt.output.terminal.console import GAP, Cell, Terminal, status_style
from qnopt.output.terminal.estimates import has_errors
from qnopt.output.terminal.iterations import print_title
from qnopt.output.terminal.notices import print_by_reason
from qnopt.output.terminal.summary import print_summary
from qnopt.output.terminal.wording import counted, number, with_unit
from qnopt.problem.problem import Problem
from qnopt.runs.result import Result
from qnopt.runs.studies.groups import GroupedFit
from qnopt.runs.studies.rank import Ranking
from qnopt.status import Status

MOST_ROWS, LONGEST_LABEL = 400, 24


def print_groups(problem: Problem, fit: GroupedFit) -> None:
    terminal, labels = Terminal(), [str(each) for each in fit.labels]
    print_title(terminal, problem)
    statuses = Counter(run.status for run in fit.runs)
    tally = listed(
        f"{count:,} {status.replace('_', ' ')}" for status, count in statuses.most_common()
    )
    style = status_style(Status.OPTIMAL if set(statuses) == {Status.OPTIMAL} else Status.STALLED)
    terminal.line()
    terminal.paragraph(
        Text(f"{counted(len(labels), 'group')} by {fit.name}: {tally}", f"bold {style}")
    )
    _print_estimates(terminal, problem, fit, labels)
    ends = {
        label: run.message
        for label, run in zip(labels, fit.runs, strict=True)
        if run.status != Status.OPTIMAL
    }
    print_by_reason(terminal, "Not optimal", ends)
    _print_warnings(terminal, fit, labels)


def _print_estimates(
    terminal: Terminal, problem: Problem, fit: GroupedFit, labels: list[str]
) -> None:
    """Print as many tables as the columns need, each with the labels again."""
    runs, blocks = fit.runs[:MOST_ROWS], (*problem.variables, *problem.report)
    first: list[Cell] = [
        fit.name[:LONGEST_LABEL],
        *(each[:LONGEST_LABEL] for each in labels[:MOST_ROWS]),
    ]
    columns: list[list[Cell]] = [
        first,
        ["status", *(Text(run.status, status_style(run.status)) for run in runs)],
    ]
    for scalar in (block for block in blocks if not block.shape):
        name = with_unit(scalar.name, scalar.unit)
        pairs = [_with_error(run, scalar.name) for run in runs]
        width = max(len(error) for _, error in pairs)
        column: list[Cell] = [name + " " * width, *(x + error.ljust(width) for x, error in pairs)]
        if len(columns) > 1 and _width([*columns, column]) > terminal.width:
            _print_columns(terminal, columns, len(first))
            columns = [first]
        columns.append(column)
    _print_columns(terminal, columns, len(first))
    left = [f"{len(labels) - len(runs):,} more groups"] * (len(runs) < len(labels))
    if left := left + [block.name for block in blocks if block.shape]:
        terminal.paragraph(f"No room for {listed(left)}: see --export or --json.", style="dim")


def _with_error(run: Result, name: str) -> tuple[str, str]:
    """Write an estimate down to the second digit of its standard error, and that error."""
    value = float((run.variables | run.report).get(name, math.nan))
    error = float((run.standard_errors or {}).get(name, math.nan)) if has_errors(run) else math.nan
    if not math.isfinite(value):
        return "", ""
    if not 0 < error < math.inf:
        return number(value, 4), ""
    digits = math.floor(math.log10(max(abs(value), error))) - math.floor(math.log10(error)) + 2
    return f"{value:#.{min(digits, 8)}g}".replace(".e", "e").rstrip("."), f" ± {error:#.2g}".rstrip(
        "."
    )


def _width(columns: list[list[Cell]]) -> int:
    return sum(max(cell_len(str(cell)) for cell in column) + GAP for column in columns) - GAP


def _print_columns(terminal: Terminal, columns: list[list[Cell]], count: int) -> None:
    align = "".join(
        "<" if k == 0 or isinstance(each[-1], Text) else ">" for k, each in enumerate(columns)
    )
    terminal.line()
    terminal.table([[each[k] for each in columns] for k in range(count)], align, header=True)


def _print_warnings(terminal: Terminal, fit: GroupedFit, labels: list[str]) -> None:
    """Print each kind once, in the words of the first group that has it."""
    having: dict[tuple[str, tuple[str, ...]], list[tuple[str, str]]] = defaultdict(list)
    for label, run in zip(labels, fit.runs, strict=True):
        for each in run.warnings:
            if each.code != "not_optimal":
                having[each.code, tuple(each.names)].append((label, each.text))
    if having:
        terminal.line()
    for found in having.values():
        who = "" if len(found) == len(labels) else f"{listed(label for label, _ in found)}: "
        terminal.paragraph(who + found[0][1], Text("warning: ", "bold yellow"))


def print_ranking(problems: list[Problem], ranking: Ranking) -> None:
    terminal = Terminal()
    rows: list[list[Cell]] = [["", "AIC", "ΔAIC", "BIC", "weight", "model"]]
    for place, (each, run) in enumerate(zip(ranking.ranking, ranking.runs, strict=True), 1):
        figures = each.aic, each.aic - ranking.ranking[0].aic, each.bic
        cells = [*(f"{x:.2f}" for x in figures), f"{each.weight:.3f}"]
        name = each.problem + f" ({run.status})" * (run.status != Status.OPTIMAL)
        rows.append([str(place), *(cell.replace("nan", "") for cell in cells), name])
    terminal.table(rows, ">>>>><", header=True)
    others = {run.problem: run.message for run in ranking.runs if run.status != Status.OPTIMAL}
    print_by_reason(terminal, "Not optimal", others)
    terminal.line()
    print_title(terminal, problems[ranking.order[0]])
    terminal.line()
    print_summary(problems[ranking.order[0]], ranking.runs[0])
