"""The kinks that an optimum lies on."""

from __future__ import annotations

from qnopt.output.terminal.console import Terminal
from qnopt.runs.result import ActiveKink, Result

MOST_KINKS, MOST_ENTRIES = 12, 10


def print_kinks(terminal: Terminal, result: Result) -> None:
    if not result.kinks:
        return
    terminal.heading("active kinks")
    for kink in result.kinks[:MOST_KINKS]:
        terminal.paragraph(kink.formula + _where(kink), "  ")
    if len(result.kinks) > MOST_KINKS:
        terminal.line(f"  ... and {len(result.kinks) - MOST_KINKS:,} more", "dim")


def _where(kink: ActiveKink) -> str:
    shown = list(kink.entries[:MOST_ENTRIES])
    if not shown:
        return ""
    more = f" and {kink.count - len(shown):,} more" * (kink.count > len(shown))
    if len(shown) > 1 and all(each.startswith("row ") for each in shown):
        return f" at rows {', '.join(each.removeprefix('row ') for each in shown)}{more}"
    return f" at {'; '.join(shown)}{more}"
