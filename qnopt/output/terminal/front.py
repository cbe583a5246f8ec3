"""The table of a Pareto front."""

from __future__ import annotations

from rich.text import Text

from qnopt.errors import listed
from qnopt.output.terminal.console import Cell, Terminal, status_style
from qnopt.output.terminal.iterations import print_title
from qnopt.output.terminal.notices import print_warnings
from qnopt.output.terminal.side_columns import widen
from qnopt.output.terminal.wording import counted, fitted, with_unit
from qnopt.problem.problem import Problem
from qnopt.runs.studies.pareto import Front
from qnopt.status import Status

TITLES = 60  # characters for the titles of all the objectives


def print_front(problem: Problem, front: Front) -> None:
    terminal = Terminal()
    print_title(terminal, problem)
    terminal.line()
    if failed := [run for run in front.runs if run.status != Status.OPTIMAL]:
        style = f"bold {status_style(failed[0].status)}"
        terminal.paragraph(Text.assemble(("No front: ", style), f"{front.shortfall}."))
        terminal.paragraph(f"{failed[0].status.replace('_', ' ')}: {failed[0].message}", "  ")
        return
    headline = Text(front_headline(front), "bold green")
    terminal.paragraph(Text.assemble(headline, f"; {front.shortfall}" * bool(front.shortfall)))
    _print_points(terminal, problem, front)
    print_warnings(terminal, problem.warnings)


def front_headline(front: Front) -> str:
    """Say how many points the front has, and what is claimed of each."""
    kind = "proved best" if all(run.global_ for run in front.runs) else "locally best"
    return f"Pareto front: {counted(len(front.runs), 'point')}, each {kind}"


def _print_points(terminal: Terminal, problem: Problem, front: Front) -> None:
    room = TITLES // len(front.objectives)
    names = [
        text if len(text) <= room else f"objective {k}"
        for k, text in enumerate(front.objectives, 1)
    ]
    rows: list[list[Cell]] = [list(map(with_unit, names, front.units))]
    rows += [
        [fitted(x, 12, 7) for x in run.objectives]
        for run in front.runs
        if run.objectives is not None
    ]
    blocks = [each for each in (*problem.variables, *problem.report) if each.name not in names]
    shown = widen(rows, blocks, [run.variables | run.report for run in front.runs], terminal.width)
    terminal.line()
    terminal.table(rows, ">" * len(rows[0]), header=True)
    for name, text in zip(names, front.objectives, strict=True):
        if name != text:
            terminal.paragraph(text, f"{name}: ", "dim")
    if hidden := [each.name for each in blocks if each.name not in shown]:
        terminal.paragraph(f"No room for {listed(hidden)}: see --export or --json.", style="dim")
