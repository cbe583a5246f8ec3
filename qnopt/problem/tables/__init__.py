"""Tables of data. Each kind of file has a module whose class implements `Table`."""

from __future__ import annotations

import os

from qnopt.errors import Place, ProblemError
from qnopt.limits import MAX_TABLE_BYTES
from qnopt.problem.files import read_bytes
from qnopt.problem.tables.delimited import DelimitedTable
from qnopt.problem.tables.table import Table

__all__ = ["Table", "open_table"]

_BINARY_SUFFIXES = (".npy", ".npz", ".xls", ".xlsx", ".ods", ".mat", ".parquet")


def open_table(path: str, named_at: Place) -> Table:
    """Reads the header; the cells are converted when columns are asked for."""
    suffix = os.path.splitext(path)[1].lower()
    if suffix in _BINARY_SUFFIXES:
        raise ProblemError(f"{suffix} files are not supported", named_at, "save the table as CSV")
    return DelimitedTable(path, read_bytes(path, "table", MAX_TABLE_BYTES, named_at), named_at)
