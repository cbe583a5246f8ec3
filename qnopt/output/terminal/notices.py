"""Warnings, and reasons why something was not done."""

from collections.abc import Iterable, Mapping

from rich.text import Text

from qnopt.errors import Notice, listed
from qnopt.output.terminal.console import Terminal


def print_warnings(terminal: Terminal, warnings: Iterable[Notice]) -> None:
    for position, warning in enumerate(warnings):
        if position == 0:
            terminal.line()
        terminal.paragraph(warning.text, Text("warning: ", "bold yellow"))


def warn(text: str) -> None:
    """Warn on standard error of something about a file, which is no part of the result."""
    Terminal(stderr=True).paragraph(text, Text("warning: ", "bold yellow"))


def print_by_reason(terminal: Terminal, title: str, reasons: Mapping[str, str]) -> None:
    if reasons:
        terminal.heading(title)
    for reason in dict.fromkeys(reasons.values()):
        sharing = [name for name in reasons if reasons[name] == reason]
        names = listed(sharing, most=9)
        if len(sharing) > 1 and reason.startswith("it "):
            reason = f"each {reason.removeprefix('it ')}"
        terminal.paragraph(reason if reason.startswith(f"{names}:") else f"{names}: {reason}", "  ")
