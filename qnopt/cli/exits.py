"""Exit codes."""

from collections.abc import Collection

from qnopt.status import Status

SUCCESS = 0
NOT_OPTIMAL = 1
BAD_INPUT = 2
INTERRUPTED = 130


def after_runs(statuses: Collection[str]) -> int:
    """One optimal run of a problem is a success."""
    if Status.INTERRUPTED in statuses:
        return INTERRUPTED
    return SUCCESS if Status.OPTIMAL in statuses else NOT_OPTIMAL


def after_problems(statuses: Collection[Collection[str]], refused: bool, interrupted: bool) -> int:
    """The worst problem decides."""
    return max(BAD_INPUT * refused, INTERRUPTED * interrupted, *map(after_runs, statuses))


def after_checks(verdicts: Collection[str], interrupted: bool) -> int:
    """The worst file decides."""
    if interrupted:
        return INTERRUPTED
    return max(BAD_INPUT * ("refused" in verdicts), NOT_OPTIMAL * ("failed" in verdicts))
