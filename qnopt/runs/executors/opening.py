"""The executor that --jobs or --scheduler asks for."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from numbers import Integral

from qnopt import interrupts
from qnopt.errors import ProblemError
from qnopt.runs.executors.executor import Executor

MOST_JOBS = 512


@contextmanager
def open_executor(jobs: int | None = None, scheduler: str | None = None) -> Iterator[Executor]:
    """Yield the executor that the flags ask for, and close it even after Ctrl-C."""
    executor = _executor_for(jobs, scheduler)
    try:
        yield executor
    finally:
        with interrupts.held():
            executor.close()


def _executor_for(jobs: int | None, scheduler: str | None) -> Executor:
    if jobs is not None and scheduler:
        raise ProblemError(
            "--jobs and --scheduler exclude each other", hint="a cluster has its own workers"
        )
    if jobs is not None and not (isinstance(jobs, Integral) and 1 <= jobs <= MOST_JOBS):
        raise ProblemError(f"--jobs must be a whole number from 1 to {MOST_JOBS}, not {jobs}")
    if scheduler:
        from qnopt.runs.executors.cluster import Cluster

        return Cluster(scheduler)
    if jobs and jobs > 1:
        from qnopt.runs.executors.local import LocalWorkers

        return LocalWorkers(jobs)
    return Executor()
