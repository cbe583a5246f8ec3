"""The lines of `qnopt check`, one for each file as it is done."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable

from rich.text import Text

from qnopt.output.terminal import progress
from qnopt.output.terminal.console import Terminal
from qnopt.output.terminal.wording import counted
from qnopt.runs.studies.check import Checked

MARKS = {
    "passed": ("ok", "green"),
    "failed": ("FAILED", "bold red"),
    "refused": ("REFUSED", "bold red"),
    "interrupted": ("STOPPED", "yellow"),
}
MARK_WIDTH = 9
WIDEST_NAME = 32  # longer names push their own line out, not all the others


def print_checks(names: list[str], outcomes: Iterable[Checked], quiet: bool) -> list[Checked]:
    terminal = Terminal()
    width = min(max(map(len, names)), WIDEST_NAME)
    finished = []
    for outcome in outcomes:
        finished.append(outcome)
        if not quiet or outcome.verdict != "passed":
            _print_outcome(terminal, outcome, width)
    progress.stop()
    tally = Counter({"passed": 0, "failed": 0})
    tally.update(outcome.verdict for outcome in finished)
    if len(finished) < len(names):
        tally["not run"] = len(names) - len(finished)
    if not quiet:
        terminal.line()
    terminal.line(", ".join(f"{count} {verdict}" for verdict, count in tally.items()), "bold")
    return finished


def _print_outcome(terminal: Terminal, outcome: Checked, width: int) -> None:
    mark, style = MARKS[outcome.verdict]
    effort = f"{outcome.method}, {counted(outcome.iterations, 'iteration')}"
    name = f"{outcome.file:{width}}  "
    terminal.line(
        Text.assemble(
            (mark.ljust(MARK_WIDTH), style), name, (effort if outcome.method else "", "dim")
        )
    )
    for fault in outcome.faults:
        terminal.paragraph(fault, " " * MARK_WIDTH)
