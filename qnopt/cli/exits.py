"""Exit codes."""

from collections.abc import Collection

SUCCESS = 0
NOT_OPTIMAL = 1
BAD_INPUT = 2
INTERRUPTED = 130


def after_runs(statuses: Collection[str]) -> int:
    """One optimal run of a problem is a success."""
    if "interrupted" in statuses:
        return INTERRUPTED
    return SUCCESS if "optimal" in statuses else NOT_OPTIMAL


def after_problems(statuses: Collection[Collection[str]], refused: bool, interrupted: bool) -> int:
    """The worst problem decides."""
    return max(BAD_INPUT * refused, INTERRUPTED * interrupted, *map(after_runs, statuses))


def after_checks(verdicts: Collection[str]) -> int:
    """The worst file decides."""
    codes = {"failed": NOT_OPTIMAL, "refused": BAD_INPUT, "interrupted": INTERRUPTED}
    return max((codes.get(verdict, SUCCESS) for verdict in verdicts), default=INTERRUPTED)
