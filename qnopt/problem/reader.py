"""From a problem file, a mapping or a flag's text to declarations. Nothing is evaluated here."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from qnopt.errors import Place, ProblemError
from qnopt.graph.collector import collector_paused
from qnopt.graph.memory import memory_for
from qnopt.graph.recursion import room_to_recurse
from qnopt.language.inlining import Inliner
from qnopt.language.parser import parse_assignment, parse_target
from qnopt.language.text import PlainText
from qnopt.language.units import any_was_read
from qnopt.problem.document import (
    Assignment,
    Declaration,
    Document,
    OdeDeclaration,
    is_shown_as_it_is,
)
from qnopt.problem.formulas import formulas_of, with_formulas
from qnopt.problem.reading.constraints import read_constraints
from qnopt.problem.reading.declarations import (
    read_definitions,
    read_parameters,
    read_report,
    read_sets,
    read_variables,
    refuse_integers,
    refuse_repeated_names,
)
from qnopt.problem.reading.from_yaml import nodes_from_yaml
from qnopt.problem.reading.keys import fixed_keys, standard_key
from qnopt.problem.reading.nodes import Entries, Pair, Scalar, YamlNode, is_empty
from qnopt.problem.reading.objective import FIT_OPTIONS, OBJECTIVES, read_objective
from qnopt.problem.reading.run_sections import read_expectation, read_solver, read_starts
from qnopt.problem.reading.source import read_source
from qnopt.problem.reading.values import labelled_or_formula, number_of, scalar_of

FORMAT = 1
SECTIONS = (
    *("name", "description", "format", "sets", "parameters", "data", "variables", "define", "odes"),
    *OBJECTIVES,
    *FIT_OPTIONS,
    *("constraints", "report", "starts", "solver", "expect"),
)

_SMALLEST_PROBLEM = "the smallest problem has two lines: 'variables: {x: 1}' and 'minimize: x^2'"


Sections = Mapping[str, str]  # as text from flags, which wins over the file's


@collector_paused()
def read_document(
    source: str | os.PathLike[str] | Mapping[str, Any], flags: Sections | None = None
) -> Document:
    """Read the problem file at a path, or a mapping of the same structure."""
    if isinstance(source, Mapping):
        from qnopt.problem.reading.from_python import ROOT, nodes_from_python

        with memory_for(Place(ROOT)):
            return _document(_with(nodes_from_python(source), flags), ROOT, "problem", folder="")
    if not isinstance(source, str | os.PathLike):
        raise ProblemError(f"a problem is a path or a mapping, not a {type(source).__name__}")
    file = os.fsdecode(source)
    folder, file_name = os.path.split(file)
    with memory_for(Place(file)):
        root = _with(nodes_from_yaml(read_source(file)), flags)
        return _document(root, file, os.path.splitext(file_name)[0], folder)


@collector_paused()
def read_one_line_fit(table: str, formula: str, flags: Sections) -> Document:
    """Read what `qnopt fit` is given. The problem is named by its formula."""
    given = {"data": PlainText(table, "table"), "fit": PlainText(formula)}
    entries = [
        Pair(Scalar(PlainText(key, text.origin)), Scalar(text)) for key, text in given.items()
    ]
    with memory_for(Place(table)):
        return _document(_with(Entries(given["fit"], entries), flags), table, formula, folder="")


def _with(root: YamlNode, flags: Sections | None) -> YamlNode:
    if not (flags and isinstance(root, Entries)):
        return root
    kept = [each for each in root.entries if standard_key(each.key) not in flags]
    for key, text in flags.items():
        kept.append(Pair(*(Scalar(PlainText(each, f"--{key}")) for each in (key, text))))
    return Entries(root.text, kept)


def read_assignment(text: str, flag: str) -> Assignment:
    """Read the NAME=VALUE that follows a flag such as --set."""
    return Assignment(*parse_assignment(PlainText(text, flag)))


def assignment_from_python(name: str, value: object, keyword: str) -> Assignment:
    """Read one item of a keyword argument such as start={"x[2]": 1}."""
    path = f"{keyword}[{name!r}]"
    from qnopt.problem.reading.from_python import KeyPath, nodes_from_python

    target = parse_target(KeyPath(str(name), path))
    return Assignment(target, labelled_or_formula(nodes_from_python(value, path)))


def _document(root: YamlNode, file: str, default_name: str, folder: str) -> Document:
    sections = _sections(root)
    defined = read_definitions(sections["define"].value) if "define" in sections else ((), ())
    document = Document(
        file=file,
        name=_text(sections, "name") or default_name,
        description=_text(sections, "description"),
        sets=read_sets(sections["sets"].value) if "sets" in sections else (),
        parameters=_parameters(sections),
        variables=read_variables(sections["variables"]) if "variables" in sections else (),
        definitions=defined[0],
        functions=defined[1],
        odes=_odes(sections),
        objective=read_objective(sections),
        constraints=read_constraints(sections["constraints"]) if "constraints" in sections else (),
        report=read_report(sections["report"].value) if "report" in sections else (),
        starts=read_starts(sections["starts"].value) if "starts" in sections else (),
        solver=read_solver(sections["solver"]) if "solver" in sections else {},
        expect=read_expectation(sections["expect"].value) if "expect" in sections else None,
    )
    if not document.objective and not document.constraints:
        hint = "add 'minimize', 'maximize', 'loglikelihood', 'residuals', 'fit' or 'constraints'"
        raise ProblemError("there is no objective and no constraint", root.place, hint)
    document = _with_functions_written_in(document, document)
    if document.odes:
        with room_to_recurse():
            from qnopt.problem.reading.odes import with_readings

            document = with_readings(document)
    if "fit" in sections:
        return _completed(_fit_with_data(document, sections, folder), is_fit=True)
    return _completed(_with_data(document, sections, folder), is_fit=False)


def _fit_with_data(bare: Document, sections: Mapping[str, Pair], folder: str) -> Document:
    """Add the data and any inferred variables. Columns that these call for are read in turn."""
    from qnopt.problem.reading.fits import with_inferred_variables

    document = _with_data(bare, sections, folder)
    if document.odes:
        from qnopt.problem.reading.odes import with_bare_states_read

        if read := with_bare_states_read(bare, document):
            bare, document = read, _with_data(read, sections, folder)
    if not document.variables:
        declared = {name for name, _ in _declared_names(document)}
        document = with_inferred_variables(document, declared)
        if any(each.loop for each in document.variables):  # their columns are labels
            again = _with_data(replace(bare, variables=document.variables), sections, folder)
            document = replace(again, warnings=document.warnings)
    return document


def _completed(document: Document, is_fit: bool) -> Document:
    """Write out a fit's distributions and all units, and refuse names that are declared twice."""
    if any_was_read():
        from qnopt.problem.units.implied import with_variables_in_their_units

        document = with_variables_in_their_units(document)
    written = document.variables
    if is_fit:
        from qnopt.problem.reading.complex_fits import with_parts_apart
        from qnopt.problem.reading.fits import checked_distributions, with_outcomes

        document = replace(document, has_starts=any(each.start for each in written))
        document = with_parts_apart(checked_distributions(with_outcomes(document)))
    refuse_repeated_names(_declared_names(document))
    shown = [(each.name, each.place) for each in document.report]
    refuse_repeated_names(shown + [(each.name, each.place) for each in document.variables])
    if any_was_read():
        from qnopt.problem.units.conversion import with_units

        return with_units(document, written)
    return document


def _with_data(document: Document, sections: Mapping[str, Pair], folder: str) -> Document:
    if "data" not in sections:
        return document
    from qnopt.problem.reading.data import with_data

    document = with_data(document, sections["data"].value, folder)
    data = _with_functions_written_in(Document(document.file, "", data=document.data), document)
    return replace(document, data=data.data)


@room_to_recurse()
def _with_functions_written_in(part: Document, whole: Document) -> Document:
    if not whole.functions:
        return part
    inliner = Inliner(whole.functions)
    inliner.check_size(dict.fromkeys(each for pair in formulas_of(part) for each in pair if each))
    return with_formulas(part, inliner.formula, inliner.loop)


def _sections(root: YamlNode) -> Mapping[str, Pair]:
    if not isinstance(root, Entries):
        cause = "the file is empty" if is_empty(root) else "this is not a problem file"
        raise ProblemError(cause, root.place, _SMALLEST_PROBLEM)
    for entry in root.entries:  # first, because a newer format would explain an unknown key
        if standard_key(entry.key) == "format":
            _check_format(entry)
    refuse_integers(root.entries)
    sections = fixed_keys(root.entries, SECTIONS, "a problem file")
    if "variables" not in sections and "fit" not in sections:
        raise ProblemError("the section 'variables' is missing", root.place, _SMALLEST_PROBLEM)
    return sections


def _check_format(entry: Pair) -> None:
    number = number_of(entry)
    if number > FORMAT:
        cause = f"this file has format {number:g}, but this qnopt reads only format {FORMAT}"
        raise ProblemError(cause, entry.value.place, "upgrade qnopt")
    if number != FORMAT:
        cause = f"there is no format {number:g}"
        raise ProblemError(cause, entry.value.place, f"write 'format: {FORMAT}', or leave it out")


def _text(sections: Mapping[str, Pair], key: str) -> str:
    if key not in sections or is_empty(sections[key].value):
        return ""
    return scalar_of(sections[key], "text; put it in quotes").string


def _odes(sections: Mapping[str, Pair]) -> OdeDeclaration | None:
    if "odes" not in sections:
        return None
    from qnopt.problem.reading.odes import read_odes

    return read_odes(sections["odes"])


def _parameters(sections: Mapping[str, Pair]) -> tuple[Declaration, ...]:
    return read_parameters(sections["parameters"].value) if "parameters" in sections else ()


def _declared_names(document: Document) -> list[tuple[str, Place]]:
    report = (entry for entry in document.report if not is_shown_as_it_is(entry))
    formulas = (
        *document.sets,
        *document.parameters,
        *document.data,
        *document.definitions,
        *report,
    )
    names = [(each.name, each.place) for each in formulas]
    names += [(each.name.name, each.name.span.place) for each in document.functions]
    return names + [(variable.name, variable.place) for variable in document.variables]
