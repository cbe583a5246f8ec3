"""The columns of a fit's model: which one goes along the axis, and which divide it into groups."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qnopt.arrays import Array, Indices
from qnopt.language.labels import Labels
from qnopt.language.syntax import Formula, free_names
from qnopt.output.plots.thinning import drawable
from qnopt.problem.problem import Problem
from qnopt.statistics.new_rows import RowFunction


class Groups(NamedTuple):
    """In order of first appearance. With no column of labels, all rows are one group."""

    of_row: Indices
    first_rows: Indices
    columns: dict[str, tuple[Labels, Array]]  # with each row's key

    def name(self, group: int) -> str:
        row, words = self.first_rows[group], []
        for column, (labels, keys) in self.columns.items():
            label = labels.name_of(keys[row])
            words.append(label if labels.is_text else f"{column} {label}")
        return ", ".join(words)


def groups_of(function: RowFunction | None, rows: int) -> Groups:
    of_row, first_rows, columns = np.zeros(rows, np.intp), np.zeros(1, np.intp), {}
    for name, labels in function.label_columns().items() if function else ():
        assert function
        if (keys := function.data[name]).ndim == 1:
            columns[name] = labels, keys
            both = of_row * len(labels) + labels.positions(keys)
            _, first_rows, of_row = np.unique(both, return_index=True, return_inverse=True)
    rank = np.argsort(np.argsort(first_rows))
    return Groups(rank[of_row], np.sort(first_rows), columns)


def predictor_of(
    problem: Problem, formula: Formula, function: RowFunction | None, groups: Groups
) -> str | None:
    """The one column that the model is a function of within each group, if there is just one."""
    rows, constants = len(groups.of_row), problem.reading.constants
    columns = list(function.columns) if function else _columns_behind(problem, formula, rows)
    others = [name for name in columns if name not in groups.columns]
    if any(constants[name].shape != (rows,) for name in others):
        return None
    if len(others) > 1 and groups.columns:  # a subject's dose belongs to its group
        of_group = groups.first_rows[groups.of_row]
        others = [name for name in others if (constants[name] != constants[name][of_group]).any()]
    is_one = len(others) == 1 and np.isfinite(drawable(constants[others[0]])).all()
    return others[0] if is_one else None


def _columns_behind(problem: Problem, formula: Formula, rows: int) -> list[str]:
    """The long constants that a formula uses, directly or not, and that come from no others."""
    document, constants = problem.document, problem.reading.constants
    arrays = {
        entry.name: {use.name for use in free_names(entry.formula, entry.loop)}
        for entry in (*document.parameters, *document.data, *document.definitions, *document.report)
        if entry.name not in constants or constants[entry.name].shape
    }
    found, pending = set(), {use.name for use in free_names(formula)}
    while pending:
        if (name := pending.pop()) in arrays and name not in found:
            found.add(name)
            pending |= arrays[name]
    long = (name for name in found if name in constants and constants[name].size >= rows)
    return [name for name in long if not found & arrays[name]]
