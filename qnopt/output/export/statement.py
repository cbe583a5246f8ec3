"""The problem behind an outcome: its text, and the parameters as they were used."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from qnopt.language.syntax import free_names
from qnopt.output.export.outline import NamedTable, from_records
from qnopt.output.files.as_csv import Cell
from qnopt.problem.formulas import formulas_of
from qnopt.problem.problem import Problem
from qnopt.problem.reading.source import SourceText

MOST_LINES, LONGEST_LINE = 300, 400  # inline data can be long


def statement_of(problem: Problem) -> str:
    """Return the file as it was read, or the formulas of a problem that had no file."""
    document = problem.document
    texts = [formula.span.text for formula, _ in formulas_of(document) if formula]
    if file := next((each.source for each in texts if isinstance(each, SourceText)), None):
        lines = file.content.strip("\n").split("\n")
    else:
        goal = document.objective
        lines = [f"{goal.kind}: {each.span.text.string}" for each in goal.formulas] if goal else []
        lines += [f"{each.name}: {each.formula.span.text.string}" for each in document.definitions]
        lines += [f"{each.name}: {each.relation.span.text.string}" for each in document.constraints]
        lines = list(dict.fromkeys(lines))
    shown = [line[:LONGEST_LINE] + "…" * (len(line) > LONGEST_LINE) for line in lines[:MOST_LINES]]
    return "\n".join(shown + ["…"] * (len(lines) > MOST_LINES))


def parameter_tables(problem: Problem, omitted: Sequence[str] = ()) -> Iterator[NamedTable]:
    """Yield the scalar parameters, if there are any. --set may have changed the file's.

    One that is computed from other names may follow those that are omitted, so it goes with them.
    """
    document, known = problem.document, problem.reading.constants
    records: list[dict[str, Cell]] = []
    steady = (e for e in document.parameters if not (omitted and any(free_names(e.formula))))
    for name in (each.name for each in steady):
        if name not in omitted and name in known and not known[name].shape:
            records.append({"parameter": name, "value": float(known[name])})
            if unit := document.unit_of(name):
                records[-1]["unit"] = unit
    if records:
        yield NamedTable("Parameters", from_records(records))
