"""Where the outcome of a command goes: the terminal, standard output as JSON, files.

What draws on the terminal is imported only when it is used, so --json never loads rich.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from qnopt.output import progress
from qnopt.output.as_json import checks_json, comparison_json, result_json
from qnopt.output.files import check_destination, write_atomically, write_standard_output
from qnopt.output.ticker import Ticker
from qnopt.problem.problem import Problem
from qnopt.runs.observer import Observer
from qnopt.runs.result import Result

if TYPE_CHECKING:
    from qnopt.runs.check import Outcome
    from qnopt.runs.compare import Comparison


@dataclass(frozen=True)
class Delivery:
    """Make it before the run: it refuses at once a file that could not be written."""

    problem: Problem
    json: bool = False
    quiet: bool = False
    output: Path | None = None

    def __post_init__(self) -> None:
        if self.output:
            document = self.problem.document
            check_destination(self.output, [document.file, *document.tables])

    def observer(self) -> Observer:
        if self.json or self.quiet:
            return Ticker()
        from qnopt.output.iterations import IterationTable

        return IterationTable(self.problem)

    def result(self, result: Result) -> None:
        progress.stop()
        if self.json:
            write_standard_output(result_json(result))
        else:
            from qnopt.output.summary import print_summary

            print_summary(self.problem, result)
        self._save(result_json(result))

    def comparison(self, comparison: Comparison) -> None:
        progress.stop()
        if self.json:
            write_standard_output(comparison_json(comparison))
        else:
            from qnopt.output.comparison import print_comparison

            print_comparison(self.problem, comparison)
        self._save(comparison_json(comparison))

    def _save(self, document: Iterable[bytes]) -> None:
        if self.output:
            write_atomically(self.output, document)


def deliver_checks(
    names: list[str], outcomes: Iterator[Outcome], json: bool, quiet: bool
) -> list[Outcome]:
    """Report the outcomes as they arrive, and return them."""
    if json:
        finished = list(outcomes)
        write_standard_output(checks_json(finished))
        return finished
    from qnopt.output.checks import print_checks

    return print_checks(names, outcomes, quiet)
