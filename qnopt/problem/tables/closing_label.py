"""Notices a closing row of totals by its label, for which even a sum of two rows is enough."""

from __future__ import annotations

import re

import numpy as np

from qnopt.arrays import Array
from qnopt.errors import Notice, ProblemError
from qnopt.problem.tables.layout import TableLayout
from qnopt.problem.tables.text import Row, TableText, split

_LABEL = re.compile(
    r"((grand |sub)?total[se]?|all|sum|summe|gesamt|somme|suma|totaal"
    r"|mean|average|avg|mittelwert):?",
    re.IGNORECASE,
)
_LAST_LINES, _LAST_BYTES = 5, 1 << 16


def check_closing_label(text: TableText, layout: TableLayout, values: Array) -> list[Notice]:
    """A label alone earns a warning; one that the numbers bear out is refused."""
    lines = text.content[-_LAST_BYTES:].splitlines()[-_LAST_LINES:]
    for line, written in enumerate(lines, start=text.line_count - len(lines) + 1):
        cells = split(written.decode(errors="replace"), layout.delimiter)
        position = next((k for k, cell in enumerate(cells) if _LABEL.fullmatch(cell)), None)
        if position is None or line <= layout.first_line or not layout.is_data(Row(line, cells)):
            continue
        cause = f"the row '{cells[position]}' looks like a summary of the rows above it"
        hint = "remove it; if it is an observation, give it another label"
        if _last_row_sums_up(values):
            raise ProblemError(cause, text.place(line, layout.delimiter, position), hint)
        return [Notice("summary_row", f"{text.path}:{line}: {cause}, but is read as data; {hint}")]
    return []


def _last_row_sums_up(values: Array) -> bool:
    if len(values) < 3:
        return False
    with np.errstate(all="ignore"):
        sums = np.nansum(values[:-1], axis=0)
        return bool((np.isclose(values[-1], sums, rtol=1e-6, atol=0) & (sums != 0)).any())
