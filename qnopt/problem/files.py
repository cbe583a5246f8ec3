"""Opens a user's file, and turns what can go wrong into a refusal."""

from __future__ import annotations

import os

from qnopt.errors import Place, ProblemError, did_you_mean

_CHUNK_BYTES = 1 << 24


def read_bytes(path: str, kind: str, limit: int, named_at: Place | None) -> bytes:
    """The whole file. `kind` is what to call it, and `named_at` where its path was written."""
    try:
        if os.path.isdir(path):
            raise ProblemError(f"'{path}' is a folder, not a {kind}", named_at)
        content = _read_up_to(path, limit)
    except FileNotFoundError:
        raise ProblemError(f"there is no {kind} '{path}'", named_at, _similar_file(path)) from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or str(error)
        raise ProblemError(f"cannot read the {kind} '{path}': {reason.lower()}", named_at) from None
    if content is None:
        cause = f"the {kind} '{path}' is larger than {limit // 10**6:,} MB"
        raise ProblemError(cause, named_at or Place(path))
    return content


def _read_up_to(path: str, limit: int) -> bytes | None:
    stated = os.path.getsize(path)
    if stated > limit:
        return None
    chunks, size = [], 0
    with open(path, "rb") as stream:
        # A file comes in one piece, which spares a copy. A pipe does not know its size.
        while chunk := stream.read(max(stated - size, _CHUNK_BYTES)):
            chunks.append(chunk)
            size += len(chunk)
            if size > limit:
                return None
    return b"".join(chunks)


def _similar_file(path: str) -> str | None:
    folder, name = os.path.split(path)
    try:
        return did_you_mean(name, os.listdir(folder or "."))
    except OSError:
        return None
