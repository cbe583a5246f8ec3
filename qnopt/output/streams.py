"""Standard output and error may fail at any time. The run goes on, for its files."""

from __future__ import annotations

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

from qnopt.errors import ProblemError

_losses: list[OSError] = []


@contextmanager
def guarded(stream: IO[Any]) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        null = os.open(os.devnull, os.O_WRONLY)
        os.dup2(null, stream.fileno())
        os.close(null)
        # A reader that leaves, as `head` does, has all it wants. A full disk has lost something.
        if stream is sys.stdout and not _is_broken_pipe(error):
            _losses.append(error)


def _is_broken_pipe(error: OSError) -> bool:
    """Windows reports a pipe without a reader as an invalid argument."""
    is_windows_kind = sys.platform == "win32" and error.errno == errno.EINVAL
    return isinstance(error, BrokenPipeError) or is_windows_kind


def report_loss() -> None:
    """At the end of a command."""
    if _losses:
        raise ProblemError(f"cannot write to standard output: {_losses.pop().strerror}")
