"""Tables of data. Each kind of file has a module whose class implements `Table`.

A text table passes through `text` (encoding, quotes), `delimiter`, `layout` (header and data),
`decimals` and `cells` (numbers), which `delimited` puts together.
"""

from __future__ import annotations

import os

from qnopt.errors import ProblemError
from qnopt.graph.memory import memory_for
from qnopt.problem.tables.options import TableRequest
from qnopt.problem.tables.table import Table

__all__ = ["Table", "open_table"]

_OTHER_FORMATS = (".npz", ".xls", ".xlsx", ".ods", ".mat", ".parquet", ".gz", ".zip")


def open_table(request: TableRequest) -> Table:
    """Reads the header; the cells are converted when columns are asked for."""
    suffix = os.path.splitext(request.path)[1].lower()
    if suffix in _OTHER_FORMATS:
        hint = "save the table as CSV or .npy"
        raise ProblemError(f"{suffix} files are not supported", request.named_at, hint)
    with memory_for(request.named_at):
        return _table_of_kind(suffix, request)


def _table_of_kind(suffix: str, request: TableRequest) -> Table:
    # Imported here, so that a problem without tables does not pay for them.
    if suffix == ".npy":
        from qnopt.problem.tables.npy import NpyTable

        return NpyTable(request)
    from qnopt.problem.tables.delimited import DelimitedTable

    return DelimitedTable(request)
