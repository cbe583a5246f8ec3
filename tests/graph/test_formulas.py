"""What formulas and arrays mean, from the text to the numbers."""

import math
import pickle
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pytest
from model_paths import PATHS, taking
from numpy.testing import assert_allclose, assert_array_equal

import qnopt
from qnopt.graph.recursion import room_to_recurse
from qnopt.limits import MAX_NESTING
from qnopt.model.model import Model, Point
from qnopt.numerics.matrices import dense
from qnopt.problem.build import build_problem
from qnopt.problem.document import Overrides
from qnopt.problem.problem import Problem
from qnopt.problem.reader import read_assignment, read_document
from qnopt.tape.kernels.compiled import kernel
from qnopt.verdict.undefined import explain_undefined

Load = Callable[[str], Problem]

CONSTANTS = {
    "v": [3, 1, 2],
    "u[0..2]": [10, 20, 30],
    "A": [[1, 2, 3], [4, 5, 6]],
    "group": [2, 2, 1],
}
HEAD = """\
parameters: {v: [3, 1, 2], A: [[1, 2, 3], [4, 5, 6]]}
variables: {x: [1, 2, 3], a: 1}
"""


@pytest.fixture
def load(tmp_path: Path) -> Load:
    def from_text(text: str) -> Problem:
        (tmp_path / "p.yaml").write_text(text, encoding="utf-8")
        return qnopt.load(tmp_path / "p.yaml")

    return from_text


def start_of(problem: Problem) -> Point:
    model = Model(problem)
    return model.at(model.start)


def point_of(formula: str, variables: dict[str, Any], **parameters: Any) -> Point:
    document = {"parameters": parameters, "variables": variables, "minimize": formula}
    return start_of(qnopt.load(document))


def with_sections(**sections: Any) -> Problem:
    return qnopt.load({"parameters": CONSTANTS, "variables": ["a"], "minimize": "a", **sections})


def value_of(formula: str) -> Any:
    return with_sections(define={"result": formula}).reading.constants["result"]


def labels(blocks: Any) -> list[str]:
    return [block.label(k) for block in blocks for k in range(block.size)]


# Values


VALUES = {
    "-3^2": -9,
    "2^-1": 0.5,
    "2^3^2": 512,
    "2**3": 8,
    "7/2": 3.5,
    "8/4/2 - 1 - 2": -2,
    "2^53 + 1 - 2^53": 0,
    "2\u00a0× 3 − 4·2": -2,
    "[pi, e, inf]": [math.pi, math.e, math.inf],
    "2*v + 1": [7, 3, 5],
    "u*v": [30, 20, 60],
    "v[1] + u[0]": 13,
    "v[2*2 - 1]": 2,
    "v[0.1*30]": 2,
    "v[group[3]]": 3,
    "v[group]": [1, 1, 3],
    "v[2..3]": [1, 2],
    "A[2]": [4, 5, 6],
    "A[2, 3] + A[1][2]": 8,
    "A[1..2, 2]": [2, 5],
    "(u + u)[0]": 20,
    "sqrt(2*u + 5)[0]": 5,
    "(u + v)[1]": 13,
    "u[1..2][1]": 20,
    "[sum(A), prod(v), mean(u)]": [21, 6, 20],
    "sum(i*j for i in 1..3, j in 1..i)": 25,
    "sum(i*j for i in 1..3, j in 1..3 if i != j)": 22,
    "sum(prod(j for j in 1..i) for i in 0..4)": 34,
    "sqrt(sum(mean(j for j in 1..i) for i in 1..3)*2)": 3,
    "sum(sum(i for i in 1..i) for i in 1..3)": 10,
    "sum(v for v in 1..3)": 6,
    "sum(A[i] for i in 1..2)": [5, 7, 9],
    "[sum(v[i] for i in 1..0), sum(v[3..2]), prod(v[3..2])]": [0, 0, 1],
    "[len(A), len(A[1]), dot(v, u), norm([3, 4])]": [2, 3, 110, 5],
    "transpose(A)": [[1, 4], [2, 5], [3, 6]],
    "[[i, 2*i] for i in 1..2]": [[1, 2], [2, 4]],
    "A @ v": [11, 29],
    "[1, -1] @ A": [-3, -3, -3],
    "A @ transpose(A)": [[14, 32], [32, 77]],
    "v @ (transpose(A) @ A) @ v": 962,
    "[abs(-2), sign(-2), min(3, 1, 2), max(3, 4, 2), min(v), max(A)]": [2, -1, 1, 4, 1, 6],
    "max(v, 2)": [3, 2, 2],
    "[floor(-1.5), ceil(-1.5), mod(-1, 3), mod(1, -3), mod(5.5, 2)]": [-2, -1, 2, -2, 1.5],
    "mod(v - 3, 3)": [0, 1, 2],
    "if(v >= 2 and not v == 3 or v < 2, 1, 0)": [0, 1, 1],
    "[if(1 < i ≤ 2, 1, 0) + if(i ≥ 3, 2, 0) for i in 1..3]": [0, 1, 2],
    "[if(i > 1, v[i - 1], 0) for i in 1..3]": [0, 3, 1],
    "sum(i for i in 1..3 if i > 1 and v[i - 1] > 2)": 2,
    "[if(min([i, inf]) > 1, v[i - 1], 0) for i in 1..3]": [0, 3, 1],
    "if(v > 1, sqrt(v - 2), 7)": [1, 7, 0],
}


@pytest.mark.parametrize("formula", VALUES)
def test_value(formula: str) -> None:
    assert_array_equal(value_of(formula), np.array(VALUES[formula], float), strict=True)


SAME_NAMES = "exp expm1 log log1p log2 log10 sqrt sin cos tan sinh cosh tanh erf erfc gamma lgamma"
INVERSES = ("sin", "cos", "tan", "sinh", "tanh")
FUNCTIONS = {
    **{f"{name}(0.3)": getattr(math, name)(0.3) for name in SAME_NAMES.split()},
    **{f"{a}{f}(0.3)": getattr(math, f"a{f}")(0.3) for f in INVERSES for a in ("a", "arc")},
    **{f"{a}cosh(1.3)": math.acosh(1.3) for a in ("a", "arc")},
    **{f"{a}tan2(1, -2)": math.atan2(1, -2) for a in ("a", "arc")},
    "ln(0.3)": math.log(0.3),
    "loggamma(0.3)": math.lgamma(0.3),
}


def test_functions_and_their_spellings() -> None:
    assert_allclose(value_of(f"[{', '.join(FUNCTIONS)}]"), list(FUNCTIONS.values()), rtol=1e-14)


def test_a_declared_name_wins_unless_it_is_called(load: Load) -> None:
    names = ["lambda", "E", "I", "N", "S", "beta", "gamma", "on", "no", "θ", "pi", "e", "inf"]
    variables = ", ".join(f"{name}: 2" for name in names)
    problem = load(f"variables: {{{variables}}}\nminimize: gamma(5) + {' + '.join(names)}")
    assert start_of(problem).objective == 24 + 2 * len(names)


# Declarations


def test_one_notation_declares_arrays_in_every_section(load: Load) -> None:
    problem = load("""
parameters:
  N: 2
  c[i in 0..N]: i^2
variables:
  x[1..N]: 7
  z[i in 0..1, j in 1..N]: {start: i*j/N^2, lower: 0.1}
  p: [0.2, 0.8]
define:
  d[i in 0..1]: z[i, 2] + c[i + 1]
constraints:
  step[i in 2..N]: x[i] - d[i - 1] <= 1
  apart[i in 1..3, j in i+1..3]: i*p[1] + j >= 1
report:
  r[i in 0..1]: d[i]
  pairs[i in 1..2, j in 1..2 if i != j]: x[i]
  rows[i in 1..2, j in 2..i]: i*p
""")
    assert_array_equal(problem.start, [7, 7, 0.1, 0.1, 0.25, 0.5, 0.2, 0.8])
    assert labels(problem.variables)[1:4] == ["x[2]", "z[0, 1]", "z[0, 2]"]
    assert_allclose(start_of(problem).constraints, [2.5, 2.2, 3.2, 3.4])
    rows = ["step[2]", "apart[1, 2]", "apart[1, 3]", "apart[2, 3]"]
    assert labels(problem.constraints.blocks) == rows
    reported = ["r[0]", "r[1]", "pairs[1, 2]", "pairs[2, 1]", "rows[1, 1]", "rows[1, 2]"]
    assert labels(problem.report) == reported


def test_a_constraint_in_a_list_takes_its_indices_last(load: Load) -> None:
    point = start_of(load(HEAD + "constraints:\n  - x[i]^2 <= x[i+1] for i in 1..2"))
    assert_array_equal(point.constraints, [-1, 1])
    assert_array_equal(point.model.row_upper, [0, 0])


@pytest.mark.parametrize("path", ["small", "long sparse"])
def test_a_declared_array_is_the_same_when_filled_in_blocks(path: str) -> None:
    with taking(path):
        problem = with_sections(define={"B[i in 0..4, j in 1..3]": "i*v[j] + sum(v)"})
    assert_array_equal(problem.reading.constants["B"], np.outer(range(5), [3, 1, 2]) + 6)


@pytest.mark.parametrize("path", PATHS)
def test_empty_ranges_add_nothing(path: str, load: Load) -> None:
    text = HEAD + "minimize: a^2 + sum(exp(x[2..1]))\nconstraints:\n  - a*x[i]^2 <= 1 for i in 1..0"
    with taking(path):
        point = start_of(load(text))
        assert (point.objective, point.model.rows) == (1, 0)
        assert_array_equal(dense(point.hessian()), np.diag([0, 0, 0, 2]))


@pytest.mark.parametrize("relation", ["[-inf, 0, 5] <= x", "x >= [-inf, 0, 5]", "[inf, 9, 0] >= x"])
def test_an_infinite_limit_may_stand_on_either_side(relation: str, load: Load) -> None:
    point = start_of(load(f"{HEAD}constraints: ['{relation}']"))
    assert point.is_defined
    assert_array_equal(np.abs(point.excess), [0, 0, 3 if "9" in relation else 2])


def test_a_later_fix_replaces_an_earlier_one() -> None:
    fixes = tuple(read_assignment(text, "--fix") for text in ("x=1", "x[2]=5"))
    document = read_document({"variables": {"x": [0, 0]}, "minimize": "sum(x)"})
    problem = build_problem(document, Overrides(fix=fixes))
    assert_array_equal([problem.lower, problem.upper], [[1, 5], [1, 5]])


def test_an_entry_may_be_set_through_a_name_declared_later() -> None:
    document = {"parameters": {"B": [[1, 2]], "k": "m", "m": 1}, "variables": ["a"]}
    problem = qnopt.load(document | {"minimize": "a"}, set={"B[k, 2]": 9})
    assert_array_equal(problem.reading.constants["B"], [[1, 9]])


# Refusals: the formula, the text under the caret, and words of the message


REFUSALS = [
    ("x[0]", "0", "index 0 is out of range: x runs from 1 to 3"),
    ("x[-1]", "-1", "index -1 is out of range"),
    ("sum(x[i + 1] for i in 1..3)", "i + 1", "index 4 is out of range at i = 3"),
    ("sum(x[2..4])", "2..4", "index 4 is out of range"),
    ("x[1.5]", "1.5", "must be a whole number, but this is 1.5"),
    ("x[a]", "a", "whole variables only, but a is continuous"),
    ("x[1, 2]", "x[1, 2]", "x is a vector of 3: it takes one index"),
    ("a[1]", "a[1]", "takes no index"),
    ("sum(A + x)", "A + x", "a 2 by 3 matrix with a vector of 3"),
    ("sum(x*[1])", "x*[1]", "a vector of 3 with a vector of 1"),
    ("sum(x @ A)", "x @ A", "a vector of 3 by a 2 by 3 matrix"),
    ("dot(A, x)", "dot(A, x)", "two vectors"),
    ("sum([x, a])", "[x, a]", "mixes a vector of 3 with a single number"),
    ("len(a)", "len(a)", "needs an array"),
    ("x^2", "x^2", "sum(x^2)"),
    ("floor(a)", "a", "must be constant"),
    ("ceil(a)", "a", "must be constant"),
    ("mod(3, a)", "a", "must be constant"),
    ("sum(i for i in 1..a)", "a", "the end of a range must be constant"),
    ("sum(i for i in 1..3 if x[i] > 0)", "x[i] > 0", "a filter must be constant"),
    ("sum(a for i in 1..3 if sqrt(2 - i) > 0)", "sqrt(2 - i) > 0", "undefined at i = 3"),
    ("sum(sum(x[1..i]) for i in 1..3)", "1..i", "changes its length"),
    ("if(a, 1, 2)", "a", "a condition is needed"),
    ("1 + (a > 0)", "a > 0", "a condition is not a number"),
    ("sine(a)", "sine(a)", "did you mean 'sin'?"),
    ("a(2)", "a(2)", "a*(...)"),
    ("log(a, 2)", "log(a, 2)", "log takes 1 argument, not 2"),
    ("a + b", "b", "unknown name 'b'"),
    ("sum(a for i in 1..1e9)", "i in 1..1e9", "the cap is 200,000,000"),
    ("sum(a for i in 1..1e5, j in 1..i)", "j in 1..i", "the cap is 200,000,000"),
    ("sum(a for i in 1..2e7, j in 1..i)", "i in 1..2e7", "the cap is 10,000,000"),
]


@pytest.mark.parametrize(("formula", "marked", "words"), REFUSALS)
def test_refusal(formula: str, marked: str, words: str, load: Load) -> None:
    with pytest.raises(qnopt.ProblemError) as refusal:
        load(f"{HEAD}minimize: {formula}")
    place = refusal.value.place
    assert words in str(refusal.value)
    assert (place.line, place.text[place.column - 1 :][: place.width]) == (3, marked)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("minimize: 2a", "2*a"),
        ("define: {p: q, q: p}\nminimize: a", "is defined through itself"),
        ("define:\n  d[i in 1..2, j in 1..i]: a\nminimize: a", "needs a rectangular range"),
        ("define:\n  d[1..2]: x\nminimize: a", "declares a vector of 2, but this is a vector of 3"),
        ("constraints:\n  - 2 <= a <= 1", "no value meets c1"),
        ("minimize: sum(" + "[" * 70 + "a" + " for i in 1..1]" * 70 + ")", "at most 16 indices"),
    ],
)
def test_refused_section(text: str, words: str, load: Load) -> None:
    with pytest.raises(qnopt.ProblemError) as refusal:
        load(HEAD + text)
    assert words in str(refusal.value)


def test_too_many_variables_are_refused() -> None:
    with pytest.raises(qnopt.ProblemError, match="the cap is 50,000,000"):
        qnopt.load({"variables": {"x[1..6e7]": 0}, "minimize": "sum(x)"})


# Floating point


def test_constants_are_not_moved_out_of_brackets() -> None:
    point = point_of("exp(t - 2011.0)", {"t": 2012})
    assert_allclose([point.objective, *point.gradient, *point.hessian()[0]], math.e, rtol=1e-15)


@pytest.mark.parametrize("size", [1, 3])
def test_sums_are_not_regrouped(size: int) -> None:
    starts = {"a": 1e20, "b": 1e20, "c": 3.0, "d": 2.0}
    variables = {name: [start] * size for name, start in starts.items()}
    for formula, value in {"(c - d) + (a - b)": 1, "c + (a - b)": 3, "c + a - b": 0}.items():
        assert point_of(f"sum({formula})", variables).objective == size * value


def test_derivatives_keep_their_brackets() -> None:
    point = point_of("(x - 1e15)^3/3", {"x": 1e15 + 2})
    assert (*point.gradient, *point.hessian()[0]) == (4, 4)


def test_a_saturated_tanh_keeps_its_slope() -> None:
    assert_allclose(point_of("tanh(x)", {"x": 30}).gradient, 4 * math.exp(-60), rtol=1e-14)


@pytest.mark.parametrize(
    "formula",
    [
        *("sqrt(x)^2", "exp(log(x))", "0*sqrt(x)", "sqrt(x) - sqrt(x)", "sqrt(x)^0", "1^sqrt(x)"),
        *("(x + 1)/(x + 1)", "0*log(x)", "max(sqrt(x), 1)", "if(sqrt(x) > 1, 1, 2)"),
    ],
)
def test_the_domain_is_kept(formula: str) -> None:
    assert math.isnan(point_of(formula, {"x": -1}).objective)


@pytest.mark.parametrize(
    "formula",
    [
        *("sum(n*log(p))", "sum(log(p)*n)", "sum(n[i]*log(p[i]) for i in 1..2)", "dot(n, log(p))"),
        *("sum(n[i]*log(p)[i] for i in 1..2)", "sum(n*log(p) + n*log(n/3))"),
    ],
)
def test_zero_times_the_logarithm_of_zero_is_zero(formula: str) -> None:
    point = point_of(formula, {"p": [0, 2]}, n=[0, 3])
    assert_allclose(point.objective, 3 * math.log(2))
    assert_array_equal(point.gradient, [0, 1.5])
    assert_array_equal(point.hessian(), np.diag([0, -0.75]))


L = math.log(2)
ZERO_ROW = {"X": [[0, 0], [1, 3]]}
PIECES = "if(x[1] > 0, x[1], sum(sqrt(x - 5)))^2"

# The formula, the variables, the data, and the value, gradient and Hessian worked out on paper.
LIMITS = [
    ("sum(t^k)", {"k": 0.5}, {"t": [0, 4]}, 2, [4 * L], [[8 * L * L]]),
    ("x^h", {"x": 0, "h": 4}, {}, 0, [0, 0], [[0, 0], [0, 0]]),
    ("sum(x^h)", {"x": [0, 0, 0]}, {"h": [0, 1, 2]}, 1, [0, 1, 0], np.diag([0, 0, 2])),
    ("norm(x)^2", {"x": [0, 0]}, {}, 0, [0, 0], [[2, 0], [0, 2]]),
    ("sum((1 - t^m)^n)", {"m": 2, "n": 0.5}, {"t": [1, 1, 1]}, 0, [0, 0], [[0, 0], [0, 0]]),
    ("sum(sqrt(a*t))", {"a": 1}, {"t": [0, 4, 0]}, 2, [1], [[-0.5]]),
    ("sum(sqrt(X @ w))", {"w": [1, 1]}, ZERO_ROW, 2, [0.25, 0.75], np.outer([1, 3], [1, 3]) / -32),
    ("sum((X @ w)^1.5*a)", {"w": [1, 1]}, ZERO_ROW | {"a": 8}, 64, [24, 72], [[3, 9], [9, 27]]),
    (PIECES, {"x": [3, 1, 1]}, {}, 9, [6, 0, 0], np.diag([2, 0, 0])),
    ("sum(log(1 + exp(z)))", {"z": [800, -800]}, {}, 800, [1, 0], [[0, 0], [0, 0]]),
    ("log(exp(z) + 1) + log1p(exp(z))", {"z": 800}, {}, 1600, [2], [[0]]),
]


@pytest.mark.parametrize("path", PATHS)
@pytest.mark.parametrize("case", LIMITS, ids=lambda case: case[0])
def test_limits_and_branches_not_taken(case: Any, path: str) -> None:
    formula, variables, data, value, gradient, hessian = case
    document = {"parameters": data, "variables": variables, "minimize": formula}
    with taking(path):
        point = start_of(qnopt.load(document | {"constraints": [f"{formula} <= 0"]}))
        ones = np.ones(len(gradient))
        assert point.is_defined
        assert_allclose(point.objective, value)
        assert_allclose([point.gradient, *dense(point.jacobian)], [gradient, gradient])
        assert_allclose(dense(point.hessian()), hessian)
        assert_allclose(point.hessian_product()(ones), hessian @ ones)


def test_a_fixed_variable_needs_no_slope() -> None:
    fixed = {"start": 0, "lower": 0, "upper": 0}
    point = point_of("(x + sqrt(y))^2", {"x": 3, "y": fixed})
    assert point.is_defined
    assert (*point.gradient, *point.hessian()[0]) == (6, 2)


# What is undefined at the start


STEEP = "has no finite derivative at the start"
UNDEFINED = {
    "1 + exp(log(a - 2))": "log(a - 2) is undefined at the start (line 3): it is given -1",
    "a/(a - 1)*2": "a/(a - 1) is infinite at the start (line 3): it divides 1 by 0",
    "sum(sqrt(2 - x))": "sqrt(2 - x) is undefined at the start (line 3, row 3): it is given -1",
    "sum(1/(x[i] - j) for i in 2..3, j in 1..i)": (
        "1/(x[i] - j) is infinite at the start (line 3, i = 2, j = 2): it divides 1 by 0"
    ),
    "sum(x*log(v - 1))": "log(v - 1) is infinite for these data (line 3, row 2): it is given 0",
    "sum(log(5*a - A))": (
        "log(5*a - A) is infinite at the start (line 3, entry 2, 2): it is given 0"
    ),
    "if(a > 5, log(-a), asin(2*a))": "asin(2*a) is undefined at the start (line 3): it is given 2",
    "min(inf, sqrt(-a))": "sqrt(-a) is undefined at the start (line 3): it is given -1",
    "a + prod(1e200*x)": "prod(1e200*x) is infinite at the start (line 3)",
    "sqrt(a - 1)": f"sqrt(a - 1) {STEEP} (line 3)",
    "norm(x - [1, 2, 3])^2 + (a - 1)^2.5 + acos(x[1])": f"acos(x[1]) {STEEP} (line 3)",
    "sum((v - 1)^a) + sum(sqrt(3 - x))": f"sqrt(3 - x) {STEEP} (line 3, row 3)",
    "(a - 1)*log(a - 1)": f"log(a - 1) {STEEP} (line 3)",
}


@pytest.mark.parametrize("formula", UNDEFINED)
def test_undefined(formula: str, load: Load) -> None:
    point = start_of(load(f"{HEAD}minimize: {formula}"))
    assert not point.is_defined
    assert explain_undefined(point).message == UNDEFINED[formula]


def test_undefined_names_the_definition_behind_a_constraint(load: Load) -> None:
    problem = load(HEAD + "define:\n  d[i in 1..3]: log(2.5 - x[i])\nconstraints:\n  - A @ d <= 1")
    expected = "log(2.5 - x[i]) is undefined at the start (line 4, i = 3): it is given -0.5"
    assert explain_undefined(start_of(problem)).message == expected


# Size


def kernels_made(formula: str, size: int) -> int:
    kernel.cache_clear()
    point_of(formula, {"x[1..N]": 0.5}, N=size).hessian()
    return kernel.cache_info().misses


def written_out(size: int) -> str:
    return " + ".join(f"{i}*(x[{i + 1}] - x[{i}]^2)^2" for i in range(1, size))


def test_sympys_work_does_not_grow_with_the_size() -> None:
    loop = "sum((x[i+1] - x[i]^2)^2 for i in 1..N-1) + log(sum(exp(x)))"
    assert 0 < kernels_made(loop, 20_000) <= kernels_made(loop, 10) <= 6
    assert kernels_made(written_out(300), 300) == kernels_made(written_out(10), 10) == 2


def test_a_written_out_sum_of_3000_terms() -> None:
    point = point_of(written_out(3001), {"x[1..3001]": 2})
    i = np.arange(1, 3001)
    assert point.objective == 4 * i.sum()
    assert_array_equal(point.gradient, np.append(16 * i, 0) + np.append(0, -4 * i))


def test_a_written_out_product_of_3000_factors() -> None:
    start = np.tile([2.0, 0.5], 1500)
    point = point_of("*".join(f"x[{i}]" for i in range(1, 3001)), {"x": start})
    assert point.objective == 1
    assert_array_equal(point.gradient, 1 / start)
    assert_array_equal(point.hessian() @ start, 2999 / start)


def test_1000_chained_definitions() -> None:
    chain = {f"d{i}": f"d{i - 1}*x" for i in range(1000, 0, -1)} | {"d0": "1"}
    point = start_of(qnopt.load({"variables": {"x": 1}, "define": chain, "minimize": "d1000"}))
    assert (point.objective, *point.gradient, *point.hessian()[0]) == (1, 1000, 999_000)


@pytest.mark.parametrize(
    ("level", "value", "slope"),
    [
        ("(1 + x*{})", 101, 5051),
        ("abs(0 + 1*{})^1", 1, 1),
        ("sum(0 + i*{} for i in 1..1)^1", 1, 1),
    ],
)
def test_nesting_to_the_limit(level: str, value: float, slope: float) -> None:
    formula, limit = "x", sys.getrecursionlimit()
    for _ in range(MAX_NESTING):
        formula = level.format(formula)
    document = read_document({"variables": {"x": 1}, "minimize": formula})
    with room_to_recurse():
        sent = pickle.dumps(document)
    point = start_of(build_problem(pickle.loads(sent)))
    assert (point.objective, *point.gradient) == (value, slope)
    assert sys.getrecursionlimit() == limit


def test_the_end_of_a_range_is_evaluated_once() -> None:
    formula = "2"
    for _ in range(60):  # twice at each level would never end
        formula = f"sum(1 for i in 1..{formula})"
    assert value_of(formula) == 2
