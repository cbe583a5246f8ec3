"""Whatever the text, a parser gives a result or a located refusal, and Python warns of nothing."""

from __future__ import annotations

import io
import re
from pathlib import Path
from random import Random

import fuzz
import numpy as np
import openpyxl
import pytest
from command_line import PROBLEMS, run
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import qnopt
from qnopt import ProblemError
from qnopt.cli.ampl_options import read_options
from qnopt.graph import make
from qnopt.graph.functions import NAMES
from qnopt.graph.nodes import Variable
from qnopt.graph.scope import Scope
from qnopt.graph.size_forecast import Outline, SizeForecast
from qnopt.graph.tensors import counted_from_one
from qnopt.language import parser
from qnopt.language.text import PlainText
from qnopt.runs.settings import resolve_settings

pytestmark = pytest.mark.filterwarnings("error")
quick = settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=150,
    suppress_health_check=list(HealthCheck),
)

PARSERS = [getattr(parser, name) for name in dir(parser) if name.startswith("parse_")]
EXAMPLES = [path.read_text("utf-8") for path in sorted(PROBLEMS.glob("*.yaml"))]
FORMULA_WORDS = [*"xyi12()[],+-*/^@<=~. \n²−θ", "..", " for ", " in ", " if ", " or ", "not ", "e9"]
YAML_WORDS = [*":-[]{},#&*!|>'\"\\%?\t\n 0", ": ", "\n  ", "- ", "<<: ", "&a ", "*a", "---", "\\U"]
TABLE_WORDS = [*"ty10,;.\t \n\r\"#-|'\0", "\n1,2", "NA", "Total", "sep=", "1e999", "1,234", "−"]
TABLE_OPTIONS = [
    {},
    {"missing": "drop"},
    {"decimal": "comma"},
    {"skip": 1},
    {"delimiter": "blanks"},
]
ATOMS = ["x", "y", "A", "E", "i", "0", "1", "2", "-1", "0.5", "inf", "1e308", "(0/0)", "x[2..1]"]
FORMS = [
    *(f"({{}} {operator} {{}})" for operator in "+-*/^@"),
    *("{}[{}]", "{}[1..{}]", "A[{}, {}]", "[{}, {}]", "if({} > 1, {}, y)", "dot({}, {})"),
    *("mod({}, {})", "[{} for i in 1..{}]", "sum({} for i in 1..2 if {} > 1)"),
    *("prod({} for i in 1..{})", "mean({} for i in 1..0, j in 1..{})", "max({} for i in 1..{})"),
]
NEWER_ATOMS = ["x", "y", "w", "g", "s", "n", "0", "1", "2", "-1", "inf", '"a"', '"z"', "[1, 2]"]
NEWER_FORMS = [
    *("({} + {})", "({} * {})", "{}[{}]", "w[{}]", "f({}, {})", "max({}, {})", "abs({})"),
    *("if({} == {}, y, 1)", "interp({}, [1, 2], {})", "unique({})", "cumsum({})", "len({})"),
    *("sum({} for k in {})", "[{} for k in s]", "sum(w[k] for j in 1..3, k in s if {} == {})"),
]
# Where the newer grammar takes formulas, with some that are likely to fit there.
USES = [
    ("sets: {S: $}\nreport:\n  r[k in S]: $", ["k", "s", "unique(g)"]),
    ("parameters:\n  p: {a: $, b: $}", []),
    ("define:\n  F(a, w): $\nreport:\n  r: F($, x)", ["a", "F(a, 1)"]),
    ("define:\n  h[$]: 1\n  h[t in 2..3]: $", ["t", "h[t-1]"]),
    ("define:\n  h[0]: $\n  h[t in 1..3]: $\nreport: [h]", ["t", "h", "h[t-1]", "h[t+1]"]),
    ("parameters:\n  h[k in s, 1]: 1\n  h[k in s, t in 2..3]: $", ["t", "k", "h[k, t-1]"]),
    ("odes:\n  dA/dt: $\n  A(0): $\nreport:\n  r: A(n)", ["A", "t", "mod(t, 2)"]),
    ("odes:\n  dA[k in s]/dt: -A[k]\n  A(0): 1\n  A[$]($): 2", ["A", "t", '"a"']),
    ("odes:\n  dA/dt: -y*A\n  A(0): 1\n  B: $\nreport:\n  r: B($)", ["A", "A(1)", "t"]),
    ("  v: {values: $, lower: $}", ["n", "[0.5, 3]"]),
    ("  v[k in $]: {integer: true, upper: $}", ["k", "s", "n"]),
    ("  v: {binary: true, start: $, lower: $}", []),
    ("constraints:\n  c[k in $]: $ <= 1", ["w[k]", "s", "g"]),
]
DECLARED = """
minimize: y^2
data: {g: [a, b, a], n: [2, 1, 2]}
sets: {s: [a, b]}
define:
  f(p, q): p*q
variables:
  x[1..2]: 1
  w[s]: 1
  y: 2
"""
OPTION_WORDS = ["tol", "max_iter", "method", "seed", "relax", "bfgs", "1", "1d-3", "-1", *"= '\"#"]


def texts(words: list[str]) -> st.SearchStrategy[str]:
    return st.lists(st.sampled_from(words) | st.characters(codec="utf-8"), max_size=25).map("".join)


def _larger(parts: st.SearchStrategy[str]) -> st.SearchStrategy[str]:
    calls = st.builds("{}({})".format, st.sampled_from(sorted(NAMES)), parts)
    return st.builds(str.format, st.sampled_from(FORMS), parts, parts) | calls


formulas = st.recursive(st.sampled_from(ATOMS), _larger, max_leaves=6)
seeds = st.integers(0, 2**32)


@st.composite
def damaged(draw: st.DrawFn, originals: list, insertions: st.SearchStrategy):
    original = draw(st.sampled_from(originals))
    start = draw(st.integers(0, len(original)))
    return original[:start] + draw(insertions) + original[start + draw(st.integers(0, 12)) :]


@st.composite
def newer_problems(draw: st.DrawFn) -> str:
    use, names = draw(st.sampled_from(USES))
    random = Random(draw(seeds))

    def formula(depth: int) -> str:
        if not depth or random.random() < 0.6:
            return random.choice(random.choice([NEWER_ATOMS, [*names, "1"], [*names, "1", "2"]]))
        return random.choice(NEWER_FORMS).format(formula(depth - 1), formula(depth - 1))

    # A value is quoted, since YAML would take its brackets and commas for its own.
    use = re.sub(r"(?<=: )[^{:\n]*?\$.*?(?=$|}|, \w+:)", r"'\g<0>'", use, flags=re.MULTILINE)
    text = DECLARED
    for part in re.split(r"\n(?=\w)", re.sub(r"\$", lambda _: formula(2), use)):
        if part.startswith("define:"):
            text = text.replace("define:", part)
        elif part.startswith("sets:"):
            text = text.replace("sets: {", part.removesuffix("}") + ", ")
        else:
            text += part + "\n"
    return text


def npy(array: np.ndarray) -> bytes:
    stream = io.BytesIO()
    np.save(stream, array)
    return stream.getvalue()


@pytest.fixture(scope="module")
def folder(tmp_path_factory: pytest.TempPathFactory) -> Path:
    folder = tmp_path_factory.mktemp("any_input")
    for table in PROBLEMS.glob("*.csv"):
        (folder / table.name).write_bytes(table.read_bytes())
    return folder


def ends_well(read, source) -> None:
    try:
        read(source)
    except ProblemError as error:
        assert error.place and error.cause
        assert error.place.line or not isinstance(source, Path)


def load_file(folder: Path, content: bytes) -> None:
    (folder / "problem.yaml").write_bytes(content)
    ends_well(qnopt.load, folder / "problem.yaml")


def load_table(path: Path, content: bytes, options: dict, by_header: bool = False) -> None:
    path.write_bytes(content)
    table = {"file": path, **options}
    problem = {"variables": ["x"], "minimize": "x*sum(t)"}
    ends_well(qnopt.load, {**problem, "data": table if by_header else {"t": table}})


def load_formula(formula: str) -> None:
    parameters = {"A": [[1, 0], [2, 3]], "E[1..0, 1..2]": 0}
    problem = {"parameters": parameters, "variables": {"x[1..2]": 1, "y": 2}, "minimize": "y"}
    ends_well(qnopt.load, {**problem, "report": {"r[i in 1..2]": formula}})


@quick
@given(texts(FORMULA_WORDS))
def test_any_text_as_a_formula(text: str) -> None:
    for parse in PARSERS:
        ends_well(parse, PlainText(text))


@quick
@given(formulas)
def test_any_well_formed_formula_is_built_or_refused(formula: str) -> None:
    load_formula(formula)


@quick
@given(formulas)
def test_the_survey_finds_the_shape_and_never_counts_too_much(text: str) -> None:
    scope, forecast = Scope(), SizeForecast()
    for name, node, shape in [
        ("A", make.constant(np.array([1.0, 0, 2, 3])), (2, 2)),
        ("E", make.constant(np.empty(0)), (0, 2)),
        ("x", Variable("x", 2), (2,)),
        ("y", Variable("y", 1), ()),
    ]:
        scope.names[name] = counted_from_one(node, shape)
        forecast.declare(name, Outline(shape, varies=isinstance(node, Variable)))
    formula = parser.parse_formula(PlainText(f"[{text} for i in 1..2]"))
    with np.errstate(all="ignore"):
        try:
            built = scope.tensor(formula)
        except ProblemError:
            return
        outline = forecast.outline(formula)
    assert outline.shape in (None, built.shape)
    assert forecast.tally.varying <= scope.tally.varying


@quick
@given((damaged(EXAMPLES, texts(YAML_WORDS)) | texts(YAML_WORDS)).map(str.encode) | st.binary())
def test_any_problem_file(folder: Path, content: bytes) -> None:
    load_file(folder, content)


@quick
@given(
    damaged(["", "t,y\n1,2\n3,4\n", 't;y\n1,5;"2"\n'], texts(TABLE_WORDS)).map(str.encode)
    | st.binary(),
    st.sampled_from(TABLE_OPTIONS),
    st.booleans(),
)
def test_any_text_as_a_table(folder: Path, content: bytes, options: dict, by_header: bool) -> None:
    load_table(folder / "table.csv", content, options, by_header)


@quick
@given(damaged([npy(np.eye(2)), npy(np.zeros(2, "f4,i2"))], st.binary(max_size=4)))
def test_any_damage_to_a_npy_file(folder: Path, content: bytes) -> None:
    load_table(folder / "table.npy", content, {})


@settings(quick, max_examples=500)
@given(newer_problems())
def test_any_use_of_the_newer_grammar(folder: Path, text: str) -> None:
    load_file(folder, text.encode())


@settings(quick, max_examples=20)
@given(seeds)
def test_any_damage_inside_a_workbook(folder: Path, seed: int) -> None:
    fuzz.try_input(fuzz.write_workbook(folder, Random(seed)), Random(seed), share_run=0)


@quick
@given(seeds)
def test_any_change_to_a_nl_file(tmp_path_factory: pytest.TempPathFactory, seed: int) -> None:
    file = fuzz.write_nl(tmp_path_factory.mktemp("nl"), Random(seed))
    fuzz.try_input(file, Random(seed), share_run=0)


@settings(quick, max_examples=40)
@given(st.lists(st.sampled_from(fuzz.NAMES) | texts([*"x[]1',"]), min_size=4, max_size=4))
def test_any_names_leave_the_model_as_it_is(folder: Path, names: list[str]) -> None:
    (folder / "named.nl").write_bytes(fuzz.NL_MODELS[0].text())
    (folder / "named.col").write_text("\n".join(names), "utf-8")
    (folder / "named.row").write_text("\n".join(names[1:]), "utf-8")
    finished = run("show", folder / "named.nl")
    assert finished.code == 0 and "objective at the start 16 " in finished.words
    assert "\x1b" not in finished.out


@quick
@given(st.lists(texts(OPTION_WORDS), max_size=3))
def test_any_ampl_options(words: list[str]) -> None:
    ends_well(lambda given: resolve_settings({}, read_options("qnopt", given).settings), words)


@pytest.mark.parametrize(("first", "second"), [("A(0)", "A(0.0)"), ("A(y + 1)", "A(y+1)")])
def test_a_state_is_not_given_twice_at_one_time(first: str, second: str) -> None:
    odes = {"dA/dt": "-A", "A(0)": 1, first: 1}
    problem = {"variables": ["y"], "minimize": "A(3)"}
    qnopt.load({**problem, "odes": {**odes, second: "A + 2"}})
    with pytest.raises(ProblemError, match="A is given twice"):
        qnopt.load({**problem, "odes": {**odes, second: 2}})


@pytest.mark.parametrize("cell", ["#DIV/0!", "=A2+1"])
def test_a_row_of_errors_in_a_workbook_is_no_blank_row(folder: Path, cell: str) -> None:
    book = openpyxl.Workbook()
    for each in ("t", 1, cell, 3):
        book.active.append([each])
    book.save(file := folder / "errors.xlsx")
    problem = {"variables": ["x"], "minimize": "x*sum(t)"}
    with pytest.raises(ProblemError, match="cell A3: row 2 of column 't' has no value"):
        qnopt.load({**problem, "data": file})
    dropped = qnopt.load({**problem, "data": {"file": file, "missing": "drop"}})
    assert [each.code for each in dropped.warnings] == ["rows_dropped"]


@pytest.mark.parametrize("tag", ["!<%ed%a0%80>", "!%ed%a0%80", "!%ff"])
def test_a_tag_that_is_not_utf8(folder: Path, tag: str) -> None:
    load_file(folder, f"variables: [x]\nname: {tag} a\n".encode())


@pytest.mark.parametrize(
    ("kind", "shape"),
    [
        ("'<f8'", "(2L,)"),  # from Python 2
        ("'<f8'", f"({2**62}, {2**62})"),
        ("'a8'", "(2,)"),
        ("()", "(2,)"),
        ("'V0'", f"(1, {10**12})"),
        ("'<f4'", "(2,)"),  # the bytes below are signalling NaNs
    ],
)
def test_odd_npy_headers(folder: Path, kind: str, shape: str) -> None:
    header = f"{{'descr': {kind}, 'shape': {shape}, 'fortran_order': False}}".encode()
    start = b"\x93NUMPY\x01\x00" + len(header).to_bytes(2, "little")
    load_table(folder / "table.npy", start + header + b"\x01\x00\x80\x7f" * 4, {})


@pytest.mark.parametrize("digit", "³①٣")
def test_digits_that_are_not_ascii(folder: Path, digit: str) -> None:
    content = f"t y\n1 2\n2 3\n{digit} 4\n4 5\n".encode()
    for options in ({}, {"column": digit}, {"skip": digit}):
        load_table(folder / "table.csv", content, options)


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize("write", [fuzz.write_from_template, fuzz.write_table])
def test_any_filling_of_a_template(tmp_path: Path, write, seed: int) -> None:
    random = Random(seed)
    fuzz.try_input(write(tmp_path, random), random, share_run=0)  # it asserts a located refusal


@pytest.mark.parametrize(
    "table", ["[1, 2, 3, 4], [1, 1e308, -1e308, 2]", "[0, 1e-320, 1, 2], [1, 2, 3, 5]"]
)
def test_a_spline_whose_slopes_overflow(table: str) -> None:
    with pytest.raises(ProblemError, match="too large for a spline"):
        qnopt.load({"variables": ["x"], "minimize": f"spline(x, {table})"})
