"""Reading problem files, mappings, flags and tables into a Document."""

import contextlib
import pickle
from pathlib import Path
from typing import Any

import numpy as np
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from qnopt.errors import Place, ProblemError
from qnopt.language.syntax import ArrayLiteral, Formula, Number, Numbers, Subscript, free_names
from qnopt.problem.build import build_problem
from qnopt.problem.document import Document
from qnopt.problem.reader import assignment_from_python, read_assignment, read_document
from qnopt.problem.reading import yaml_traps
from qnopt.problem.reading.python_loader import PythonLoader

quick = settings(derandomize=True, max_examples=150, deadline=None, database=None)

X = "variables: {x: 1}\n"
BASE = X + "minimize: x^2\n"
FIT = "variables: [a]\nfit: y ~ a*t\n"
EVERYTHING = """\
Name: Höhe
format: 1
parameters: {a: 010, b: 1e-6, M: [[1, 2], [3, -.inf]], v: [a, 2]}
data:
  y: [1, 2]
VARIABLES:
  no: &box {Start: 1, lower: 0}
  z[i in 0..2]: {<<: *box, start: i}
  w:
define:
  d: [i*j for i in 1..2, j in 1..2]
residuals: [no - 1, z]
sigma: 2
loss: Soft-L1
loss-scale: 3
subject to:
  - no <= 1
  - c1: z[i] >= 0 for i in 0..2
  - w = 2
report:
  r[1..2]: no
starts:
  - {no: 2, "z[1]": 3}
solver: {Method: L-BFGS, max-iterations: 5}
expect: {status: Iteration-Limit, values: {no: 1}, tolerance: 1e-3}
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory: pytest.TempPathFactory) -> Path:
    return tmp_path_factory.mktemp("reader")


def read(folder: Path, text: str, table: str = "", encoding: str = "utf-8") -> Document:
    (folder / "t.csv").write_bytes(table.encode())
    (folder / "p.yaml").write_bytes(text.encode(encoding))
    return read_document(folder / "p.yaml")


def refusal(folder: Path, text: str, table: str = "") -> tuple[str, Place]:
    with pytest.raises(ProblemError) as caught:
        build_problem(read(folder, text, table))
    assert caught.value.place
    return str(caught.value), caught.value.place


def numbers(formula: Formula | None) -> Any:
    assert isinstance(formula, Number | Numbers)
    return formula.value if isinstance(formula, Number) else formula.values.tolist()


def test_every_section_survives_pickling(folder: Path) -> None:
    document: Document = pickle.loads(pickle.dumps(read(folder, EVERYTHING)))
    constants = [numbers(each.formula) for each in document.parameters[:3]]
    assert constants == [10, 1e-6, [[1, 2], [3, -np.inf]]]
    assert isinstance(document.parameters[3].formula, ArrayLiteral)
    assert [variable.name for variable in document.variables] == ["no", "z", "w"]
    assert numbers(document.variables[1].lower) == 0
    assert not list(free_names(document.definitions[0].formula))
    assert document.objective and document.objective.loss == "soft_l1"
    assert len(document.objective.formulas) == 2
    assert [constraint.name for constraint in document.constraints] == ["c2", "c1", "c3"]
    assert isinstance(document.starts[0][1].target, Subscript)
    assert document.solver["max_iterations"].value == "5"
    assert document.expect and document.expect.status == "iteration_limit"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(folder: Path, encoding: str) -> None:
    assert read(folder, EVERYTHING.replace("\n", "\r\n"), encoding=encoding).name == "Höhe"


def test_indent_pasted_from_a_web_page(folder: Path) -> None:
    assert read(folder, "variables:\n\xa0\xa0x:\xa01\nminimize: x").variables[0].name == "x"


@pytest.mark.parametrize(
    ("text", "line", "says"),
    [
        ("", 1, "empty"),
        ("t,y\n1,2", 1, "not a problem file"),
        ("minimize: 1", 1, "'variables' is missing"),
        (X, 1, "no objective"),
        (X + "minimze: x", 2, "'minimize'"),
        (X + "objective: x", 2, "'minimize'"),
        (X + "minimize:", 2, "no value"),
        (BASE + "Minimise: x", 3, "twice"),
        (BASE + "residuals: x", 3, "one objective"),
        (BASE + "weights: 1", 3, "only with"),
        (BASE + "novelty: 1\nformat: 2", 4, "upgrade"),
        (BASE + "report: {x: 1}", 3, "first in line 1"),
        (BASE + "expect: {status: optimum}", 3, "'optimal'"),
        (BASE + "starts: {x: 2}", 3, "list"),
        (BASE + "constraints:\n  a: x <= 1\n  a: x >= 0", 5, "twice"),
        (BASE + "constraints:\n  a[i in 1..2]: x <= j for j in 1..2", 4, "two loops"),
        (BASE + "constraints:\n  -x <= 1", 4, "a minus or"),
        (BASE + "---\n" + BASE, 4, "second"),
        (FIT + "weights: 1\nsigma: 1", 4, "both"),
        (FIT + "loss_scale: 1", 3, "only with 'loss'"),
        (FIT + "loss: hubert", 3, "'huber'"),
        (FIT + "data: {file: t.csv, skip: -1}", 3, "number of lines"),
        (FIT + "data: u.csv", 3, "'t.csv'"),
        ("variables: {x: {type: integer}}", 1, "{integer: true}"),
        ("variables: {x: {integer: maybe}}", 1, "true or false"),
        ("variables: {x: {integer: true, values: [1, 2]}}", 1, "cannot both"),
        ("variables: {x: {lb: 0}}", 1, "'lower'"),
        ("variables: {x: {start: 1,5}}", 1, "1.5"),
        ("variables: {x:1}", 1, "x: 1"),
        ("variables: {x: 1\nminimize: x", 1, "no end"),
        (X + "minimize: !!python/name:os.getcwd x", 2, "tags"),
        (X + "minimize: x\0", 2, "plain text"),
        pytest.param(X + "minimize: " + "[" * 100_000, 2, "nested", id="deep"),
    ],
)
def test_refusals(folder: Path, text: str, line: int, says: str) -> None:
    message, place = refusal(folder, text)
    assert says in message
    assert place.line == line


@pytest.mark.parametrize("loader", [PythonLoader, getattr(yaml, "CSafeLoader", PythonLoader)])
@pytest.mark.parametrize(
    ("text", "mended"),
    [
        (X + "residuals: [x[1] - 1, x[2]]", 'residuals: ["x[1] - 1", "x[2]"]'),
        (X + "residuals: [max(x, 1), x]", 'residuals: ["max(x, 1)", x]'),
        ("variables:\n  x: {start: z[i], lower: 0}", 'x: {start: "z[i]", lower: 0}'),
        ("variables: {x[1..3]: 0}", 'variables: {"x[1..3]": 0}'),
        (X + "minimize: - x^2", "minimize: -x^2"),
        (X + "minimize:\n  - x^2", "-x^2"),
        (X + "constraints:\n  - - x <= 1", "- -x <= 1"),
        (X + "minimize: [1, 2] @ x  # cost", 'minimize: "[1, 2] @ x"  # cost'),
        (X + "constraints:\n  - [1, 2] @ x[1..2] <= 1", '- "[1, 2] @ x[1..2] <= 1"'),
        (X + "minimize:x^2\nname: a", "minimize: x^2"),
        ("variables:\n\tx: 1", "x: 1"),
        ("name: Case 1: a chain", 'name: "Case 1: a chain"'),
    ],
)
def test_yaml_traps(
    folder: Path, monkeypatch: pytest.MonkeyPatch, loader: type, text: str, mended: str
) -> None:
    monkeypatch.setattr(yaml_traps, "_LOADER", loader)
    assert f"write: {mended}" in refusal(folder, text)[0]


def test_aliases_cannot_multiply(folder: Path) -> None:
    lines = [f"  a{k + 1}: &a{k + 1} [{', '.join([f'*a{k}'] * 9)}]" for k in range(12)]
    assert "aliases" in refusal(folder, "\n".join([BASE + "parameters:\n  a0: &a0 1", *lines]))[0]


@quick
@given(
    st.sampled_from(["{}", "'{}'", '"\\u03b8\\t+ {}"', ">-  # note\n  {}", "|\n  {}", "&a {}"]),
    st.lists(st.sampled_from([" + ", "  *θ-", "\n  + ", " +\n\n    "]), max_size=5),
)
def test_places_are_exact_in_every_style(folder: Path, style: str, joints: list[str]) -> None:
    text = X + "minimize: " + style.format("x".join(["", *joints, " + target + x"])) + "\n"
    objective = read(folder, text).objective
    assert objective
    for name in free_names(objective.formulas[0]):
        place = name.span.place
        assert place.text == text.split("\n")[place.line - 1]
        assert place.text[place.column - 1 :][: place.width] in (name.name, "\\u03b8")


@quick
@given(
    st.integers(0, len(EVERYTHING)), st.integers(0, 9), st.text("[]{}:,-&*\"'\n\t x1", max_size=3)
)
def test_any_edit_is_read_or_refused(folder: Path, at: int, cut: int, inserted: str) -> None:
    with contextlib.suppress(ProblemError):
        read(folder, EVERYTHING[:at] + inserted + EVERYTHING[at + cut :])


def test_only_used_columns_are_converted(folder: Path) -> None:
    table = '\ufeffsite, t ,y,a,u\r\n"Köln, Dom",1,2,?,\r\n\r\nBonn,3,"4",?,\r\n'
    for ending in ("", ",,,,\r\n"):  # the second is beyond the quick way
        document = read(folder, FIT + "data: t.csv", table + ending)
        assert {each.name: numbers(each.formula) for each in document.data} == {
            "t": [1, 3],
            "y": [2, 4],
        }
        assert document.unused_columns == ("site", "u")
        assert [warning.names for warning in document.warnings] == [("a",)]


def test_parts_of_tables(folder: Path) -> None:
    entries = "data:\n  t: {file: t.csv, column: 2}\n  y: {file: t.csv}"
    for header in ("", "p,q (m)\n"):
        document = read(folder, FIT + entries, header + "1,2\n3,4\n")
        assert [numbers(each.formula) for each in document.data] == [[2, 4], [[1, 2], [3, 4]]]


@pytest.mark.parametrize(
    ("table", "says"),
    [
        ("t,y\n1,2\n\n3,two\n", "t.csv:4:3: row 2 of column 'y' holds 'two'"),
        ("t,y\n1,NaN\n", "t.csv:2:3: row 1 of column 'y' has no value"),
        ("t,y\n1\n", "has no value"),
        ("t,y\n1,2,5\n", "3 cells"),
        ("t,y,y\n1,2,3\n", "columns 2 and 3"),
        ("t,y\n", "no rows"),
        ("1,2\n", "no header"),
    ],
)
def test_bad_tables(folder: Path, table: str, says: str) -> None:
    assert says in refusal(folder, FIT + "data: t.csv", table)[0]


def test_mapping() -> None:
    variable = {"start": np.arange(2), "lower": -np.inf, "upper": [0.1, 2]}
    (x,) = read_document({"variables": {"x": variable}, "minimize": "sum(x)"}).variables
    assert [numbers(each) for each in (x.start, x.lower, x.upper)] == [[0, 1], -np.inf, [0.1, 2]]


@pytest.mark.parametrize(
    "start", ["2y", np.nan, [1, np.nan], complex("nan"), np.array(["a"]), print, 10**400]
)
def test_errors_in_a_mapping_name_the_keys(start: object) -> None:
    with pytest.raises(ProblemError, match=r"^variables\.x\.start"):
        read_document({"variables": {"x": {"start": start}}, "minimize": "x"})


def test_assignments() -> None:
    assignment = read_assignment("x[2]=-1", "--start")
    assert isinstance(assignment.target, Subscript) and numbers(assignment.value) == -1
    assert numbers(assignment_from_python("x", np.ones(2), "fix").value) == [1, 1]
    for text, says in [("a=2b", "--set:1:4"), ("a", "NAME=VALUE"), ("=1", "a name")]:
        with pytest.raises(ProblemError, match=says):
            read_assignment(text, "--set")
