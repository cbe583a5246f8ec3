"""Reads the JSON result of an earlier run."""

from __future__ import annotations

import os
from pathlib import Path

import orjson

from qnopt.errors import Place, ProblemError
from qnopt.problem.document import Saved

FORMAT = 1  # of results
_HINT = "--from takes a file that 'qnopt solve --output' wrote"


def read_saved(path: str | os.PathLike[str]) -> Saved:
    place = Place(str(path))
    try:
        raw = Path(path).read_bytes()
        # PowerShell's > writes UTF-16, and editors add byte-order marks.
        saved = orjson.loads(
            raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        )
    except OSError as error:
        raise ProblemError(f"cannot read this file: {error.strerror}", place) from None
    except ValueError as error:
        raise ProblemError(f"this is not JSON: {error}", place, _HINT) from None
    if not (isinstance(saved, dict) and isinstance(variables := saved.get("variables"), dict)):
        raise ProblemError("this is not the result of one run", place, _HINT)
    if saved.get("format", FORMAT) != FORMAT:
        raise ProblemError(f"this result has format {saved['format']}", place, "upgrade qnopt")
    multipliers, labels = (
        part if isinstance(part := saved.get(key), dict) else None
        for key in ("multipliers", "labels")
    )
    return Saved(variables, multipliers, str(path), labels)
