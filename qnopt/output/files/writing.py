"""Writing files so that a crash leaves no half of one, and an input is never lost."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterable
from pathlib import Path

from qnopt.errors import ProblemError
from qnopt.output import streams
from qnopt.output.terminal import progress


def check_destination(path: Path, inputs: Iterable[str | Path]) -> None:
    """Refuse before the run what would fail, or do harm, after it."""
    if os.path.exists(path) and any(os.path.exists(i) and path.samefile(i) for i in inputs):
        raise _cannot_write(path, "the problem is read from it", "choose another name")
    if os.path.isdir(path):
        raise _cannot_write(path, "it is a folder", f"name a file, such as {path / 'result.json'}")
    if _is_stream(path):
        return
    folder = os.path.dirname(os.path.realpath(path))
    if not os.path.isdir(folder):
        raise _cannot_write(path, f"there is no folder '{path.parent}'")
    if not os.access(folder, os.W_OK) or (os.path.exists(path) and not os.access(path, os.W_OK)):
        raise _cannot_write(path, "permission denied")


def write_atomically(path: Path, chunks: Iterable[bytes]) -> None:
    try:
        if _is_stream(path):
            with path.open("ab") as stream:
                stream.writelines(chunks)
        else:
            _replace(Path(os.path.realpath(path)), chunks)
    except OSError as error:
        raise _cannot_write(path, error.strerror or str(error)) from None


def write_standard_output(chunks: Iterable[bytes]) -> None:
    with progress.out_of_the_way(), streams.guarded(sys.stdout):
        sys.stdout.buffer.writelines(chunks)
        sys.stdout.buffer.flush()


def _replace(path: Path, chunks: Iterable[bytes]) -> None:
    draft = path.with_name(f".qnopt-{os.urandom(6).hex()}.tmp")
    try:
        with draft.open("xb") as file:
            if path.exists():
                draft.chmod(path.stat().st_mode)
            file.writelines(chunks)
            file.flush()
            os.fsync(file.fileno())  # some file systems report a full disk only now
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _is_stream(path: Path) -> bool:
    """A device or a named pipe must be written into, not replaced."""
    is_own = str(path) in ("/dev/stdout", "/dev/stderr")  # which may lead to a log file
    return is_own or (os.path.exists(path) and not os.path.isfile(path))


def _cannot_write(path: Path, reason: str, hint: str | None = None) -> ProblemError:
    return ProblemError(f"cannot write '{path}': {reason}", hint=hint)
