"""How a result shows itself in Python.

What prints, draws and writes lies above the runs, so the Python interface lends each outcome that
it returns a `View`. Those that workers and the command line handle have none.
"""

from __future__ import annotations

from os import PathLike
from typing import TYPE_CHECKING, Any, Protocol, Self

from qnopt.errors import ProblemError

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class View(Protocol):
    def summary(self) -> str: ...

    def html(self) -> str: ...

    def table(self, name: str | None) -> dict[str, Any]: ...

    def plot(self, path: str | PathLike[str] | None) -> Figure: ...

    def export(self, path: str | PathLike[str]) -> None: ...

    def to_pickle(self) -> View | None:
        """Return a view that does without the problem, which may be large or hold a lambda."""


class Presentable:
    """A dataclass that inherits from this needs `repr=False`."""

    _view: View | None = None

    def seen_through(self, view: View) -> Self:
        vars(self)["_view"] = view  # also of a frozen dataclass
        return self

    def table(self, name: str | None = None) -> dict[str, Any]:
        """Return the columns of the tidy table, or of a named one, for `pandas.DataFrame`."""
        return self._own_view().table(name)

    def plot(self, path: str | PathLike[str] | None = None) -> Figure:
        """Return the figure of --plot, and save it if a .png, .svg or .pdf is named."""
        return self._own_view().plot(path)

    def export(self, path: str | PathLike[str]) -> None:
        """Write a .csv, .xlsx or .html file, as --export does."""
        self._own_view().export(path)

    def __repr__(self) -> str:
        if self._view:
            return self._view.summary()
        brief = {key: x for key, x in vars(self).items() if isinstance(x, str | float)}
        return f"{type(self).__name__}({''.join(f'{k}={x!r}, ' for k, x in brief.items())}...)"

    def _repr_html_(self) -> str | None:
        return self._view.html() if self._view else None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_view": self._view.to_pickle()} if self._view else vars(self)

    def _own_view(self) -> View:
        if not self._view:
            cause = "this result has only its fields, as a copy or a point of a front does"
            raise ProblemError(cause, hint="ask the whole outcome that qnopt returned")
        return self._view
