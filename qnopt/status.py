"""How a run ended. docs/commands.md says what each means."""

from enum import StrEnum, auto


class Status(StrEnum):
    OPTIMAL = auto()
    SADDLE = auto()
    INFEASIBLE = auto()
    UNBOUNDED = auto()
    ASYMPTOTIC = auto()
    UNDEFINED = auto()
    STALLED = auto()
    ITERATION_LIMIT = auto()
    TIME_LIMIT = auto()
    INTERRUPTED = auto()


CLAIMS = (Status.OPTIMAL, Status.ASYMPTOTIC)  # they say that nothing is left to gain
CUT_SHORT = (Status.TIME_LIMIT, Status.INTERRUPTED)  # nothing more may be tried
STUCK = (Status.STALLED, Status.INFEASIBLE, Status.SADDLE)  # another form of the problem may help
