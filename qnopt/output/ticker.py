"""Keeps the progress line up to date with a run."""

from qnopt.output import progress
from qnopt.runs.observer import Observer
from qnopt.runs.result import Step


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
