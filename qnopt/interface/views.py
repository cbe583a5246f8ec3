"""The views that outcomes get in Python, each made from an outline when it is asked for."""

from __future__ import annotations

import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from qnopt.errors import ProblemError, did_you_mean, listed
from qnopt.presentable import View
from qnopt.problem.problem import Problem

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from qnopt.output.export.outline import Column, OutcomeOutline


class _ViewOfOutline(ABC):
    inputs: Sequence[str]  # files that must not be written over

    @abstractmethod
    def outline(self) -> OutcomeOutline: ...

    def html(self) -> str:
        from qnopt.output.export.page import notebook_view

        return notebook_view(self.outline())

    def table(self, name: str | None) -> dict[str, Any]:
        outline = self.outline()
        if name is None:
            columns = outline.tidy()
        else:
            tables = {each.name: each.columns for each in outline.tables()}
            if name not in tables:
                hint = did_you_mean(str(name), tables) or f"there are {listed(tables, most=12)}"
                raise ProblemError(f"there is no table {name!r}", hint=hint)
            columns = tables[name]
        return {title: _own_copy(cells) for title, cells in columns.items()}

    def plot(self, path: str | PathLike[str] | None) -> Figure:
        from qnopt.output import plots

        if not (draw := self.outline().figure):
            cause = "a plot needs the problem, which a pickled or copied result leaves behind"
            raise ProblemError(cause, hint="plot the result that qnopt returned")
        if path is None:
            return plots.drawn(draw, _warn)
        from qnopt.output.files.writing import write_atomically

        plots.check_plot(file := self._destination(path))
        figure = plots.drawn(draw, _warn)
        write_atomically(file, [plots.saved(figure, file.suffix)])
        return figure

    def export(self, path: str | PathLike[str]) -> None:
        from qnopt.output.export import check_export, exported
        from qnopt.output.files.writing import write_atomically

        check_export(file := self._destination(path))
        write_atomically(file, exported(self.outline(), file.suffix, _warn))

    def _destination(self, path: str | PathLike[str]) -> Path:
        from qnopt.output.files.writing import check_destination

        if not isinstance(path, str | PathLike):
            raise ProblemError(f"a file is named by a path, not by a {type(path).__name__}")
        check_destination(Path(path), self.inputs)
        return Path(path)


@dataclass(eq=False)
class OutlineView(_ViewOfOutline):
    outcome: object
    problems: Callable[[], Sequence[Problem]]
    inputs: Sequence[str]
    is_part: bool = False  # of an outcome of many runs, whose pickle would grow with each

    def outline(self) -> OutcomeOutline:
        from qnopt.interface.kinds import ways_to_show

        return ways_to_show(self.outcome, self.problems())[0]()

    def summary(self) -> str:
        from qnopt.interface.kinds import ways_to_show
        from qnopt.output.terminal.console import captured

        return captured(ways_to_show(self.outcome, self.problems())[1])

    def to_pickle(self) -> View | None:
        if self.is_part:
            return None
        return KeptView(self.outline().without_problem(), self.summary(), self.inputs)


@dataclass(eq=False)
class KeptView(_ViewOfOutline):
    kept: OutcomeOutline
    text: str
    inputs: Sequence[str]

    def outline(self) -> OutcomeOutline:
        return self.kept

    def summary(self) -> str:
        return self.text

    def to_pickle(self) -> View:
        return self


def _warn(text: str) -> None:
    warnings.warn(text, stacklevel=5)  # at the call of plot()


def _own_copy(cells: Column) -> Any:
    """Numbers come as an array with NaN for an empty cell, and anything else as a list."""
    if isinstance(cells, np.ndarray):
        return cells.tolist() if cells.dtype.kind == "U" else cells.copy()
    kinds = set(map(type, cells))
    if kinds == {int}:
        return np.array(cells)
    is_numbers = any(issubclass(kind, float) for kind in kinds)
    is_text = any(issubclass(kind, str) for kind in kinds)
    return np.array(cells, float) if is_numbers and not is_text else list(cells)
