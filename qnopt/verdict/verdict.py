"""What the verdict says about a point."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

from qnopt.errors import Notice
from qnopt.status import Status

if TYPE_CHECKING:
    from qnopt.model.model import Point
    from qnopt.verdict.measures import Measures


class Verdict(NamedTuple):
    status: Status
    message: str
    code: str = ""  # of the diagnosis, if it is not the status
    names: tuple[str, ...] = ()
    way_down: Point | None = None  # a better point, from which the run should go on
    measures: Measures | None = None  # those that a claim rests on

    @property
    def diagnosis(self) -> Notice | None:
        if self.status == Status.OPTIMAL:
            return None
        return Notice(self.code or self.status.value, self.message, self.names)


_SO_FAR = "this is the best point so far"
INTERRUPTED = Verdict(Status.INTERRUPTED, f"stopped by Ctrl-C; {_SO_FAR}")
TIME_LIMIT = Verdict(Status.TIME_LIMIT, f"the time is up; {_SO_FAR}. Raise --time-limit to go on")
ITERATION_LIMIT = Verdict(
    Status.ITERATION_LIMIT,
    f"the iterations ran out; {_SO_FAR}. Raise --max-iterations, or try another method or start",
)


def cut_short_by(stop: BaseException) -> Verdict:
    """Return the ending for Ctrl-C or for OutOfTime."""
    return INTERRUPTED if isinstance(stop, KeyboardInterrupt) else TIME_LIMIT
