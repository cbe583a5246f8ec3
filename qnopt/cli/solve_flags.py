"""The flags of `solve`, which `fit` and `rank` take too."""

import inspect
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from qnopt.cli import flags

if TYPE_CHECKING:
    from qnopt.cli.inputs import Loader
    from qnopt.output.delivery import Delivery
    from qnopt.runs.request import Request

Command = Callable[..., None]


class Solving(NamedTuple):
    method: flags.Method = None
    tolerance: flags.Tolerance = None
    max_iterations: flags.MaxIterations = None
    time_limit: flags.TimeLimit = None
    textbook: flags.Textbook = False
    global_: flags.Global = False
    options: flags.Options = None
    sets: flags.Set = None
    starts: flags.Start = None
    fixes: flags.Fix = None
    saved: flags.From = None
    relax: flags.Relax = False
    functions: flags.Functions = None
    multistart: flags.Multistart = 0
    seed: flags.Seed = 0
    by: flags.By = None
    errors: flags.Errors = None
    intervals: flags.Intervals = False
    level: flags.Level = None
    fitted: flags.Fitted = None
    predict: flags.Predict = None
    trajectory: flags.Trajectory = None
    sensitivity: flags.Sensitivities = False
    jobs: flags.Jobs = None
    scheduler: flags.Scheduler = None
    json: flags.Json = False
    output: flags.Output = None
    history: flags.History = None
    plot: flags.Plot = None
    export: flags.Export = None
    quiet: flags.Quiet = False

    def request(self) -> "Request":
        from qnopt.cli.inputs import given_settings
        from qnopt.runs.request import Request

        limits = self.tolerance, self.max_iterations, self.time_limit
        return Request(
            given_settings(self.method, *limits, self.textbook, self.options, self.global_),
            self.multistart,
            self.seed,
            intervals=self.intervals,
            level=self.level,
            fitted=bool(self.fitted),
            predict=self.predict,
            trajectory=bool(self.trajectory),
            sensitivity=self.sensitivity,
            has_plot=bool(self.plot or (self.export and self.export.suffix.lower() == ".html")),
            jobs=self.jobs,
            scheduler=self.scheduler,
        )

    def delivery(self, save: Path | None = None) -> "Delivery":
        from qnopt.output.delivery import Delivery

        return Delivery(
            self.json,
            self.quiet,
            output=self.output,
            history=self.history,
            plot=self.plot,
            fitted=self.fitted,
            trajectory=self.trajectory,
            export=self.export,
            save=save,
        )

    def loader(self, **sections: str | None) -> "Loader":
        from qnopt.cli.inputs import Loader

        sections |= {"by": self.by, "errors": self.errors}
        given = {key: text for key, text in sections.items() if text is not None}
        return Loader(
            self.sets,
            self.starts,
            self.fixes,
            self.saved,
            self.predict,
            self.relax,
            given,
            self.functions,
        )


def with_flags_of(group: type[Solving]) -> Callable[[Command], Command]:
    """Offer a flag for each field of the group, and hand them to the command as `given`."""

    def decorate(command: Command) -> Command:
        @wraps(command)
        def with_flags(**values: Any) -> None:
            command(given=group(**{name: values.pop(name) for name in group._fields}), **values)

        own = [
            each for each in inspect.signature(command).parameters.values() if each.name != "given"
        ]
        parameters = [*own, *inspect.signature(group).parameters.values()]
        with_flags.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        with_flags.__annotations__ = {each.name: each.annotation for each in parameters}
        return with_flags

    return decorate
