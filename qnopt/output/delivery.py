"""Where the outcome of a command goes: the terminal, standard output, files.

What draws is imported only when it is used, so --json loads neither rich nor matplotlib.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from qnopt import interrupts
from qnopt.errors import ProblemError
from qnopt.output import export, plots
from qnopt.output.files.as_csv import history_csv, sweep_csv, trajectory_csv
from qnopt.output.files.as_json import (
    benchmark_json,
    checks_json,
    comparison_json,
    front_json,
    groups_json,
    ranking_json,
    result_json,
    sweep_json,
    unread_json,
)
from qnopt.output.files.writing import check_destination, write_atomically, write_standard_output
from qnopt.output.terminal import progress
from qnopt.output.terminal.ticker import Ticker
from qnopt.problem.problem import Problem
from qnopt.runs.observer import Observer
from qnopt.runs.result import Result

if TYPE_CHECKING:
    from qnopt.output.export.outline import OutcomeOutline
    from qnopt.output.files.fitted_rows import FittedRows
    from qnopt.output.terminal.comparison import ComparisonTable
    from qnopt.runs.studies.benchmark import Benchmark
    from qnopt.runs.studies.check import Checked
    from qnopt.runs.studies.compare import MethodComparison
    from qnopt.runs.studies.groups import GroupedFit
    from qnopt.runs.studies.pareto import Front
    from qnopt.runs.studies.rank import Ranking
    from qnopt.runs.studies.sweep import Sweep

Chunks = Callable[[], Iterable[bytes]]

UNREAD = "the time was up before the problem was read"
NOT_CSV = (".xlsx", ".xls", ".ods", ".json", ".npy", ".parquet")
NOT_JSON = {  # each ending, and the nearest that --export writes
    **dict.fromkeys((".csv", ".tsv"), ".csv"),
    **dict.fromkeys((".xlsx", ".xlsm", ".xls", ".ods"), ".xlsx"),
    **dict.fromkeys((".html", ".htm", ".pdf", ".docx"), ".html"),
}


@dataclass(frozen=True)
class Delivery:
    json: bool = False
    quiet: bool = False
    csv: bool = False
    output: Path | None = None
    history: Path | None = None
    plot: Path | None = None
    fitted: Path | None = None
    trajectory: Path | None = None
    export: Path | None = None
    has_time_to_draw: bool = True
    save: Path | None = None  # for the problem file of a one-line fit

    @property
    def paths(self) -> list[Path]:
        paths = self.output, self.history, self.plot, self.fitted, self.trajectory, self.save
        return [path for path in (*paths, self.export) if path]

    def check(self, inputs: Sequence[str | Path]) -> None:
        """Refuses before the run a file that could not be written after it."""
        if self.json and self.csv:
            raise ProblemError("--json and --csv exclude each other", hint="-o FILE.csv writes CSV")
        if len(set(map(os.path.realpath, self.paths))) < len(self.paths):
            raise ProblemError("two outputs have the same file", hint="give each its own name")
        for path in self.paths:
            check_destination(path, inputs)
        if self.plot:
            plots.check_plot(self.plot)
        if self.export:
            export.check_export(self.export)
        for flag, table in (("--fitted", self.fitted), ("--trajectory", self.trajectory)):
            if table and table.suffix.lower() in NOT_CSV:
                hint = f"name it {table.with_suffix('.csv').name}; spreadsheets open that too"
                raise ProblemError(f"{flag} writes CSV, not {table.suffix}", hint=hint)

    def problem_file(self, problem: Problem, sections: Mapping[str, str]) -> None:
        if self.save:
            from qnopt.output.files.as_yaml import fit_yaml

            write_atomically(self.save, [fit_yaml(problem, sections, self.save)])

    def observer(self, problem: Problem) -> Observer:
        if self.json or self.quiet:
            return Ticker()
        from qnopt.output.terminal.iterations import IterationTable

        return IterationTable(problem)

    def fitted_rows(self, problem: Problem) -> FittedRows | None:
        if not self.fitted or problem.kind != "fit":  # which the run refuses
            return None
        from qnopt.output.files.fitted_rows import FittedRows

        return FittedRows(problem)

    def result(self, problem: Problem, result: Result, rows: FittedRows | None = None) -> None:
        def outline() -> OutcomeOutline:
            from qnopt.output.export.one_run import result_outline

            return result_outline(problem, result, rows)

        def show() -> None:
            from qnopt.output.terminal.summary import print_summary

            print_summary(problem, result)

        self._deliver(
            show,
            lambda: result_json(result),
            outline,
            lambda: history_csv(problem, {result.method: result}),
            fitted=partial(rows.csv, result) if rows and result.fitted else None,
            trajectory=partial(trajectory_csv, problem, result) if result.trajectory else None,
        )

    def groups(self, problem: Problem, fit: GroupedFit, rows: FittedRows | None) -> None:
        def outline() -> OutcomeOutline:
            from qnopt.output.export.many_runs import groups_outline

            return groups_outline(problem, fit, rows)

        def show() -> None:
            from qnopt.output.terminal.many_fits import print_groups

            print_groups(problem, fit)

        self._deliver(
            show,
            lambda: groups_json(fit),
            outline,
            fitted=partial(rows.csv, replace(fit.runs[0], fitted=fit.fitted)) if rows else None,
        )

    def ranking(
        self, problems: list[Problem], ranking: Ranking, rows: list[FittedRows | None]
    ) -> None:
        """The tables of rows, steps and states are those of the best model."""

        def outline() -> OutcomeOutline:
            from qnopt.output.export.many_runs import ranking_outline

            return ranking_outline(problems, ranking, own)

        def show() -> None:
            from qnopt.output.terminal.many_fits import print_ranking

            print_ranking(problems, ranking)

        problem, own, best = problems[ranking.order[0]], rows[ranking.order[0]], ranking.runs[0]
        self._deliver(
            show,
            lambda: ranking_json(ranking),
            outline,
            lambda: history_csv(problem, {best.method: best}),
            fitted=partial(own.csv, best) if own and best.fitted else None,
            trajectory=partial(trajectory_csv, problem, best) if best.trajectory else None,
        )

    def front(self, problem: Problem, front: Front) -> None:
        def outline() -> OutcomeOutline:
            from qnopt.output.export.many_runs import front_outline

            return front_outline(problem, front)

        def show() -> None:
            from qnopt.output.terminal.front import print_front

            print_front(problem, front)

        self._deliver(show, lambda: front_json(front), outline)

    def without_plot(self) -> Delivery:
        return replace(self, plot=None, has_time_to_draw=False)

    def nothing_read(self, file: str) -> None:
        """Say that the time ran out before there was a problem. No file is written over."""
        progress.stop()
        if self.json:
            write_standard_output(unread_json(file, UNREAD))
        else:
            write_standard_output([f"Not optimal (time limit): {UNREAD}\n".encode()])

    def comparison_table(self, problem: Problem) -> ComparisonTable | None:
        if self.json:
            return None
        from qnopt.output.terminal.comparison import ComparisonTable

        return ComparisonTable(problem)

    def comparison(
        self, problem: Problem, comparison: MethodComparison, table: ComparisonTable | None
    ) -> None:
        def outline() -> OutcomeOutline:
            from qnopt.output.export.many_runs import comparison_outline

            return comparison_outline(problem, comparison)

        def show() -> None:
            assert table
            table.finish(comparison)

        self._deliver(
            show,
            lambda: comparison_json(comparison),
            outline,
            lambda: history_csv(problem, comparison.runs),
        )

    def benchmark(self, benchmark: Benchmark) -> None:
        def outline() -> OutcomeOutline:
            from qnopt.output.export.many_runs import benchmark_outline

            return benchmark_outline(benchmark)

        def show() -> None:
            from qnopt.output.terminal.many_runs import print_benchmark

            print_benchmark(benchmark)

        self._deliver(
            show,
            lambda: benchmark_json(benchmark),
            outline,
        )

    def sweep(self, problem: Problem, sweep: Sweep) -> None:
        def outline() -> OutcomeOutline:
            from qnopt.output.export.many_runs import sweep_outline

            return sweep_outline(problem, sweep)

        def show() -> None:
            if self.csv:
                write_standard_output(sweep_csv(problem, sweep))
            else:
                from qnopt.output.terminal.many_runs import print_sweep

                print_sweep(problem, sweep)

        as_table = self.output and self.output.suffix.lower() == ".csv"
        self._deliver(
            show,
            lambda: sweep_json(sweep),
            outline,
            saved=(lambda: sweep_csv(problem, sweep)) if as_table else None,
        )

    def _deliver(
        self,
        show: Callable[[], None],
        json: Chunks,
        outline: Callable[[], OutcomeOutline],
        history: Chunks = tuple,
        saved: Chunks | None = None,
        fitted: Chunks | None = None,
        trajectory: Chunks | None = None,
    ) -> None:
        """Each destination is tried, even if an earlier one failed."""
        progress.stop()
        files = [(self.output, saved or json), (self.history, history), (self.fitted, fitted)]
        files.append((self.trajectory, trajectory))
        jobs = [(lambda: write_standard_output(json())) if self.json else show]
        jobs += [partial(_write, path, chunks) for path, chunks in files if path and chunks]
        with interrupts.held():
            failures = _failures_of(jobs)
        if self.output and not saved:
            _warn_of_ending(self.output)
        if self.export:  # this and the plot can take long, so Ctrl-C may drop them
            failures += _failures_of([lambda: self.hand_on(outline())])
        if self.plot:
            failures += _failures_of([lambda: self._draw(outline())])
        if failures:
            raise failures[0]

    def hand_on(self, outline: OutcomeOutline) -> None:
        if path := self.export:
            outline = outline if self.has_time_to_draw else replace(outline, figure=None)
            write_atomically(path, export.exported(outline, path.suffix, _warn))

    def _draw(self, outline: OutcomeOutline) -> None:
        assert self.plot and outline.figure
        write_atomically(self.plot, [plots.picture(outline.figure, self.plot.suffix, _warn)])


def _warn_of_ending(output: Path) -> None:
    if (ending := output.suffix.lower()) in NOT_JSON:
        better = output.with_suffix(NOT_JSON[ending]).name
        _warn(f"-o writes JSON, whatever the name; for another format use --export {better}")


def _warn(text: str) -> None:
    from qnopt.output.terminal.notices import warn

    warn(text)


def _failures_of(jobs: Iterable[Callable[[], None]]) -> list[BaseException]:
    failures: list[BaseException] = []
    for job in jobs:
        try:
            job()
        except (Exception, KeyboardInterrupt) as error:
            failures.append(error)
    return failures


def _write(path: Path, chunks: Chunks) -> None:
    write_atomically(path, chunks())


def deliver_checks(names: list[str], outcomes: Iterator[Checked], to: Delivery) -> list[Checked]:
    """Report the outcomes as they arrive, and return them."""
    progress.show("checking")
    if to.json:
        finished = list(outcomes)
        with interrupts.held():
            write_standard_output(checks_json(finished))
    else:
        from qnopt.output.terminal.checks import print_checks

        finished = print_checks(names, outcomes, to.quiet)
    if to.export:
        from qnopt.output.export.many_runs import checks_outline

        to.hand_on(checks_outline(finished, len(names)))
    return finished
