"""Tables of data. Each kind of file has a module whose class implements `Table`.

A text table passes through `text` (encoding, quotes), `delimiter`, `layout` (header and data),
`decimals` and `cells` (numbers), which `delimited` puts together. A `workbook` hands it a
sheet as text. `table` adds what all kinds share: gaps, `notations` such as dates, and `totals`.
"""

from __future__ import annotations

import os
from typing import TYPE_CHECKING

from qnopt.errors import ProblemError
from qnopt.graph.memory import memory_for
from qnopt.problem.tables.options import TableRequest

if TYPE_CHECKING:
    from qnopt.problem.tables.table import Table

_WORKBOOKS = (".xlsx", ".xlsm", ".xls", ".ods")
_OTHER_FORMATS = (".npz", ".xlsb", ".mat", ".parquet", ".gz", ".zip")


def open_table(request: TableRequest) -> Table:
    """Reads the header; the cells are converted when columns are asked for."""
    suffix = "" if request.frame else os.path.splitext(request.path)[1].lower()
    if suffix in _OTHER_FORMATS:
        hint = "save the table as CSV, .xlsx or .npy"
        raise ProblemError(f"{suffix} files are not supported", request.named_at, hint)
    if request.options.sheet is not None and suffix not in _WORKBOOKS:
        cause = f"{request.path} is no workbook, so it has no sheets"
        raise ProblemError(cause, request.named_at, "remove 'sheet'")
    with memory_for(request.named_at):
        return _table_of_kind(suffix, request)


def _table_of_kind(suffix: str, request: TableRequest) -> Table:
    # Imported here, so that a problem without tables does not pay for them.
    if request.frame:
        from qnopt.problem.tables.frame import FrameTable

        return FrameTable(request, request.frame)
    if suffix in _WORKBOOKS:
        from qnopt.problem.tables.workbook import open_workbook

        return open_workbook(request)
    if suffix == ".npy":
        from qnopt.problem.tables.npy import NpyTable

        return NpyTable(request)
    from qnopt.problem.tables.delimited import DelimitedTable

    return DelimitedTable(request)
