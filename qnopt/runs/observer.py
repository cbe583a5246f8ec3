"""How a run tells the outside what it is doing, without printing."""

from qnopt.runs.result import SearchReport, Step


class Observer:
    """Does nothing. The terminal's iteration table overrides these."""

    def begin(self, method: str, details: tuple[str, ...], reason: str | None) -> None:
        """An attempt starts. `details` are the keys that its steps may carry."""

    def step(self, step: Step) -> None: ...

    def note(self, text: str) -> None:
        """Something happened between two steps, such as leaving a saddle."""

    def end(self) -> None:
        """The attempt is over."""

    def searching(self, report: SearchReport, best: float, source: str | None) -> None:
        """A search over whole values goes on. `source` tells what has just found a better point."""

    def expect_runs(self, count: int) -> None:
        """Many runs start, whose steps are not reported."""

    def run_done(self) -> None: ...
