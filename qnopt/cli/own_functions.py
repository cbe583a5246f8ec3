"""Reads --functions, and keeps what the user's code prints out of the results."""

from __future__ import annotations

import os
import sys
from pathlib import Path
from typing import Any, TextIO

from qnopt.graph.own.function import OwnFunction, in_users_code
from qnopt.graph.own.library import from_file


class _ResultsOnly:
    """Stands for standard output, but is standard error to the user's code."""

    def __init__(self, results: TextIO) -> None:
        self._results = results

    def __getattr__(self, name: str) -> Any:
        return getattr(sys.stderr if in_users_code.get() else self._results, name)


def read_functions(file: Path) -> dict[str, OwnFunction]:
    results = sys.stdout
    if results is sys.__stdout__ and results and sys.stderr:
        # A simulator in C, or in a process of its own, writes to the descriptor itself.
        results.flush()
        results = os.fdopen(os.dup(1), "w", 1, results.encoding, results.errors)
        os.dup2(2, 1)
    if not isinstance(results, _ResultsOnly):
        sys.stdout = _ResultsOnly(results)
    return from_file(file)
