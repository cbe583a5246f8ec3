"""Keeps the progress line up to date with a run."""

import math

from qnopt.output.terminal import progress
from qnopt.runs.observer import Observer
from qnopt.runs.result import SearchReport, Step

BAR = 30  # characters


class Ticker(Observer):
    def begin(self, method: str, details: tuple[str, ...], reason: str | None) -> None:
        self._method = method
        progress.show(f"{method}: starting")

    def step(self, step: Step) -> None:
        progress.show(
            f"{self._method}: iteration {step.iteration:,}, objective {step.objective:.10g}"
        )

    def end(self) -> None:
        progress.show("working out the result")

    def searching(self, report: SearchReport, best: float, source: str | None) -> None:
        found = (
            f"best {best:.8g}, gap {report.gap:.1%}"
            if abs(best) < math.inf
            else "no whole point yet"
        )
        progress.show(f"{report.nodes:,} nodes, bound {report.bound:.8g}, {found}")

    def expect_runs(self, count: int) -> None:
        self._runs, self._done = count, -1
        self.run_done()

    def run_done(self) -> None:
        self._done += 1
        filled = BAR * self._done // max(self._runs, 1)
        progress.show(f"[{'#' * filled:-<{BAR}}] {self._done:,} of {self._runs:,} runs")
