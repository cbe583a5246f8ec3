"""Outcomes to hand on: a tidy table, a workbook or a page, each made from an `OutcomeOutline`."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING

from qnopt.errors import ProblemError

if TYPE_CHECKING:
    from qnopt.output.export.outline import OutcomeOutline
    from qnopt.output.plots import Warn

SUFFIXES = (".csv", ".xlsx", ".html")


def check_export(path: Path) -> None:
    """Refuse before the run what could not be written after it."""
    if path.suffix.lower() not in SUFFIXES:
        hint = "end its name with .csv, .xlsx or .html; -o writes JSON"
        raise ProblemError(f"cannot tell the format of the export '{path}'", hint=hint)


def exported(outline: OutcomeOutline, suffix: str, warn: Warn) -> Iterable[bytes]:
    if suffix.lower() == ".xlsx":
        from qnopt.output.export.workbook import workbook

        return [workbook(outline)]
    if suffix.lower() == ".html":
        from qnopt.output.export.page import page

        return [page(outline, warn).encode(errors="replace")]
    from qnopt.output.export.outline import rows_of
    from qnopt.output.files.as_csv import csv_lines

    columns = outline.tidy()
    return csv_lines(chain([list(columns)], rows_of(columns)))
