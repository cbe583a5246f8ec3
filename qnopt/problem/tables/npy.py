"""NumPy's .npy files: a vector, a matrix, or records whose fields are the columns."""

from __future__ import annotations

import errno

import numpy as np

from qnopt.arrays import Array
from qnopt.errors import Place, ProblemError
from qnopt.limits import MAX_TABLE_BYTES
from qnopt.machine import warnings_ignored
from qnopt.problem.files import read_bytes
from qnopt.problem.tables.options import TableOptions, TableRequest
from qnopt.problem.tables.table import Column, Table

_REAL_KINDS = "biuf"
_SAVE_AS = "save a vector or matrix of real numbers with numpy.save"


class NpyTable(Table):
    def __init__(self, request: TableRequest) -> None:
        if request.options != TableOptions(drop_gaps=request.options.drop_gaps):
            hint = "remove 'delimiter', 'decimal', 'encoding' and 'skip'"
            raise ProblemError("a .npy file takes no options for text", request.named_at, hint)
        try:
            stored, self._is_mapped = _mapped(request), True
        except MemoryError:  # a limit on the cells in use is the better reason, if it is passed
            stored, self._is_mapped = _stand_in(request.path), False
        fields = stored.dtype.names or ()
        if stored.ndim not in ((1,) if fields else (1, 2)) or not stored.size:
            cause = f"{request.path} holds an array of shape {stored.shape}"
            raise ProblemError(cause, request.named_at, _SAVE_AS)
        if not stored.itemsize:
            raise ProblemError(f"{request.path} holds no numbers", request.named_at, _SAVE_AS)
        self._stored = stored if fields else stored.reshape(len(stored), -1)
        super().__init__(request, fields, len(fields) or self._stored.shape[1])

    def _columns(self, positions: list[int]) -> dict[int, Column]:
        return dict(zip(positions, self._values(positions).T, strict=True))

    def _check_for_totals(self, columns: dict[int, Column]) -> None:
        """No spreadsheet adds a row to these."""

    def _cells(self, positions: list[int]) -> list[list[str]]:
        stored = self._stored
        columns = (stored[self.headers[k]] if self.headers else stored[:, k] for k in positions)
        return [list(map(str, column.tolist())) for column in columns]

    def _values(self, positions: list[int]) -> Array:
        self._check_size(len(self._stored), len(positions))
        if not self._is_mapped:
            raise MemoryError
        values = np.empty((len(self._stored), len(positions)), order="F")
        for column, position in zip(values.T, positions, strict=True):
            with np.errstate(all="ignore"):  # what no double can hold is refused below
                column[:] = self._column(position)
            faults = np.isinf(column) if self.options.drop_gaps else ~np.isfinite(column)
            if faults.any():
                row = int(faults.argmax())
                raise self._bad_cell(str(column[row]), row + 1, position, Place(self.path))
        return values

    def _column(self, position: int) -> np.ndarray:
        stored = self._stored
        column: np.ndarray = stored[self.headers[position]] if self.headers else stored[:, position]
        if column.dtype.kind not in _REAL_KINDS or column.ndim != 1:
            cause = f"column {position + 1} of {self.path} holds {column.dtype.name}"
            raise ProblemError(f"{cause}, not one real number to a row", self.named_at, _SAVE_AS)
        return column


def _stand_in(path: str) -> np.ndarray:
    """An array of the file's shape and type that takes no memory."""
    with open(path, "rb") as stream:
        if np.lib.format.read_magic(stream) != (1, 0):  # later versions are for unusual records
            raise MemoryError
        shape, _, kind = np.lib.format.read_array_header_1_0(stream)
    return np.broadcast_to(np.zeros((), kind), shape)


def _mapped(request: TableRequest) -> np.ndarray:
    """Mapping reads nothing yet, whatever shape the file claims, and never unpickles."""
    try:
        with warnings_ignored():  # of an old header, or of a shape that overflows
            return np.asarray(np.lib.format.open_memmap(request.path, mode="r"))
    except OSError as error:
        if error.errno == errno.ENOMEM:
            raise MemoryError from None
        read_bytes(request.path, "table", MAX_TABLE_BYTES, request.named_at)  # names the cause
        cause = f"{request.path} cannot be opened as a .npy file"
    except Exception as error:  # NumPy lets out whatever a damaged header causes
        cause = f"{request.path} is damaged, or is not a .npy file"
        if "Python objects" in str(error):
            cause = f"{request.path} holds pickled Python objects, which are never loaded"
    raise ProblemError(cause, request.named_at, _SAVE_AS)
